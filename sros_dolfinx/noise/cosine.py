"""The paper's noise: cosines on the bounding box, with λ = (i² + j² + …)^−(β+ε) and no constant mode."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ..runtime.arrays import Array, Indices, lattice
from ..space.domain import Domain
from .covariance import Covariance
from .scattered import ScatteredSeries


class GridSeries:
    """Evaluates a cosine series on a tensor grid, by one small matrix product per axis."""

    def __init__(self, axes: Sequence[Array], index: Indices, modes: tuple[int, ...]) -> None:
        self._tables = [np.cos(np.outer(axis, np.arange(count))) for axis, count in zip(axes, modes)]
        self._tables[0] = np.ascontiguousarray(self._tables[0].T)
        whole = np.array_equal(index, np.arange(np.prod([len(axis) for axis in axes])))
        self._index = None if whole else index

    def __call__(self, coefficients: Array) -> Array:
        values = self._tables[1] @ (coefficients @ self._tables[0])
        if len(self._tables) == 3:
            values = self._tables[2] @ values.reshape(len(values), -1)
        return values.ravel() if self._index is None else values.ravel()[self._index]


def cosine_series(angles: Array, modes: tuple[int, ...]) -> Callable[[Array], Array]:
    """Σ c[k, j, i] cos(iθ_x) cos(jθ_y) cos(kθ_z) at fixed points as a function of c, with no points × modes matrix."""
    grid = lattice(angles) if len(modes) > 1 else None
    if grid and all(len(axis) * count <= 2**23 for axis, count in zip(grid[0], modes)):
        return GridSeries(*grid, modes)
    return ScatteredSeries(angles, modes)


def resolved_modes(domain: Domain) -> tuple[int, ...]:
    """The number of modes on each axis that the mesh resolves: on a box, its nodes on that axis."""
    extent = np.ptp(domain.bounds, axis=0)
    if grid := lattice(domain.points):
        spacing = np.array([np.ptp(axis) / (len(axis) - 1) for axis in grid[0]])
    else:  # the cells' mean proportions, scaled so that there are as many modes as nodes
        spacing = np.array([np.ptp(axis[domain.cells], axis=1).mean() for axis in domain.points.T])
        spacing *= (np.prod(extent / spacing) / domain.size) ** (1 / domain.dimension)
    return tuple(int(count) + 1 for count in np.maximum(np.rint(extent / spacing), 1))


class Cosine(Covariance):
    """The cosine noise with the given number of modes on each axis."""

    def __init__(self, domain: Domain, modes: tuple[int, ...], exponent: float, variance: float) -> None:
        extent = np.ptp(domain.bounds, axis=0)
        self.modes, self.size = modes, int(np.prod(modes))
        self._angles = np.pi * (domain.points - domain.bounds[0]) / extent
        indices = [np.arange(count, dtype=float) for count in modes[::-1]]
        radius = functools.reduce(np.add.outer, [index**2 for index in indices])
        eigenvalues = np.where(radius > 0, np.maximum(radius, 1) ** -exponent, 0.0)
        norms = functools.reduce(np.multiply.outer, [np.where(index > 0, 2.0, 1.0) for index in indices])
        self._deviation = np.sqrt(variance * eigenvalues * norms / extent.prod())
        self._series = cosine_series(self._angles, modes)

    def __call__(self, motions: Array) -> Array:
        return self._series(motions.reshape(self._deviation.shape) * self._deviation)

    def variance(self) -> Array:
        # cos² θ = (1 + cos 2θ) / 2 on each axis, so this is a cosine series in 2θ.
        coefficients = self._deviation**2
        for axis in range(coefficients.ndim):
            coefficients = coefficients / 2
            np.moveaxis(coefficients, axis, 0)[0] += coefficients.sum(axis=axis)
        return cosine_series(2 * self._angles, self.modes)(coefficients)
