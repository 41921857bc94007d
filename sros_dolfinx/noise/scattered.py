"""A cosine series at scattered points: a real non-uniform FFT whose weights are computed once.

The series, divided by the transform of a Kaiser-Bessel window, is summed on a grid twice as fine as its modes. The
window then interpolates from that grid.
"""

import numpy as np
from scipy.fft import dct, next_fast_len
from scipy.special import i0

from ..runtime.arrays import Array
from ..runtime.loops import loops

_TAPS = (16, 12, 10)  # as in scattered.c. They give 1e-13, 1e-10 and 1e-8 in 1, 2 and 3 dimensions.


class ScatteredSeries:
    """Evaluates Σ c[k, j, i] cos(iθ_x) cos(jθ_y) cos(kθ_z) at fixed angles."""

    def __init__(self, angles: Array, modes: tuple[int, ...]) -> None:
        taps = _TAPS[len(modes) - 1]
        padded, sharpness = taps + -taps % 4, 0.75 * np.pi * taps
        self._sizes = [next_fast_len(2 * count, real=True) for count in modes]
        # Grid point m is at the angle π (m + ½) / size. The series is even about 0 and π, which extends the grid.
        folded = np.where(angles > np.pi, 2 * np.pi - angles, np.abs(angles))
        position = folded * np.divide(self._sizes, np.pi) - 0.5
        first = np.floor(position).astype(np.int64) + 1 - taps // 2
        self._mirrors = [np.pad(np.arange(size), (taps // 2, padded), "symmetric") for size in self._sizes]
        self._strides = np.cumprod([1, *map(len, self._mirrors), 1])
        corners = (first + taps // 2) @ self._strides[: len(modes)]
        self._points = np.argsort(corners, kind="stable").astype(np.int32)
        self._corners, offsets = corners[self._points], (first - position)[self._points]
        self._weights = np.zeros((*angles.shape, padded))
        for tap in range(taps):
            reach = 2 * (offsets + tap) / taps
            self._weights[..., tap] = i0(sharpness * np.sqrt(np.maximum(1 - reach**2, 0))) / i0(sharpness)
        self._factors = np.ones(())
        for count, size in zip(modes, self._sizes):
            root = np.sqrt(sharpness**2 - (np.arange(count) * np.pi * taps / (2 * size)) ** 2)
            window = taps * np.sinh(root) / (root * i0(sharpness))
            self._factors = np.multiply.outer(np.where(np.arange(count), 0.5, 1.0) / window, self._factors)

    def __call__(self, coefficients: Array) -> Array:
        grid, values = coefficients * self._factors, np.empty(len(self._points))
        for axis, size, mirror in zip(reversed(range(grid.ndim)), self._sizes, self._mirrors):
            grid = dct(grid, type=3, n=size, axis=axis).take(mirror, axis=axis)
        row, plane = self._strides[1:3].tolist()
        places = len(values), self._points, self._corners, self._weights
        loops("noise/scattered.c", grid.ndim).run("interpolate", *places, grid, row, plane, values)
        return values
