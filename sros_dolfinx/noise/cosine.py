"""The paper's noise: cosines on the bounding box, with λ = (i² + j² + …)^−(β+ε) and no constant mode."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from ..runtime.arrays import Array, lattice
from ..space.domain import Domain
from .covariance import Covariance

# Relative accuracy of the non-uniform FFT in 1, 2 and 3 dimensions. Its cost goes as digits^dimension.
_ACCURACY = (1e-13, 1e-10, 1e-8)


class CosineSeries:
    """Evaluates Σ c[k, j, i] cos(iθ_x) cos(jθ_y) cos(kθ_z) at fixed points, with no points × modes matrix.

    Points on a tensor grid take one small matrix product per axis; any others take a non-uniform FFT.
    """

    def __init__(self, angles: Array, modes: tuple[int, ...]) -> None:
        grid = lattice(angles) if len(modes) > 1 else None
        self._tables = None
        if grid and all(len(axis) * count <= 2**23 for axis, count in zip(grid[0], modes)):
            self._tables = [np.cos(np.outer(axis, np.arange(count))) for axis, count in zip(grid[0], modes)]
            self._tables[0] = np.ascontiguousarray(self._tables[0].T)
            whole = len(angles) == np.prod([len(axis) for axis in grid[0]])
            self._index = None if whole and np.array_equal(grid[1], np.arange(len(angles))) else grid[1]
            return
        import finufft

        frequencies = [np.abs(np.arange(1 - count, count)) for count in modes[::-1]]
        self._mirror = np.ix_(*frequencies)
        self._halves = functools.reduce(np.multiply.outer, [np.where(k > 0, 0.5, 1.0) + 0j for k in frequencies])
        # Rounding an angle moves mode n by n rounding errors, and FINUFFT refuses to promise better than that.
        accuracy = max(_ACCURACY[len(modes) - 1], np.finfo(float).eps * sum(self._halves.shape))
        self._plan = finufft.Plan(2, self._halves.shape, eps=accuracy, nthreads=1)
        self._plan.setpts(*np.ascontiguousarray(angles.T[::-1]))

    def __call__(self, coefficients: Array) -> Array:
        if self._tables is None:
            return np.ascontiguousarray(self._transform(coefficients).real)
        values = self._tables[1] @ (coefficients @ self._tables[0])
        if len(self._tables) == 3:
            values = self._tables[2] @ values.reshape(len(values), -1)
        return values.ravel() if self._index is None else values.ravel()[self._index]

    def each(self, series: Iterator[Array]) -> Iterator[Array]:
        """The values for many sets of coefficients. One complex FFT serves two real sets."""
        if self._tables is not None:
            yield from map(self, series)
            return
        for pair in itertools.batched(series, 2):
            both = self._transform(pair[0] + 1j * pair[-1])
            yield from map(np.ascontiguousarray, (both.real, both.imag)[: len(pair)])

    def _transform(self, coefficients: Array) -> Array:
        return self._plan.execute(coefficients[self._mirror] * self._halves)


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
        self._series = CosineSeries(self._angles, modes)

    def __call__(self, motions: Array) -> Array:
        return self._series(motions.reshape(self._deviation.shape) * self._deviation)

    def along(self, path: Iterator[Array]) -> Iterator[Array]:
        return self._series.each(motions.reshape(self._deviation.shape) * self._deviation for motions in path)

    def variance(self) -> Array:
        # cos² θ = (1 + cos 2θ) / 2 on each axis, so this is a cosine series in 2θ.
        coefficients = self._deviation**2
        for axis in range(coefficients.ndim):
            coefficients = coefficients / 2
            np.moveaxis(coefficients, axis, 0)[0] += coefficients.sum(axis=axis)
        return CosineSeries(2 * self._angles, self.modes)(coefficients)
