"""Gaussian fields of mean 0 and variance 1, as sums of plane waves with random wave vectors.

The waves do not depend on the mesh, so a seed gives one function of position. Over seeds, the covariance is the
Matérn one, whose spectral density is Student's t with 2ν degrees of freedom. Wave numbers are in units of
1/length.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Array, padded
from ..runtime.loops import loops
from .gridding import cheapest_gridding
from .lattices import Axis, Grids, find_grids

type Complex = NDArray[np.complex128]

WAVES = 1024
FINEST_SCALE = 1e-5  # the multiscale field has its variogram down to this share of the correlation length
_PER_OCTAVE = 128
# Each multiscale wave has its own band of wave numbers: even bands up to ½, and then 23 octaves.
_BANDS = np.r_[np.arange(_PER_OCTAVE) / _PER_OCTAVE, 2 ** (np.arange(23 * _PER_OCTAVE + 1) / _PER_OCTAVE)] / 2
_GOLDEN, _PLASTIC = 1.618033988749895, 1.324717957244746  # their reciprocals give evenly spread sequences
_ROWS_AT_ONCE = 128  # of the layers of a 3D grid
_MOST_PHASORS = 20_000 * WAVES  # along one axis of a grid, which take 330 MB


@dataclass(frozen=True)
class Waves:
    """The field Re Σ amplitude exp(i vector·x)."""

    vectors: Array
    amplitudes: Complex

    def __call__(self, points: Array) -> Array:
        return self.at(points, find_grids(points))

    def at(self, points: Array, grids: Grids | None) -> Array:
        """The field at some points, whose `find_grids` is known."""
        if grids and not all(map(self._fits, grids.axes)):
            grids = None
        gridding = cheapest_gridding(points, grids, self.vectors)
        if gridding is None or not self._fits(gridding.axes):
            return self._summed(points, grids)
        long = self.vectors[gridding.long]
        on_grid = Waves(long, self.amplitudes[gridding.long] / gridding.gains(long))._on_grid(*gridding.axes)
        values = gridding.at(points, grids, on_grid)
        if len(gridding.short):
            values += Waves(self.vectors[gridding.short], self.amplitudes[gridding.short])._summed(points, grids)
        return values

    def _fits(self, axes: list[Axis]) -> bool:
        return max(len(axis.coordinates) for axis in axes) * len(self.vectors) <= _MOST_PHASORS

    def _summed(self, points: Array, grids: Grids | None) -> Array:
        if grids:
            return np.concatenate([self._on_grid(*axes) for axes in grids.axes]).take(grids.index)
        values, waves = (
            np.empty(len(points)),
            (padded(self.vectors).T, np.abs(self.amplitudes), np.angle(self.amplitudes)),
        )
        loops("space/waves.c").run("sum_waves", len(points), padded(points).T, len(self.vectors), *waves, values)
        return values

    def _on_grid(self, x: Axis, y: Axis, z: Axis | None = None) -> Array:
        """On a tensor grid the waves factor by axis, and the sum is a matrix product.

        About the middle of an even x axis the cosines are even and the sines are odd, so half of it gives both halves.
        """
        (kx, ky, *kz), count, size = self.vectors.T.copy(), len(self.vectors), len(x.coordinates)
        layers, mirrored = np.concatenate([self.amplitudes.real, self.amplitudes.imag])[None], 0
        if x.step:
            middle, mirrored = x.coordinates[:1] + x.step * (size - 1) / 2, size // 2
            layers = _phasors(Axis(middle, 0.0), kx, layers)
            x = Axis(x.step * (np.arange(mirrored, size) - (size - 1) / 2), x.step)
        if z is not None:
            layers = _phasors(z, kz[0], layers)
        across, values = _phasors(x, kx, np.repeat([[1.0, 0.0]], count, axis=1)).T, []
        batch = _ROWS_AT_ONCE // len(y.coordinates) + 1
        for first in range(0, len(layers), batch):
            rows = _phasors(y, ky, layers[first : first + batch])
            even, odd = rows[:, :count] @ across[:count], rows[:, count:] @ across[count:]
            values.append(np.concatenate([(even + odd)[:, ::-1][:, :mirrored], even - odd], axis=1))
        return np.concatenate(values, axis=None)


def _phasors(axis: Axis, numbers: Array, amplitudes: Array) -> Array:
    """amplitude exp(i number x), for each row of amplitudes and each x. A row is real parts and then imaginary ones."""
    count = len(axis.coordinates)
    phasors = np.empty((len(amplitudes) * count, 2 * len(numbers)))
    loops("space/waves.c").run("phasors", count, *axis, len(numbers), numbers, len(amplitudes), amplitudes, phasors)
    return phasors


def independent_waves(lengths: Array, smoothness: float, rng: np.random.Generator) -> Waves:
    """Waves of equal variance, drawn independently from the spectrum. Few are much shorter than the length."""
    spread = np.sqrt(2 * smoothness / np.maximum(rng.chisquare(2 * smoothness, WAVES), 1e-20))
    vectors = rng.standard_normal((WAVES, len(lengths))) * spread[:, None] / lengths
    return Waves(vectors, rng.standard_normal((WAVES, 2)).view(complex)[:, 0] / np.sqrt(WAVES))


def multiscale_waves(lengths: Array, smoothness: float, rng: np.random.Generator) -> Waves:
    """The same number of waves in each octave. Each has a random phase and the variance of its band."""
    variances = _band_variances(len(lengths), smoothness)
    numbers = rng.uniform(_BANDS[:-1], _BANDS[1:])
    vectors = numbers[:, None] * _directions(len(numbers), len(lengths), rng) / lengths
    return Waves(vectors, np.sqrt(2 * variances) * np.exp(2j * np.pi * rng.random(len(numbers))))


def waves_at_scale(distance: float, dimension: int, smoothness: float) -> float:
    """How many of the independent waves, on average, carry the shorter half of the variogram at a distance."""
    variances = _band_variances(dimension, smoothness)
    variogram = np.cumsum(variances * np.minimum(_BANDS[1:] * distance, np.sqrt(2 * dimension)) ** 2)
    return WAVES * float(variances[variogram >= variogram[-1] / 2].sum())


@functools.cache
def _band_variances(dimension: int, smoothness: float) -> Array:
    """The spectrum's mass in each band. The last octave also takes all that lies beyond it."""
    from scipy.special import betainc

    beyond = betainc(smoothness, dimension / 2, 2 * smoothness / (2 * smoothness + _BANDS**2))
    variances = np.maximum(-np.diff(beyond), 0)
    variances[-_PER_OCTAVE:] += beyond[-1] / _PER_OCTAVE
    return variances


def _directions(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Unit vectors in a half space. Each is uniform, and any run of them is evenly spread."""
    index = np.arange(count)
    if dimension == 1:
        return np.ones((count, 1))
    if dimension == 2:
        angle = np.pi * (index / _GOLDEN + rng.random())
        return np.column_stack([np.cos(angle), np.sin(angle)])
    angle, height = 2 * np.pi * (index / _PLASTIC + rng.random()), (index / _PLASTIC**2 + rng.random()) % 1
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
