"""Equilibrium sorption. The equation is for the total c + σ(c), with σ the sorbed mass over the retardation."""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.errors import bad
from .kinetics import ALL, Points
from .rates import ExpressionRate

_ITERATIONS = 100
_LEAST = 1e-300


class Isotherm:
    """σ of one species at the nodes. Below 0 it is continued as an odd function."""

    def __init__(self, key: str, source: str, name: str, x: Array, factor: Array) -> None:
        self._key, self._source, self._x, self._factor = key, source, x, factor
        self._law = ExpressionRate(source, [name], x)

    def check(self, largest: float) -> None:
        """Refuse an isotherm that is not 0 at 0, or does not increase up to the largest value of the data."""
        last = np.zeros(1)
        for level in np.r_[0, np.geomspace(1e-6, 1, 13) * largest].tolist():
            value = self._law(self._x, 0.0, np.full((1, len(self._factor)), level))
            if level == 0 and value.any():
                raise bad(self._key, self._source, "must be 0 at a concentration of 0.")
            if not (np.isfinite(value) & (value >= last * (1 - 1e-12))).all():
                raise bad(self._key, self._source, f"must be finite and increasing, and is not up to {level:.3g}.")
            last = value

    def __call__(self, c: Array, points: Points = ALL) -> Array:
        return np.sign(c) * self._law(self._x[:, points], 0.0, np.abs(c)[None]) * self._factor[points]

    def slope(self, c: Array, trace: float, points: Points = ALL) -> Array:
        """σ′, taken at `trace` for smaller concentrations, as Freundlich's is infinite at 0."""
        slopes = self._law.with_slopes(self._x[:, points], 0.0, np.maximum(np.abs(c), trace)[None])[1]
        return slopes.get(0, 0.0) * self._factor[points]

    def dissolved(self, total: Array, guess: Array) -> Array:
        """The c with c + σ(c) = total, by Newton's method on the logarithms, within a bracket that it narrows."""
        size = np.abs(total)
        c = np.where((guess > _LEAST) & (guess < size), guess, size)
        points = np.flatnonzero(size > _LEAST)
        low, high = np.full(len(points), _LEAST), size[points]
        for _ in range(_ITERATIONS):
            now = c[points]
            reached = now + self(now, points)
            excess = np.log(reached / size[points])
            going = ~(np.abs(excess) <= 2e-15) & (high > low * (1 + 1e-15))
            if not going.any():
                break
            points, now, reached, excess = points[going], now[going], reached[going], excess[going]
            short = (excess < 0) & (reached > 0)
            low, high = np.where(short, now, low[going]), np.where(short, high[going], now)
            step = now * np.exp(-excess * reached / (now * (1 + self.slope(now, _LEAST, points))))
            c[points] = np.where((step > low) & (step < high), step, np.sqrt(low) * np.sqrt(high))
        return np.sign(total) * c


class Sorption:
    """The isotherms of all species. With none, a total is the concentration itself."""

    def __init__(self, isotherms: dict[int, Isotherm]) -> None:
        self.isotherms = isotherms

    def __bool__(self) -> bool:
        return bool(self.isotherms)

    def sorbed(self, c: Array, points: Points = ALL) -> Array:
        """σ(c)."""
        values = np.zeros(c.shape)
        for species, isotherm in self.isotherms.items():
            values[species] = isotherm(c[species], points)
        return values

    def slopes(self, c: Array, trace: Array, points: Points = ALL) -> Array:
        """σ′(c)."""
        values = np.zeros(c.shape)
        for species, isotherm in self.isotherms.items():
            values[species] = isotherm.slope(c[species], trace[species], points)
        return values

    def total(self, c: Array) -> Array:
        """c + σ(c)."""
        return c + self.sorbed(c) if self.isotherms else c

    def dissolved(self, total: Array, guess: Array) -> Array:
        """The inverse of `total`."""
        c = total.copy() if self.isotherms else total
        for species, isotherm in self.isotherms.items():
            c[species] = isotherm.dissolved(total[species], np.abs(guess[species]))
        return c
