"""Where f, J and b dW are evaluated: at the nodes (lumped mass) or at Gauss points (consistent mass)."""

from collections.abc import Callable

import basix
import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array, Indices, Sparse
from ..runtime.sparse import diagonal_matrix
from .domain import Domain


def cell_rule(dimension: int, degree: int) -> tuple[Array, Array]:
    """Barycentric coordinates of Gauss points, a row each, and weights that sum to 1."""
    cell = (basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)[dimension - 1]
    points, weights = basix.make_quadrature(cell, degree)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


class VertexRule:
    """Vertex quadrature, weighted by a density that is constant on cells."""

    lumped = True

    def __init__(self, domain: Domain, density: Array | float = 1.0) -> None:
        self.x = domain.x
        self.weights = domain.lump(density)

    def at_points(self, nodal: Array) -> Array:
        """A P1 function's values at the points."""
        return nodal

    def load(self, values: Array) -> Array:
        """∫ density × values × φ_i for each node i."""
        return self.weights * values

    def load_at(self, nodes: Indices) -> Callable[[Array], Array]:
        """`load`, for some nodes alone."""
        weights = self.weights[nodes]
        return lambda values: weights * values[nodes]

    def mass(self, factor: Array | float = 1.0) -> Sparse:
        """∫ density × factor × φ_i φ_j."""
        return diagonal_matrix(self.weights * factor)

    def norm(self, nodal: Array) -> float:
        """The L² norm of a P1 function."""
        return float(np.sqrt(self.weights @ self.at_points(nodal) ** 2))


class GaussRule(VertexRule):
    """Gauss quadrature. Degree 2 is exact for the mass matrix."""

    lumped = False

    def __init__(self, domain: Domain, density: Array | float = 1.0, degree: int = 2) -> None:
        self.basis, weights = cell_rule(domain.dimension, degree)
        self.cells = domain.cells
        count, corners = len(self.cells) * len(weights), domain.dimension + 1
        columns = np.repeat(self.cells, len(weights), axis=0).ravel()
        values = np.tile(self.basis.ravel(), len(self.cells))
        starts = np.arange(0, count * corners + 1, corners, dtype=np.int32 if count * corners < 2**31 else np.int64)
        self._values = sp.csr_array((values, columns, starts), (count, domain.size))
        self.weights = np.outer(density * domain.volumes, weights).ravel()
        self._loads = (self._values.T @ sp.diags_array(self.weights)).tocsr()
        self.x = np.ascontiguousarray((self._values @ domain.x.T).T)

    def at_points(self, nodal: Array) -> Array:
        return self._values @ nodal

    def load(self, values: Array) -> Array:
        return self._loads @ values

    def load_at(self, nodes: Indices) -> Callable[[Array], Array]:
        return self._loads[nodes].__matmul__

    def mass(self, factor: Array | float = 1.0) -> Sparse:
        return (self._loads.multiply(factor).tocsr() @ self._values).tocsr()

    def mass_map(self, places: Sparse, scale: Array) -> Sparse:
        """The matrix that takes a factor to the entries of `mass(factor)`, with row i times `scale[i]`.

        Entry (i, j) goes to `places[i, j]`, which need not exist where the scale is 0.
        """
        per_cell, corners = self.basis.shape
        points = np.arange(len(self.weights), dtype=np.int32).reshape(-1, per_cell)
        total = sp.csr_array((places.nnz, len(self.weights)))
        for a in range(corners):
            on = scale[self.cells[:, a]] != 0
            weights = self.weights[points[on]] * scale[self.cells[on, a], None] * self.basis[:, a]
            for b in range(corners if on.any() else 0):
                entry = np.repeat(places[self.cells[on, a], self.cells[on, b]].astype(np.int32), per_cell)
                total += sp.csr_array(((weights * self.basis[:, b]).ravel(), (entry, points[on].ravel())), total.shape)
        return total
