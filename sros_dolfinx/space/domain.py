"""A DOLFINx mesh with its P1 space and the plain arrays that the solver works on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import dolfinx
import numpy as np
import scipy.sparse as sp
from dolfinx import fem

from ..runtime.arrays import Array, Indices, Mask, Sparse, find_rows, padded, snapped
from ..runtime.errors import InputError, find_name

_CHUNK = 100_000


@dataclass(frozen=True)
class Boundary:
    """A named set of exterior facets (indices into `Domain.facets`) and of nodes.

    `loose` holds the nodes of parts that are not exterior facets: wells, interior lines, a tangent point.
    """

    facets: Indices
    nodes: Indices
    loose: Indices


class Domain:
    """A mesh on `COMM_SELF`.

    Nodes are numbered by their coordinates, with x fastest. That order suits the ILU, and it does not
    depend on how DOLFINx numbers degrees of freedom, so stored results do not either.

    Attributes:
        points: Node coordinates, shape (nodes, dimension).
        cells: The nodes of each cell, in DOLFINx's order of cells.
        dofs: The DOLFINx degree of freedom of each node.
        vertices: The DOLFINx geometry node of each node.
        facets: DOLFINx's exterior facets; `facet_nodes` and `facet_cells` describe them.
        bounds: The low and high corners of the bounding box, before any cells were left out.
        whole: If cells were left out, the domain that had them, and the place there of each cell and node.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh) -> None:
        self.mesh = mesh
        self.dimension = dimension = int(mesh.topology.dim)
        self.space = fem.functionspace(mesh, ("Lagrange", 1))
        cell_dofs = self.space.dofmap.list
        vertex_of_dof = np.empty(cell_dofs.max() + 1, dtype=np.int32)
        vertex_of_dof[cell_dofs] = mesh.geometry.dofmaps[0]
        x = mesh.geometry.x[vertex_of_dof, :dimension]
        self.bounds = np.array([x.min(axis=0), x.max(axis=0)])
        rounded = snapped(x, self.bounds)
        self.dofs = np.lexsort([np.asarray(mesh.geometry.input_global_indices)[vertex_of_dof], *rounded.T])
        self.vertices = vertex_of_dof[self.dofs]
        self.points = x[self.dofs]
        self.size = len(self.points)
        self.cells = np.argsort(self.dofs).astype(np.int32)[cell_dofs]
        mesh.topology.create_connectivity(dimension - 1, dimension)
        self.facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        self.facet_nodes = self.entity_nodes(dimension - 1, self.facets)
        to_cells = mesh.topology.connectivity(dimension - 1, dimension)
        self.facet_cells = to_cells.array[to_cells.offsets[self.facets]]
        self.boundaries: dict[str, Boundary] = {}
        self.regions: dict[str, Indices] = {}
        self.point_arrays: dict[str, Array] = {}
        self.cell_arrays: dict[str, Array] = {}
        self.whole: tuple[Domain, Indices, Indices] | None = None

    def entity_nodes(self, dimension: int, entities: Indices) -> Indices:
        """The nodes of some DOLFINx entities, a row each."""
        self.mesh.topology.create_connectivity(dimension, self.dimension)
        vertices = dolfinx.mesh.entities_to_geometry(self.mesh, dimension, entities.astype(np.int32))
        return np.argsort(self.vertices)[vertices].reshape(len(entities), dimension + 1)

    def make_boundary(self, parts: list[Indices]) -> Boundary:
        """The boundary made of some rows of nodes."""
        facets, loose = [np.empty(0, dtype=int)], [np.empty(0, dtype=int)]
        for rows in parts:
            is_facet = rows.shape[1] == self.dimension
            found = find_rows(rows, self.facet_nodes) if is_facet else np.full(len(rows), -1)
            facets.append(found[found >= 0])
            loose.append(rows[found < 0].ravel())
        chosen = np.unique(np.concatenate(facets))
        covered = np.unique(self.facet_nodes[chosen])
        apart = np.setdiff1d(np.concatenate(loose), covered)
        return Boundary(chosen, np.union1d(covered, apart), apart)

    def boundary(self, name: str, key: str) -> tuple[str, Boundary]:
        """The boundary that the case's `key` names, under its own spelling."""
        name = find_name(name, self.boundaries, key, "boundary")
        if not len(self.boundaries[name].nodes):
            raise InputError(f"{key}: no cell of the domain touches {name}. Name another in mesh.boundaries.")
        return name, self.boundaries[name]

    @cached_property
    def x(self) -> Array:
        """Node coordinates with shape (3, nodes), as user functions take them."""
        x = np.ascontiguousarray(padded(self.points).T)
        x.flags.writeable = False
        return x

    def chunks(self) -> Iterator[slice]:
        """The cells in runs short enough that temporaries stay small."""
        return (slice(start, start + _CHUNK) for start in range(0, len(self.cells), _CHUNK))

    def edges(self, cells: slice | Indices) -> Array:
        """The edges from each cell's first node, shape (cells, dimension, dimension)."""
        corners = self.points[self.cells[cells]]
        return corners[:, 1:] - corners[:, :1]

    def gradients(self, cells: slice | Indices) -> Array:
        """The gradients of the basis functions, shape (cells, dimension + 1, dimension)."""
        inverse = np.linalg.inv(self.edges(cells)).transpose(0, 2, 1)
        return np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)

    def midpoints(self) -> Array:
        """The centre of each cell."""
        return np.asarray(sum(self.points[corner] for corner in self.cells.T)) / (self.dimension + 1)

    @cached_property
    def volumes(self) -> Array:
        """The measure of each cell."""
        determinants = np.concatenate([np.linalg.det(self.edges(chunk)) for chunk in self.chunks()])
        return np.abs(determinants) / math.factorial(self.dimension)

    def lump(self, values: Array | float = 1.0) -> Array:
        """∫ values φ_i for each node i, where `values` is constant on cells."""
        share = values * self.volumes / (self.dimension + 1)
        return sum((np.bincount(corner, share, self.size) for corner in self.cells.T), np.zeros(self.size))

    @cached_property
    def facet_normals(self) -> Array:
        """The outward normal of each exterior facet, with the facet's measure as its length."""
        opposite = (self.cells[self.facet_cells][:, :, None] != self.facet_nodes[:, None, :]).all(axis=2)
        return -self.gradients(self.facet_cells)[opposite] * self.dimension * self.volumes[self.facet_cells, None]

    @cached_property
    def facet_areas(self) -> Array:
        """The measure of each exterior facet."""
        return np.linalg.norm(self.facet_normals, axis=1)

    def locate(self, points: Array) -> tuple[Sparse, Mask]:
        """The matrix that interpolates nodal values at some points, and whether each point is inside."""
        padding = 1e-8 * np.ptp(self.bounds, axis=0).max()
        tree = dolfinx.geometry.bb_tree(self.mesh, self.dimension, padding=padding)
        found = dolfinx.geometry.compute_collisions_points(tree, padded(points))
        owner, cells = np.repeat(np.arange(len(points)), np.diff(found.offsets)), found.array
        weights = np.einsum("cad,cd->ca", self.gradients(cells), points[owner] - self.points[self.cells[cells, 0]])
        weights[:, 0] += 1
        depth = weights.min(axis=1, initial=1.0)
        order = np.lexsort([-depth, owner])
        best = order[np.unique(owner[order], return_index=True)[1]]
        best = best[depth[best] > -1e-6]
        rows = np.repeat(owner[best], self.dimension + 1)
        matrix = sp.csr_array(
            (weights[best].ravel(), (rows, self.cells[cells[best]].ravel())), (len(points), self.size)
        )
        return matrix, np.isin(np.arange(len(points)), owner[best])

    def function(self, values: Array, name: str) -> fem.Function:
        """Nodal values as a DOLFINx function."""
        function = fem.Function(self.space, name=name)
        function.x.array[self.dofs] = values
        return function
