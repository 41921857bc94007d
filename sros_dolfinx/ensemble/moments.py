"""Streamed mean and variance."""

from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array


@dataclass
class Moments:
    """The count, the mean and the sum of squared deviations of some arrays, which have rows.

    If each row has several parts, `products` may hold the sum of the products of the first two parts' deviations.
    """

    count: int
    mean: Array
    squares: Array
    products: Array | None = None

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Moments":
        """The moments of no samples."""
        return cls(0, np.zeros(shape), np.zeros(shape))

    def add(self, values: Array) -> None:
        """Take in one sample, by Welford's update."""
        self._absorb(1, values, None)

    def merge(self, other: "Moments") -> None:
        """Take in other samples, by the update of Chan, Golub and LeVeque."""
        if self.products is not None and other.products is not None:
            weight = self.count * other.count / (self.count + other.count)
            for row, (own, others) in enumerate(zip(self.mean, other.mean)):
                self.products[row] += other.products[row] + weight * (others[0] - own[0]) * (others[1] - own[1])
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

    def last_row(self) -> "Moments":
        """A copy of the last row alone."""
        products = None if self.products is None else self.products[-1:].copy()
        return Moments(self.count, self.mean[-1:].copy(), self.squares[-1:].copy(), products)

    def variance(self, row: int | slice = slice(None)) -> Array:
        """The unbiased variance, or 0 for a single sample."""
        return self.squares[row] / max(self.count - 1, 1)

    def standard_error(self, row: int | slice = slice(None)) -> Array:
        """The standard error of the mean."""
        return np.sqrt(self.variance(row) / max(self.count, 1))
