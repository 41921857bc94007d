"""Reactions and noise as rates with a stoichiometry.

Concentrations have shape (species, points), and a Jacobian (species, species, points). The single u is one species,
consumed by one reaction.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array, Indices
from .rates import Rate

type Points = Indices | slice
type Instants = Sequence[tuple[float, float]]  # the weights and times of a mean over time
ALL = slice(None)


@dataclass(frozen=True)
class Process:
    """A reaction, or a term of the noise.

    Attributes:
        change: For each species that it changes, the gain of concentration per unit of its rate, at each point.
        exhausts: Whether a step can make it take more of a species than there is.
    """

    rate: Rate
    change: dict[int, Array | float]
    exhausts: bool = True

    def amplitude(
        self, x: Array, instants: Instants, c: Array, with_slopes: bool = False
    ) -> tuple[Array, dict[int, Array]]:
        """The rate as the amplitude of a noise, and its derivatives if asked. Over several instants, variances add."""
        found = [self.rate.with_slopes(x, t, c) if with_slopes else (self.rate(x, t, c), {}) for _, t in instants]
        if len(found) == 1:
            return found[0]
        weighted = [(weight * value, value, slopes) for (weight, _), (value, slopes) in zip(instants, found)]
        b = np.copysign(np.sqrt(sum(part * value for part, value, _ in weighted)), sum(part for part, _, _ in weighted))
        return b, {s: sum(part * slopes[s] for part, _, slopes in weighted) / b for s in found[0][1]}

    def change_at(self, points: Points) -> dict[int, Array | float]:
        """`change` at some of the points."""
        return {s: gain[points] if isinstance(gain, np.ndarray) else gain for s, gain in self.change.items()}


class Sum:
    """An array whose rows are sums of products. A row's first term is written, which saves two passes over it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._values, self._begun = np.empty(shape), set[int | tuple[int, int]]()

    def add(self, row: int | tuple[int, int], factor: Array | float, values: Array) -> None:
        """Add factor × values to a row."""
        if row in self._begun:
            self._values[row] += factor * values
        else:
            np.multiply(factor, values, out=self._values[row])
            self._begun.add(row)

    def total(self) -> Array:
        """The array so far."""
        if len(self._begun) * self._values.shape[-1] < self._values.size:
            for row in np.ndindex(self._values.shape[:-1]):
                if (row if len(row) > 1 else row[0]) not in self._begun:
                    self._values[row] = 0
        return self._values


class Kinetics:
    """f, the rate at which the reactions consume each species, and its Jacobian.

    Attributes:
        exhausts: Whether any reaction can take more than there is.
        groups: The sets of species that exchange mass with each other.
    """

    def __init__(self, reactions: Sequence[Process], x: Array, species: int) -> None:
        self._reactions, self._x = reactions, x
        self.exhausts = any(reaction.exhausts for reaction in reactions)
        groups = [{s} for s in range(species)]
        for reaction in reactions:
            joined = set().union(*(group for group in groups if not group.isdisjoint(reaction.change)))
            groups = [group for group in groups if group.isdisjoint(joined)] + [joined] * bool(joined)
        self.groups = [sorted(group) for group in groups]

    def __call__(self, instants: Instants, c: Array) -> Array:
        f = Sum(c.shape)
        for weight, t in instants:
            for reaction in self._reactions:
                rate = reaction.rate(self._x, t, c)
                for species, gain in reaction.change.items():
                    f.add(species, -weight * gain, rate)
        return f.total()

    def with_jacobian(
        self, instants: Instants, c: Array, trace: Array | None = None, points: Points = ALL
    ) -> tuple[Array, Array]:
        """f and its Jacobian, with `c` given at `points`.

        With `trace`, a small concentration for each species, reactions fade out below it: see `_fading`.
        """
        x = self._x[:, points]
        f, jacobian = Sum(c.shape), Sum((len(c), *c.shape))
        for weight, t in instants:
            for reaction in self._reactions:
                change = reaction.change_at(points)
                if trace is not None and reaction.exhausts:
                    rate, slopes = _fading(reaction.rate, change, x, t, c, trace)
                else:
                    rate, slopes = reaction.rate.with_slopes(x, t, c)
                for species, gain in change.items():
                    f.add(species, -weight * gain, rate)
                    for other, slope in slopes.items():
                        jacobian.add((species, other), -weight * gain, slope)
        return f.total(), jacobian.total()


def _fading(
    law: Rate, change: dict[int, Array | float], x: Array, t: float, c: Array, trace: Array
) -> tuple[Array, dict[int, Array]]:
    """A rate that is scaled by the species that runs out, with its derivatives.

    Below `trace` the rate is the secant through 0, and below 0 it runs backwards. So its slope is finite, it has no
    pole, and it always pulls what it consumes towards 0, whether the law is Monod's, u^0.7 or of zero order.
    """
    rate, slopes = law.with_slopes(x, t, np.maximum(np.abs(c), trace[:, None]))
    supply = np.ones(c.shape)
    for species, gain in change.items():
        supply[species] = np.where(gain * rate < 0, np.clip(c[species] / trace[species], -1, 1), 1.0)
    scarcest, factor = supply.argmin(axis=0), supply.min(axis=0)
    factor[(supply < 0).sum(axis=0) > 1] = 0  # running backwards for two species at once has no stable end
    rate = np.broadcast_to(rate, factor.shape)
    slopes = {s: np.where(np.abs(c[s]) > trace[s], slope * np.sign(c[s]) * factor, 0.0) for s, slope in slopes.items()}
    for species in change:
        fades = (scarcest == species) & (np.abs(supply[species]) < 1) & (factor == supply[species])
        slopes[species] = slopes.get(species, 0.0) + fades * rate / trace[species]
    return rate * factor, slopes


def times(matrices: Array, vectors: Array) -> Array:
    """The product of a (species, species) matrix and a vector at each point."""
    return matrices[0] * vectors if len(vectors) == 1 else np.einsum("abq,bq->aq", matrices, vectors)


def diagonal_of(matrices: Array) -> Array:
    """A view of the diagonal of a (species, species) matrix at each point."""
    return matrices[0] if len(matrices) == 1 else np.einsum("aaq->aq", matrices)


def magnitudes(*states: Array) -> Array:
    """The largest size of each species in some states."""
    return np.max([np.abs(state).max(axis=1) for state in states], axis=0)
