"""Long plane waves at many points, from their sum on a coarse grid, as in a non-uniform fast Fourier transform.

A window that is summed over a grid multiplies a wave by the window's Fourier transform, and adds aliases. With four
nodes or more to a wavelength and a Kaiser-Bessel window of 16 nodes, the aliases are below rounding. So each wave is
divided by the transform, the waves are summed on the grid, and the window takes that sum to the points.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array, Indices
from ..runtime.loops import loops
from .lattices import Axis, Grids

_WIDTH, _TERMS = 16, 14  # the window's nodes, and the terms of its polynomial between two of them, as in gridding.c
_LARGEST_TURN = np.pi / 2  # of a wave's phase from one node to the next
_SHAPE = _WIDTH / 2 * (2 * np.pi - _LARGEST_TURN)
# The cost of a wave at a node of the grid, of one at a row of it, and of a row of the window, over a wave at a point.
_AT_NODE, _AT_ROW, _WINDOW_ROW = 0.035, 0.5, 2.0
_OVERHEAD = 400_000  # of a gridding, in the same unit


@dataclass(frozen=True)
class Gridding:
    """A grid around some points, which carries the waves with the numbers `long`. The `short` ones are the rest."""

    axes: list[Axis]
    long: Indices
    short: Indices

    def gains(self, vectors: Array) -> Array:
        """The factor by which `at` multiplies each of some waves."""
        roots = np.sqrt(_SHAPE**2 - (_WIDTH / 2 * vectors.T * [[axis.step] for axis in self.axes]) ** 2)
        return (_WIDTH * np.sinh(roots) / roots).prod(axis=0)

    def at(self, points: Array, grids: Grids | None, on_grid: Array) -> Array:
        """The window's sum at each point, of values on the grid with x fastest."""
        if grids:
            return np.concatenate([self._on_axes(axes, on_grid) for axes in grids.axes]).take(grids.index)
        first, steps = np.array([(axis.coordinates[0], axis.step) for axis in self.axes]).T
        counts, values = np.array([len(axis.coordinates) for axis in self.axes]), np.empty(len(points))
        arguments = len(points), points, first, steps, counts, _polynomials(), on_grid, values
        loops("space/gridding.c", len(self.axes)).run("gather", *arguments)
        return values

    def _on_axes(self, axes: list[Axis], values: Array) -> Array:
        """On a tensor grid the window acts along one axis at a time. Each product makes the fastest the slowest."""
        for (nodes, step), (x, _) in zip(self.axes, axes):
            weights = np.zeros((len(x), len(nodes)))
            arguments = len(x), (x - nodes[0]) / step, len(nodes), _polynomials(), weights
            loops("space/gridding.c", len(axes)).run("window_rows", *arguments)
            values = weights @ values.reshape(-1, len(nodes)).T
        return values.ravel()


def cheapest_gridding(points: Array, grids: Grids | None, vectors: Array) -> Gridding | None:
    """The grid with which the waves cost least, or None if they are best summed at the points or on their `grids`."""
    count, dimension = points.shape
    plain = sum(_cost([len(x) for x, _ in axes]) for axes in grids.axes) if grids else count
    window = _OVERHEAD + (0 if grids else count * _WINDOW_ROW * _WIDTH ** (dimension - 1))
    if dimension == 1 or plain * len(vectors) < window + _OVERHEAD:
        return None
    spans = [np.concatenate([x for x, _ in same]) for same in zip(*grids.axes)] if grids else points.T
    low, high = np.array([(x.min(), x.max()) for x in spans]).T
    numbers = np.abs(vectors.T)
    order = (numbers / np.sort(numbers)[:, [len(vectors) // 2]]).max(axis=0).argsort()
    steps = _LARGEST_TURN / np.maximum.accumulate(numbers[:, order], axis=1)  # for the longest 1, 2, ... waves
    nodes = np.floor((high - low)[:, None] / steps) + _WIDTH + 2
    savings = np.arange(1, len(order) + 1) * (plain - _cost(list(nodes))) - window
    best = savings.argmax()
    if not savings[best] > 0:
        return None
    axes = [
        Axis(start + step * (np.arange(size) - _WIDTH / 2), step)
        for start, step, size in zip(low, steps[:, best], nodes[:, best])
    ]
    return Gridding(axes, order[: best + 1], order[best + 1 :])


def _cost(counts: list[int] | list[Array]) -> Array:
    """That of one wave on a grid with so many nodes along each axis."""
    rows = math.prod(counts[1:])
    return np.asarray(_AT_NODE * counts[0] * rows + _AT_ROW * (counts[0] + rows))


@functools.cache
def _polynomials() -> Array:
    """The window at each of its nodes, in powers of t. A point at t = −1 is on the node before the middle."""
    t = np.polynomial.chebyshev.chebpts1(4 * _TERMS)
    distances = ((t[:, None] + 1) / 2 + _WIDTH / 2 - 1 - np.arange(_WIDTH)) / (_WIDTH / 2)
    series = np.polynomial.chebyshev.chebfit(t, np.i0(_SHAPE * np.sqrt(1 - distances**2)), _TERMS - 1)
    return np.column_stack([np.polynomial.chebyshev.cheb2poly(column) for column in series.T])
