"""What the terms of a multilevel run add up to, with standard errors.

The mean of any function g of a path is the sum of the terms' means, because

    E g(finest) = E g(coarsest) + Σ E [g(level) − g(next coarser level)].

The terms have independent samples, so their squared standard errors add up too. A function such as u² or u > 0.2 is
taken at a level's own nodes and then interpolated. That is exact on the finest mesh, which is all that the sum needs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from ...model.case import Case
from ...runtime.arrays import Array, Mask
from ..accuracy import relative, restricted
from ..columns import Column, species_columns
from ..moments import SquareMoments, nearest_zero
from ..tally import Tally
from .hierarchy import Scale, Term, term_cost
from .sampling import feature_names

type Halves = tuple[Array, Array]  # a value for each sample of a term: on its level, and on the coarser one or 0

RESOLVED = 1e-12  # a spread or a change that is a smaller share of a value may be rounding alone
_ROUNDING = 1e-15  # the relative error of a sum of means
_UNSEEN = 2  # a term counts as if so many more samples had shown an event, as in Agresti and Coull's interval


class Sum(NamedTuple):
    """The estimate of one number.

    Attributes:
        variances: That of one sample of each term.
        unseen: Whether some term showed no spread, so that its variance is a guess.
    """

    mean: float
    error: float
    variances: Array
    unseen: bool = False

    @property
    def varies(self) -> bool:
        """Whether the samples differ by more than rounding."""
        return bool(np.sqrt(self.variances.sum()) > RESOLVED * abs(self.mean))


def _telescope(halves: list[Halves], jumps: Array) -> Sum:
    """The sum of the terms' means. Each term's error allows for `_UNSEEN` samples that differ by its jump."""
    counts, differences = np.array([len(fine) for fine, _ in halves]), [fine - coarse for fine, coarse in halves]
    variances = np.array([(values - values[0]).var(ddof=1) for values in differences]) + _UNSEEN * jumps**2 / counts
    mean = float(sum(values.mean() for values in differences))
    return Sum(mean, float(np.sqrt((variances / counts).sum())), variances, bool(jumps.any()))


def mean_of(halves: list[Halves]) -> Sum:
    """The mean of a number.

    If it varies in some term, then one in which it does not has missed a rare event, whose size is taken to be half the
    range of all values.
    """
    ranges = np.array([max(np.ptp(fine), np.ptp(coarse)) for fine, coarse in halves])
    values = np.concatenate([fine for fine, _ in halves])
    jump = float(np.ptp(values)) / 2 if ranges.max() > RESOLVED * np.abs(values).max() else 0.0
    return _telescope(halves, np.where(ranges <= 1e-9 * jump, jump, 0.0))


@dataclass(frozen=True)
class Estimate:
    """The statistics of a case from some terms, which run from fine to coarse and each have two samples or more."""

    case: Case
    scales: list[Scale]
    terms: list[Term]
    tally: Tally

    @cached_property
    def _columns(self) -> list[Column]:
        return species_columns(self.case)

    @cached_property
    def counts(self) -> Array:
        """The completed samples of each term."""
        name = f"{self._columns[0].prefix}field"
        return np.array([self.tally.moments[f"{term.name}/{name}"].count for term in self.terms])

    @cached_property
    def costs(self) -> Array:
        """That of one sample of each term."""
        return np.array([term_cost(self.scales, term) for term in self.terms])

    def _frame_moments(self, column: Column, frame: int) -> list[SquareMoments]:
        """Those of each term in one frame, all about the same origin."""
        moments = [self.tally.moments[f"{term.name}/{column.prefix}field"].row(frame) for term in self.terms]
        rows = cast(list[SquareMoments], moments)
        origins = nearest_zero(np.array([row.origins for row in rows]), axis=0)
        for row in rows:
            row.move_origins(origins)
        return rows

    def _on_finest(self, term: Term, row: SquareMoments) -> tuple[Array, Array, Array]:
        """A term's mean and variance of each feature, and its covariance of the first two, at the finest nodes."""
        onto = self.scales[term.depth].to_finest
        mean = onto.values @ row.mean[0, :, : onto.values.shape[1]].T
        variance = np.maximum(onto.variances @ row.variance(0).T, 0)
        return mean.T, variance.T, onto.variances @ row.products[0] / (row.count - 1)

    def frame(self, index: int) -> dict[str, Array]:
        """The nodal arrays of one frame."""
        frames = ((column.prefix, self._species_frame(column, index)) for column in self._columns)
        return {prefix + name: values for prefix, arrays in frames for name, values in arrays.items()}

    def _species_frame(self, column: Column, index: int) -> dict[str, Array]:
        names = feature_names(column)
        probabilities = np.array(["exceedance" in name for name in names])
        means, squared_errors = np.zeros((2, len(names), len(self.scales[0].volumes)))
        covariance, rows = np.zeros(means.shape[1]), self._frame_moments(column, index)
        for term, count, row in zip(self.terms, self.counts, rows):
            mean, variance, product = self._on_finest(term, row)
            variance[probabilities] += _UNSEEN / count
            means += mean
            squared_errors += variance / count
            covariance += product / count
        means[probabilities] = np.clip(means[probabilities], 0, 1)
        offset, square = means[0] - rows[0].origins[0], means[1]
        # The square of an estimated mean is too large by its squared error.
        variance = np.maximum(square - offset**2 + squared_errors[0], 0)
        # To first order, only the estimate of (u − origin)² − 2 offset u varies. Rounding adds to its error.
        variance_error = np.maximum(squared_errors[1] - 4 * offset * (covariance - offset * squared_errors[0]), 0)
        variance_error += (_ROUNDING * offset * means[0]) ** 2
        arrays = {"mean": means[0], "variance": variance, "standard_error": np.sqrt(squared_errors[0])}
        arrays |= dict(zip(names[2:], means[2:])) | {"standard_error_of_variance": np.sqrt(variance_error)}
        errors = zip(names[2:], np.sqrt(squared_errors[2:]))
        return arrays | {f"standard_error_of_{name}": error for name, error in errors}

    def curves(self) -> dict[str, Array]:
        """`mean` and `standard_error` at the probes and wells."""
        moments = [self.tally.moments[f"{term.name}/probes"] for term in self.terms]
        squared_error = np.sum([one.standard_error() ** 2 for one in moments], axis=0)
        return {"mean": np.sum([one.mean for one in moments], axis=0), "standard_error": np.sqrt(squared_error)}

    def budget(self) -> tuple[Array, Array] | None:
        """The mean of the mass budget's terms and the worst imbalance, if the scheme keeps a budget."""
        sums, maxima = self.tally.sums, self.tally.maxima
        if f"{self.terms[0].name}/budget" not in sums:
            return None
        means = [sums[f"{term.name}/budget"] / count for term, count in zip(self.terms, self.counts)]
        worst: Array = np.array([maxima[f"{term.name}/imbalance"] for term in self.terms]).max(axis=0)
        return np.sum(means, axis=0), worst

    @cached_property
    def _answers(self) -> list[Array]:
        answers = self.tally.answers
        return [np.array([answers[n] for n in sorted(filter(term.holds, answers))]) for term in self.terms]

    def values(self, name: str) -> list[Halves]:
        """A quantity in each term. An arrival that never comes is infinite."""
        count = len(self.case.quantities)
        place = list(self.case.quantities).index(name) - count
        return [(rows[:, place - count], rows[:, place]) for rows in self._answers]

    def capped(self, name: str) -> list[Halves]:
        """`values`, with the end time for an arrival that never comes."""
        return [(restricted(self.case, fine), restricted(self.case, coarse)) for fine, coarse in self.values(name)]

    @cached_property
    def quantities(self) -> dict[str, Sum]:
        """The mean of each quantity, with the end time for an arrival that never comes."""
        return {name: mean_of(self.capped(name)) for name in self.case.quantities}

    def _mapped(self, function: Callable[[Array], Array | Mask], values: list[Halves]) -> list[Halves]:
        """A function of a quantity. The coarsest level has no coarse half, which stays 0."""
        terms = zip(self.terms, values)
        return [
            (function(fine).astype(float), np.where(term.paired, function(coarse), 0.0))
            for term, (fine, coarse) in terms
        ]

    def quantity_variance(self, name: str) -> Sum:
        """The variance of a `capped` quantity."""
        found = self.quantities[name]
        squares = mean_of(self._mapped(lambda value: (value - found.mean) ** 2, self.capped(name)))
        return squares._replace(mean=max(squares.mean + found.error**2, 0.0))

    @cached_property
    def probabilities(self) -> dict[str, Sum]:
        """For each quantity with a threshold, the probability that it arrives, or else that it exceeds that."""
        found = {}
        for name, quantity in self.case.quantities.items():
            if quantity.threshold is not None:
                event = np.isfinite if quantity.take == "arrival" else partial(np.less, quantity.threshold)
                total = _telescope(self._mapped(event, self.values(name)), np.ones(len(self.terms)))
                found[name] = total._replace(mean=min(max(total.mean, 0.0), 1.0))
        return found

    @cached_property
    def fields(self) -> dict[str, Sum]:
        """For each species at the end time, the L² norms of its mean and standard error, and of each term's spread."""
        volumes, sums = self.scales[0].volumes, {}
        for column in self._columns:
            means, spreads, _ = zip(*map(self._on_finest, self.terms, self._frame_moments(column, -1)))
            size = np.sqrt(volumes @ sum(mean[0] for mean in means) ** 2)
            variances = np.array([volumes @ spread[0] for spread in spreads])
            sums[column.name] = Sum(float(size), float(np.sqrt((variances / self.counts).sum())), variances)
        return sums

    @cached_property
    def field_variances(self) -> Array:
        """For each term, the integral of the variance of its final state, over all species."""
        return np.sum([one.variances for one in self.fields.values()], axis=0)

    @property
    def standard_error(self) -> float:
        """The L² norm of the final mean's standard error, over all species."""
        return float(np.sqrt((self.field_variances / self.counts).sum()))

    @property
    def answers(self) -> dict[str, Sum]:
        """Each final mean and each quantity, under its name in words."""
        fields = {f"the final mean of {name}": one for name, one in self.fields.items()}
        return fields | {f"quantities.{name}": one for name, one in self.quantities.items()}

    def worst_relative_error(self) -> tuple[str, float]:
        """The largest relative error of any of the `answers`, and whose it is."""
        errors = {name: relative(one.error, one.mean) for name, one in self.answers.items()}
        return max(errors.items(), key=lambda item: item[1])
