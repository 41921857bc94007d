"""The weak forms, for coefficients that are constant on cells.

DOLFINx gives the gradients of the basis functions once for a mesh. With them, `cells.c` takes any coefficient to the
entries on the mesh's edges. The tests hold the result against DOLFINx's own assembly of each form.
"""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..runtime.arrays import Array, Indices, Sparse
from ..runtime.loops import loops
from ..runtime.sparse import summed
from .domain import Domain
from .edges import Edges
from .jit import compiled


class Forms:
    """The forms of one domain. Each gives a number for each edge, from which `Edges.matrix` makes the matrix."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain

    @cached_property
    def edges(self) -> Edges:
        """Those of the domain."""
        return Edges(self.domain)

    @cached_property
    def gradients(self) -> Array:
        """The gradients of the basis functions, shape (cells, dimension + 1, dimension)."""
        mesh, dimension = self.domain.mesh, self.domain.dimension
        centre = np.full((1, dimension), 1 / (dimension + 1))
        expression = compiled(fem.Expression, ufl.grad(ufl.TestFunction(self.domain.space)), centre, mesh.comm)
        values = expression.eval(mesh, np.arange(len(self.domain.cells), dtype=np.int32))
        return np.ascontiguousarray(values.reshape(-1, dimension, dimension + 1).mT)

    @cached_property
    def _mesh(self) -> object:
        domain = self.domain
        arrays = domain.cells, self.edges.of_cells, self.gradients, domain.volumes, domain.points
        return loops("space/cells.c", domain.dimension).structure("mesh", len(domain.cells), *arrays)

    def over_cells(self, function: str, *arguments: np.ndarray | float) -> float:
        """Run a function of `cells.c` on this mesh."""
        return loops("space/cells.c", self.domain.dimension).run(function, self._mesh, *arguments)

    def diffusion(self, weight: Array, tensor: Array) -> Array:
        """The entries of ∫ weight (tensor grad u) · grad v, for a symmetric tensor."""
        couplings = np.zeros(len(self.edges))
        self.over_cells("diffusion", weight, tensor, couplings)
        return couplings

    def advection(self, weight: Array, velocity: Array) -> tuple[Array, Array]:
        """The entries of C + Cᵀ and of C − Cᵀ, where C is the matrix of ∫ weight (velocity · grad u) v."""
        sums, differences = np.zeros((2, len(self.edges)))
        self.over_cells("advection", weight, velocity, sums, differences)
        return sums, differences

    def mass(self, weight: Array) -> Array:
        """The entries of ∫ weight u v."""
        couplings = np.zeros(len(self.edges))
        self.over_cells("mass", weight, couplings)
        return couplings

    def boundary_mass(self, facets: Indices, weight: Array, lumped: bool) -> Sparse:
        """The matrix of ∫ weight u v over some exterior facets, for a nodal weight."""
        domain = self.domain
        nodes, count = domain.facet_nodes[facets], domain.dimension
        corners, same = weight[nodes], np.eye(count)
        if lumped:
            blocks = same * corners[:, None] / count
        else:  # exact for a weight that is linear on each facet
            total = corners.sum(axis=1)[:, None, None] + corners[:, None] + corners[:, :, None]
            blocks = (1 + same) * total / (count * (count + 1) * (count + 2))
        entries = domain.facet_areas[facets, None, None] * blocks
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
        return summed([(rows.ravel(), columns.ravel(), entries.ravel())], (domain.size, domain.size))


def as_petsc(matrix: Sparse, values: Array) -> PETSc.Mat:
    """A matrix with the same pattern that stands on `values`, with no copy."""
    pattern = (array.astype(PETSc.IntType, copy=False) for array in (matrix.indptr, matrix.indices))
    return PETSc.Mat().createAIJWithArrays(matrix.shape, (*pattern, values), comm=PETSc.COMM_SELF)
