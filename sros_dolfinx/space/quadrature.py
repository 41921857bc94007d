"""Where f, J and b dW are evaluated: at the nodes (lumped mass) or at Gauss points (consistent mass)."""

import basix
import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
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

    def mass(self, factor: Array | float = 1.0) -> Sparse:
        """∫ density × factor × φ_i φ_j."""
        return sp.diags_array(self.weights * factor, format="csr")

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
        self._values = sp.csr_array((values, columns, np.arange(count + 1) * corners), (count, domain.size))
        self.weights = np.outer(density * domain.volumes, weights).ravel()
        self._loads = (self._values.T @ sp.diags_array(self.weights)).tocsr()
        self.x = np.ascontiguousarray((self._values @ domain.x.T).T)

    def at_points(self, nodal: Array) -> Array:
        return self._values @ nodal

    def load(self, values: Array) -> Array:
        return self._loads @ values

    def mass(self, factor: Array | float = 1.0) -> Sparse:
        return (self._loads.multiply(factor).tocsr() @ self._values).tocsr()

    def mass_map(self, pattern: Sparse, rows: Array) -> Sparse:
        """The matrix that takes a factor to the entries of `mass(factor)` in the order of `pattern.data`.

        Only the rows where `rows` is true are filled.
        """
        per_cell, corners = self.basis.shape
        places = sp.csr_array((np.arange(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
        points = np.arange(len(self.weights)).reshape(-1, per_cell)
        total = sp.csr_array((pattern.nnz, len(self.weights)))
        for a in range(corners):
            on = rows[self.cells[:, a]]
            for b in range(corners if on.any() else 0):
                entry = np.repeat(places[self.cells[on, a], self.cells[on, b]], per_cell)
                values = self.weights[points[on]] * self.basis[:, a] * self.basis[:, b]
                total += sp.csr_array((values.ravel(), (entry, points[on].ravel())), total.shape)
        return total
