"""A DOLFINx mesh with its P1 space and the plain arrays that the solver works on."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import scipy.sparse as sp
from dolfinx import fem

from ..runtime.arrays import Array, Indices, Mask, Sparse, basis_gradients, find_rows, frozen, padded, snapped
from ..runtime.errors import InputError, find_name
from .surface import bulges, nearest_points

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
        self._kept: dict[Hashable, tuple[Hashable, Any]] = {}

    def kept[T](self, purpose: Hashable, inputs: Hashable, make: Callable[[], T]) -> T:
        """What `make` gives, which must depend on the mesh and the `inputs` alone.

        Samples ask for the same things. Only the latest is kept for each purpose, so memory does not grow with them.
        """
        if purpose not in self._kept or self._kept[purpose][0] != inputs:
            self._kept[purpose] = inputs, make()
        return self._kept[purpose][1]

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
        return frozen(np.ascontiguousarray(padded(self.points).T))

    def chunks(self) -> Iterator[slice]:
        """The cells in runs short enough that temporaries stay small."""
        return (slice(start, start + _CHUNK) for start in range(0, len(self.cells), _CHUNK))

    def edges(self, cells: slice | Indices) -> Array:
        """The edges from each cell's first node, shape (cells, dimension, dimension)."""
        corners = self.points[self.cells[cells]]
        return corners[:, 1:] - corners[:, :1]

    def gradients(self, cells: slice | Indices) -> Array:
        """The gradients of the basis functions, shape (cells, dimension + 1, dimension)."""
        return basis_gradients(self.points[self.cells[cells]])

    def midpoints(self) -> Array:
        """The centre of each cell."""
        return self._midpoints

    @cached_property
    def _midpoints(self) -> Array:
        return frozen(np.asarray(sum(self.points[corner] for corner in self.cells.T)) / (self.dimension + 1))

    @cached_property
    def volumes(self) -> Array:
        """The measure of each cell."""
        determinants = np.concatenate([np.linalg.det(self.edges(chunk)) for chunk in self.chunks()])
        return np.abs(determinants) / math.factorial(self.dimension)

    def lump(self, values: Array | float = 1.0) -> Array:
        """∫ values φ_i for each node i, where `values` is constant on cells."""
        return self._incidence @ (values * self.volumes / (self.dimension + 1))

    @cached_property
    def _incidence(self) -> sp.csc_array:
        """Nodes × cells, with 1 at the corners of each cell."""
        starts = np.arange(0, self.cells.size + 1, self.dimension + 1, dtype=np.int32)
        return sp.csc_array((np.ones(self.cells.size), self.cells.ravel(), starts), (self.size, len(self.cells)))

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
        """The matrix that interpolates nodal values at some points, and whether each point is inside.

        A point also counts as inside if it is a rounding error off a side, or between a curved boundary and the
        facets that stand for it. It takes the value at the nearest point of the mesh.
        """
        matrix, inside = self._locate_in_cells(points)
        if inside.all():
            return matrix, inside
        outside = np.flatnonzero(~inside)
        near, facets, weights = self._locate_near_facets(points[outside])
        inside[outside[near]] = True
        return matrix + self._interpolation(len(points), outside[near], self.facet_nodes[facets], weights), inside

    def nearest_boundary_point(self, point: Array) -> Array:
        """The point of the mesh's boundary that is nearest to the given one."""
        corners = self.points[self.facet_nodes]
        weights, distances = nearest_points(corners, np.tile(point, (len(corners), 1)))
        return weights[distances.argmin()] @ corners[distances.argmin()]

    def _locate_in_cells(self, points: Array) -> tuple[Sparse, Mask]:
        padding = 1e-8 * np.ptp(self.bounds, axis=0).max()
        tree = dolfinx.geometry.bb_tree(self.mesh, self.dimension, padding=padding)
        found = dolfinx.geometry.compute_collisions_points(tree, padded(points))
        owner, cells = np.repeat(np.arange(len(points)), np.diff(found.offsets)), found.array
        weights = np.einsum("cad,cd->ca", self.gradients(cells), points[owner] - self.points[self.cells[cells, 0]])
        weights[:, 0] += 1
        depth = weights.min(axis=1, initial=1.0)
        best = _least_of_each(owner, -depth)
        best = best[depth[best] > -1e-6]
        matrix = self._interpolation(len(points), owner[best], self.cells[cells[best]], weights[best])
        return matrix, np.isin(np.arange(len(points)), owner[best])

    def _locate_near_facets(self, points: Array) -> tuple[Indices, Indices, Array]:
        """Of some points outside the cells, those that count as inside, with the facet and the weights of each."""
        from scipy.spatial import KDTree

        corners, normals = self.points[self.facet_nodes], self.facet_normals / self.facet_areas[:, None]
        heights = self.dimension * self.volumes[self.facet_cells] / self.facet_areas
        # A rounding error is 1e-5 of the domain's width, kept between 0.1% and 10% of the cell's height.
        rounding = np.clip(1e-5 * np.abs(normals) @ np.ptp(self.bounds, axis=0), 1e-3 * heights, 0.1 * heights)
        bulge = bulges(self.points, self.facet_nodes, normals)
        reach = np.linalg.norm(corners - corners[:, :1], axis=2).max(axis=1) + rounding + bulge
        found = KDTree(np.clip(points, -1e150, 1e150)).query_ball_point(corners[:, 0], reach)
        facets = np.repeat(np.arange(len(found)), [len(near) for near in found])
        owner = np.concatenate(list(found)).astype(int)
        weights, distances = nearest_points(corners[facets], points[owner])
        left_out = self.whole[0]._locate_in_cells(points)[1] if self.whole else np.zeros(len(points), dtype=bool)
        close = distances <= rounding[facets] + np.where(left_out[owner], 0, bulge[facets])
        best = np.flatnonzero(close)[_least_of_each(owner[close], distances[close])]
        return owner[best], facets[best], weights[best]

    def _interpolation(self, count: int, rows: Indices, nodes: Indices, weights: Array) -> Sparse:
        return sp.csr_array((weights.ravel(), (np.repeat(rows, nodes.shape[1]), nodes.ravel())), (count, self.size))

    def function(self, values: Array, name: str) -> fem.Function:
        """Nodal values as a DOLFINx function."""
        function = fem.Function(self.space, name=name)
        function.x.array[self.dofs] = values
        return function


def _least_of_each(groups: Indices, values: Array) -> Indices:
    """For each group, the index of its least value."""
    order = np.lexsort([values, groups])
    return order[np.unique(groups[order], return_index=True)[1]]
