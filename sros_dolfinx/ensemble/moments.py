"""Streamed mean and variance."""

from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array


@dataclass
class Moments:
    """The count, the mean and the sum of squared deviations of some arrays, which have rows."""

    count: int
    mean: Array
    squares: Array

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Moments":
        """The moments of no samples."""
        return cls(0, np.zeros(shape), np.zeros(shape))

    def add(self, values: Array) -> None:
        """Take in one sample, by Welford's update."""
        self._absorb(1, values, None)

    def merge(self, other: "Moments") -> None:
        """Take in other samples, by the update of Chan, Golub and LeVeque."""
        if other.count:
            self._absorb(other.count, other.mean, other.squares)

    def _absorb(self, count: int, mean: Array, squares: Array | None) -> None:
        share = count / (self.count + count)
        rows = max(1, 30_000 // max(self.mean[0].size, 1))  # temporaries stay in the cache
        for start in range(0, len(self.mean), rows):
            part = slice(start, start + rows)
            delta = mean[part] - self.mean[part]
            step = share * delta
            self.mean[part] += step
            delta *= step
            delta *= self.count
            self.squares[part] += delta if squares is None else delta + squares[part]
        self.count += count

    def row(self, index: int) -> "Moments":
        """A copy of one row alone."""
        return Moments(self.count, self.mean[[index]], self.squares[[index]])

    def variance(self, row: int | slice = slice(None)) -> Array:
        """The unbiased variance, or 0 for a single sample."""
        return self.squares[row] / max(self.count - 1, 1)

    def standard_error(self, row: int | slice = slice(None)) -> Array:
        """The standard error of the mean."""
        return np.sqrt(self.variance(row) / max(self.count, 1))


@dataclass
class SquareMoments(Moments):
    """Each row has parts. The first is a linear map of u, and the second is that map of (u − origin)².

    An origin at the end of the range of u that is nearer 0 keeps the digits of a small variance on a large background.

    Attributes:
        products: For each row, the sum of the products of those two parts' deviations.
        origins: One for each row.
        constant: What the map makes of a u that is 1 everywhere.
    """

    products: Array
    origins: Array
    constant: Array

    def merge(self, other: Moments) -> None:
        assert isinstance(other, SquareMoments)
        origins = nearest_zero(np.array([self.origins, other.origins]), axis=0)
        self.move_origins(origins)
        other.move_origins(origins)
        weight = self.count * other.count / (self.count + other.count)
        for row, (own, others) in enumerate(zip(self.mean, other.mean)):
            self.products[row] += other.products[row] + weight * (others[0] - own[0]) * (others[1] - own[1])
        super().merge(other)

    def move_origins(self, origins: Array) -> None:
        """Become the moments about other origins, by (u − b)² = (u − a)² − 2 (b − a) (u − (a + b)/2)."""
        for row in np.flatnonzero(origins != self.origins):
            slope, middle = 2 * (origins[row] - self.origins[row]), (origins[row] + self.origins[row]) / 2
            self.mean[row, 1] -= slope * (self.mean[row, 0] - middle * self.constant)
            self.squares[row, 1] += slope * (slope * self.squares[row, 0] - 2 * self.products[row])
            self.products[row] -= slope * self.squares[row, 0]
        self.origins = origins

    def row(self, index: int) -> "SquareMoments":
        mean, squares, products = self.mean[[index]], self.squares[[index]], self.products[[index]]
        return SquareMoments(self.count, mean, squares, products, self.origins[[index]], self.constant)


def nearest_zero(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """The number that is nearest 0 in the range of the values."""
    return np.clip(0.0, values.min(axis=axis), values.max(axis=axis))
