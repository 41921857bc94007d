"""The weak forms, assembled by DOLFINx into SciPy matrices in node order."""

from functools import cached_property

import dolfinx
import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..runtime.arrays import Array, Indices, Sparse
from .domain import Domain
from .jit import compiled


class Forms:
    """Each form is compiled once, and assembled for any coefficient that is constant on cells."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self._u, self._v = ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space)

    def _coefficient(self, rank: int) -> fem.Function:
        return fem.Function(fem.functionspace(self.domain.mesh, ("DG", 0, (self.domain.dimension,) * rank)))

    @cached_property
    def _diffusion(self) -> tuple[fem.Form, fem.Function]:
        tensor = self._coefficient(2)
        return compiled(fem.form, ufl.inner(tensor * ufl.grad(self._u), ufl.grad(self._v)) * ufl.dx), tensor

    @cached_property
    def _advection(self) -> tuple[fem.Form, fem.Function]:
        velocity = self._coefficient(1)
        return compiled(fem.form, ufl.dot(velocity, ufl.grad(self._u)) * self._v * ufl.dx), velocity

    @cached_property
    def gradients(self) -> Array:
        """The gradients of the basis functions on every cell."""
        return np.concatenate([self.domain.gradients(chunk) for chunk in self.domain.chunks()])

    def _assemble(self, form: fem.Form, coefficient: fem.Function, values: Array) -> Sparse:
        coefficient.x.array[:] = values.ravel()
        dofs = self.domain.dofs
        matrix = sp.csr_array(fem.assemble_matrix(form).to_scipy()[dofs][:, dofs])
        matrix.sort_indices()
        return matrix

    def diffusion(self, tensor: Array) -> Sparse:
        """∫ (tensor grad u) · grad v."""
        return self._assemble(*self._diffusion, tensor)

    def advection(self, velocity: Array) -> Sparse:
        """∫ (velocity · grad u) v."""
        return self._assemble(*self._advection, velocity)

    def boundary_mass(self, facets: Indices, weight: Array, lumped: bool) -> Sparse:
        """∫ weight u v over some exterior facets, for a nodal weight."""
        domain = self.domain
        tags = dolfinx.mesh.meshtags(domain.mesh, domain.dimension - 1, domain.facets[facets], 1)
        rule = {"quadrature_rule": "vertex", "quadrature_degree": 1} if lumped and domain.dimension > 1 else {}
        ds = ufl.Measure("ds", domain.mesh, subdomain_data=tags, metadata=rule)
        factor = fem.Function(domain.space)
        form = compiled(fem.form, factor * self._u * self._v * ds(1))
        matrix = self._assemble(form, factor, weight[np.argsort(domain.dofs)])
        matrix.eliminate_zeros()
        return matrix


def as_petsc(matrix: Sparse, values: Array) -> PETSc.Mat:
    """A matrix with the same pattern that stands on `values`, with no copy."""
    pattern = (array.astype(PETSc.IntType, copy=False) for array in (matrix.indptr, matrix.indices))
    return PETSc.Mat().createAIJWithArrays(matrix.shape, (*pattern, values), comm=PETSc.COMM_SELF)


def prune(matrix: Sparse) -> Sparse:
    """Drop the entries that are zero but for rounding, keeping row sums. On a 2D box they are 2 in 7."""
    entries = matrix.tocoo()
    diagonal = np.abs(matrix.diagonal())
    small = np.abs(entries.data) <= 1e-12 * np.minimum(diagonal[entries.row], diagonal[entries.col])
    result = sp.csr_array((entries.data, (entries.row, np.where(small, entries.row, entries.col))), matrix.shape)
    result.eliminate_zeros()
    return result
