"""Simple kriging with the Matérn correlation, from some points to the cells or nodes of a domain."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve

from ..runtime.arrays import Array, Sparse
from .domain import Domain

_NUGGET = 1e-12  # keeps the matrix of a smooth field positive definite in floating point
_CHUNK = 2**18  # correlations that are computed at once
_MOST_KEPT = 2**23  # correlations that are kept between samples, which take 67 MB


def matern(distance: Array, smoothness: float) -> Array:
    """The correlation 2^(1−ν)/Γ(ν) s^ν K_ν(s), where s = √(2ν) × the distance in correlation lengths."""
    if smoothness == 0.5:
        return np.exp(-distance)
    from scipy.special import gammaln, kve

    s = np.sqrt(2 * smoothness) * np.minimum(distance, 1e6)
    with np.errstate(all="ignore"):
        logarithm = np.log(2 * kve(smoothness, s)) - s + smoothness * np.log(s / 2) - gammaln(smoothness)
        near = np.exp(-(s**2) / (4 * max(smoothness - 1, 1)))  # the leading term, for where K_ν overflows
        return np.where(np.isfinite(logarithm), np.exp(logarithm), near)


class Kriging:
    """A factored kriging system. `metric` takes a row of coordinates to units of the correlation lengths.

    Attributes:
        inside: Whether each point is in the mesh.
        reach: The greatest correlation of each point with a cell or node.
        held: The cells that hold a point. It is empty for nodes.
        shares: The weight of each point in each of those cells.
    """

    def __init__(self, points: Array, domain: Domain, metric: Array, smoothness: float, on_cells: bool) -> None:
        from scipy.spatial import KDTree

        corner = domain.bounds[0]  # map coordinates have few digits to spare
        self._points, self._smoothness = (points - corner) @ metric, smoothness
        self._targets = ((domain.midpoints() if on_cells else domain.points) - corner) @ metric
        self._factor = cho_factor(self._correlation(self._points) + _NUGGET * len(points) * np.eye(len(points)))
        self._kept = list(self._to_targets()) if len(points) * len(self._targets) <= _MOST_KEPT else None
        interpolation, self.inside = domain.locate(points)
        self.reach = matern(KDTree(self._targets).query(self._points)[0], smoothness)
        shares = _cell_shares(domain, interpolation) if on_cells else sp.csr_array((1, len(points)))
        self.held = np.flatnonzero(np.diff(shares.indptr))
        self.shares = shares[self.held]

    def solve(self, values: Array) -> tuple[Array, float]:
        """The weights C⁻¹ values, and the most by which the estimate from them misses a value."""
        weights = cho_solve(self._factor, values)
        return weights, _NUGGET * len(values) * float(np.abs(weights).max())

    def estimate(self, values: Array) -> Array:
        """The kriged field of mean 0 that has these values at the points."""
        weights, _ = self.solve(values)
        return np.concatenate([block @ weights for block in self._kept or self._to_targets()])

    def _to_targets(self) -> Iterator[Array]:
        rows = max(1, _CHUNK // len(self._points))
        return (self._correlation(self._targets[start : start + rows]) for start in range(0, len(self._targets), rows))

    def _correlation(self, places: Array) -> Array:
        from scipy.spatial.distance import cdist

        return matern(cdist(places, self._points), self._smoothness)


def _cell_shares(domain: Domain, interpolation: Sparse) -> Sparse:
    """The matrix that gives each cell the mean of the points that it holds.

    A point on a side or a corner is in every cell that touches it, but gives way to a point that fewer cells share.
    """
    support = (interpolation > 1e-6).astype(int)
    starts = np.arange(0, domain.cells.size + 1, domain.dimension + 1)
    corners = sp.csr_array((np.ones(domain.cells.size), domain.cells.ravel(), starts), (len(domain.cells), domain.size))
    common = (corners @ support.T).tocoo()
    holds = common.data == support.sum(axis=1)[common.col]
    cells, points = common.row[holds], common.col[holds]
    sharing, least = np.bincount(points)[points], np.full(len(domain.cells), np.inf)
    np.minimum.at(least, cells, sharing)
    wins = sharing == least[cells]
    cells, points = cells[wins], points[wins]
    return sp.csr_array((1 / np.bincount(cells)[cells], (cells, points)), (len(domain.cells), support.shape[0]))
