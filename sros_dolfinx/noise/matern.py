"""Matérn noise on any mesh, by Vecchia's approximation.

The nodes are ordered from coarse to fine, and each is drawn given its nearest earlier ones. That is a
sparse triangular solve, for any smoothness, with no boundary effect and no need of an even mesh.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree
from scipy.special import gammaln, kve

from ..runtime.arrays import Array, Indices
from .covariance import Covariance

NEIGHBOURS = (12, 30, 60)
_NUGGET = 1e-10  # keeps the neighbours' covariance invertible where a smooth field is finely meshed


def correlation(distance: Array, smoothness: float) -> Array:
    """2^(1−ν)/Γ(ν) s^ν K_ν(s) with s = √(2ν) distance, which is exp(−distance) for ν = ½."""
    s = np.sqrt(2 * smoothness) * distance
    if smoothness in (0.5, 1.5, 2.5):
        return np.exp(-s) * (1 if smoothness == 0.5 else 1 + s if smoothness == 1.5 else 1 + s + s * s / 3)
    t = np.clip(s, 1e-12, 1e3)
    logarithm = (1 - smoothness) * np.log(2) - gammaln(smoothness) + smoothness * np.log(t) - t
    return np.where(s > 1e-12, np.exp(logarithm) * kve(smoothness, t), 1.0)


class Matern(Covariance):
    """Matérn noise at the given points, with a correlation length for each axis. `order` may say which come first."""

    def __init__(
        self, points: Array, lengths: Array, smoothness: float, variance: float, order: Indices | None = None
    ) -> None:
        self.size, self._variance = len(points), variance
        points = (points - points.min(axis=0)) / lengths
        order = coarse_to_fine(points) if order is None else order
        self._rank = np.argsort(order)
        points = points[order]
        neighbours = _earlier_neighbours(points, NEIGHBOURS[points.shape[1] - 1])
        chunks = np.array_split(np.arange(self.size), self.size // 500 + 1)
        weights = np.concatenate([_regress(points, rows, neighbours[rows], smoothness) for rows in chunks])
        self._deviation = np.sqrt(variance * np.maximum(weights[:, -1], 0))
        rows, slots = np.nonzero(neighbours >= 0)
        lower = sp.csc_array((weights[rows, slots], (rows, neighbours[rows, slots])), (self.size, self.size))
        triangle = sp.eye_array(self.size, format="csc") - lower
        self._factor = splu(triangle, permc_spec="NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1)

    def __call__(self, motions: Array) -> Array:
        return self._factor.solve(motions * self._deviation)[self._rank]

    def variance(self) -> Array:
        return np.full(self.size, self._variance)


def coarse_to_fine(points: Array) -> Indices:
    """An order that takes the point nearest the centre of each empty box of ever finer grids."""
    level = np.full(len(points), 99)
    extent = np.ptp(points, axis=0)
    for depth in range(20):
        if not (level == 99).any():
            break
        counts = np.ceil(extent / extent.max() * 2**depth)
        position = points / extent * counts * (1 - 1e-12)
        boxes = np.ravel_multi_index(tuple(position.astype(np.int64).T), tuple(counts.astype(np.int64)))
        candidates = np.flatnonzero(~np.isin(boxes, boxes[level < 99]))
        offset = np.round(((position[candidates] % 1 - 0.5) ** 2).sum(axis=1), 9)
        candidates = candidates[np.argsort(offset, kind="stable")]
        level[candidates[np.unique(boxes[candidates], return_index=True)[1]]] = depth
    scatter = np.arange(len(points)) * 0.6180339887498949 % 1  # within a level, no direction is favoured
    return np.lexsort([scatter, level])


def _earlier_neighbours(points: Array, count: int) -> Indices:
    """For each point, up to `count` near points that come before it, and -1 for the rest."""
    neighbours = np.full((len(points), count), -1, dtype=np.int32)
    start = 1
    while start < len(points):
        stop = min(len(points), start + min(start // 4 + 1, 50_000))
        found = KDTree(points[:stop]).query(points[start:stop], k=range(1, min(3 * count, stop) + 1))[1]
        found[found >= np.arange(start, stop)[:, None]] = -1
        found = np.take_along_axis(found, np.argsort(found < 0, axis=1, kind="stable"), axis=1)[:, :count]
        neighbours[start:stop, : found.shape[1]] = found
        start = stop
    return neighbours


def _regress(points: Array, rows: Indices, neighbours: Indices, smoothness: float) -> Array:
    """Each point's kriging weights on its neighbours, and in the last column the variance left."""
    members = np.column_stack([neighbours, rows])
    a, b = np.triu_indices(members.shape[1], 1)
    first, second = members[:, a].astype(np.int64), members[:, b].astype(np.int64)
    distance = np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in points.T))
    matrix = np.zeros((len(rows), members.shape[1], members.shape[1]))
    matrix[:, a, b] = matrix[:, b, a] = correlation(distance, smoothness) * ((first >= 0) & (second >= 0))
    matrix += (1 + _NUGGET) * np.eye(members.shape[1])
    weights = np.linalg.solve(matrix[:, :-1, :-1], matrix[:, :-1, -1:])[:, :, 0]
    return np.column_stack([weights, 1 + _NUGGET - (weights * matrix[:, :-1, -1]).sum(axis=1)])
