"""Gaussian fields of mean 0 and variance 1, as sums of plane waves with random wave vectors.

The waves do not depend on the mesh, so a seed gives one function of position. Over seeds, the covariance is the
Matérn one, whose spectral density is Student's t with 2ν degrees of freedom. Wave numbers are in units of
1/length.
"""

import functools
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
from cffi import FFI
from numpy.typing import NDArray

from ..runtime.arrays import Array, padded
from ..runtime.native import load_library
from .lattices import Grids, find_grids

type Complex = NDArray[np.complex128]

WAVES = 1024
FINEST_SCALE = 1e-5  # the multiscale field has its variogram down to this share of the correlation length
_PER_OCTAVE = 128
# Each multiscale wave has its own band of wave numbers: even bands up to ½, and then 23 octaves.
_BANDS = np.r_[np.arange(_PER_OCTAVE) / _PER_OCTAVE, 2 ** (np.arange(23 * _PER_OCTAVE + 1) / _PER_OCTAVE)] / 2
_GOLDEN, _PLASTIC = 1.618033988749895, 1.324717957244746  # their reciprocals give evenly spread sequences
_MOST_PHASORS = 20_000 * WAVES  # along one axis of a grid, which take 330 MB
_SOURCE = (files(__package__) / "waves.c").read_text()
_ffi = FFI()
_ffi.cdef("""
    void phasors(long, void *, long, void *, void *, void *);
    void sum_waves(long, void *, long, void *, void *, void *, void *);
""")


@dataclass(frozen=True)
class Waves:
    """The field Re Σ amplitude exp(i vector·x).

    With `quick`, each sine and cosine is taken in single precision, and the field is right to about 1e-6.
    """

    vectors: Array
    amplitudes: Complex
    quick: bool = False

    def __call__(self, points: Array) -> Array:
        return self.at(points, find_grids(points))

    def at(self, points: Array, grids: Grids | None) -> Array:
        """The field at some points, whose `find_grids` is known."""
        if grids and max(len(axis) for axes in grids.axes for axis in axes) * len(self.vectors) <= _MOST_PHASORS:
            return np.concatenate([self._on_grid(*axes) for axes in grids.axes])[grids.index]
        size, phase = np.abs(self.amplitudes), np.angle(self.amplitudes)
        if self.quick:
            chunks = np.array_split(points, len(points) // 16 + 1)  # small enough to stay in the cache
            return np.concatenate([np.cos(_single(chunk @ self.vectors.T + phase)) @ size for chunk in chunks])
        values = np.empty(len(points))
        x, *waves = map(_pointer, (padded(points).T, padded(self.vectors).T, size, phase))
        load_library(_ffi, _SOURCE).sum_waves(len(points), x, len(size), *waves, _pointer(values))
        return values

    def _on_grid(self, x: Array, y: Array, z: Array | None = None) -> Array:
        """On a tensor grid the waves factor by axis, and the sum is a matrix product."""
        kx, ky, *kz = self.vectors.T
        ones = np.ones_like(self.amplitudes)
        # With x conjugated, and real and imaginary parts side by side, the product is the real part.
        across, rows = self._phasors(-x, kx, ones).view(float).T, self._phasors(y, ky, self.amplitudes)
        layers = [rows] if z is None else (rows * factor for factor in self._phasors(z, kz[0], ones))
        return np.ravel([layer.view(float) @ across for layer in layers])

    def _phasors(self, x: Array, numbers: Array, amplitudes: Complex) -> Complex:
        """amplitude exp(i number x), with a row for each x and a column for each wave."""
        phasors = np.empty((len(x), len(numbers)), dtype=complex)
        if self.quick:
            angles = _single(np.outer(x, numbers))
            phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
            return np.multiply(phasors, amplitudes, out=phasors)
        arrays = map(_pointer, (numbers, amplitudes, phasors))
        load_library(_ffi, _SOURCE).phasors(len(x), _pointer(x), len(numbers), *arrays)
        return phasors


def _pointer(array: Array | Complex) -> object:
    return _ffi.from_buffer(np.ascontiguousarray(array))


def _single(angles: Array) -> NDArray[np.float32]:
    """Angles between −π and π, in single precision."""
    turns = angles * (0.5 / np.pi)
    turns -= np.rint(turns)
    turns *= 2 * np.pi
    return turns.astype(np.float32)


def independent_waves(lengths: Array, smoothness: float, rng: np.random.Generator) -> Waves:
    """Waves of equal variance, drawn independently from the spectrum. Few are much shorter than the length."""
    spread = np.sqrt(2 * smoothness / np.maximum(rng.chisquare(2 * smoothness, WAVES), 1e-20))
    vectors = rng.standard_normal((WAVES, len(lengths))) * spread[:, None] / lengths
    return Waves(vectors, rng.standard_normal((WAVES, 2)) @ [1, 1j] / np.sqrt(WAVES))


def multiscale_waves(lengths: Array, smoothness: float, rng: np.random.Generator) -> Waves:
    """The same number of waves in each octave. Each has a random phase and the variance of its band."""
    variances = _band_variances(len(lengths), smoothness)
    numbers = rng.uniform(_BANDS[:-1], _BANDS[1:])
    vectors = numbers[:, None] * _directions(len(numbers), len(lengths), rng) / lengths
    return Waves(vectors, np.sqrt(2 * variances) * np.exp(2j * np.pi * rng.random(len(numbers))), quick=True)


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
