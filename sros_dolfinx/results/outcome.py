"""A finished ensemble, from which the summary, the warnings and the files are made."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

from ..ensemble.accuracy import field_errors, worst_relative_error
from ..ensemble.columns import species_columns
from ..ensemble.schedule import all_failed
from ..ensemble.tally import Tally
from ..ensemble.watch import frame_times
from ..model.case import Case
from ..runtime.arrays import Array
from ..runtime.tables import Table
from ..schemes.equation import Equation
from ..space.conditions import Account
from ..space.discretisation import Discretisation
from .answers import quantity_statistics
from .statistics import budget_tables, curve_statistics, frame_statistics, has_peaks
from .tables import Columns, run_tables


@dataclass(frozen=True)
class Outcome:
    """The samples of a case, added up.

    Attributes:
        budget_names: The entries of the mass budget.
        resumed: How many of the completed samples were found already done.
        replayed: The sample's number, if one was run alone.
    """

    problem: Discretisation
    equation: Equation
    tally: Tally
    budget_names: list[Account]
    resumed: int = 0
    replayed: int | None = None

    @property
    def case(self) -> Case:
        """The case, with its seed."""
        return self.problem.case

    @property
    def times(self) -> Array:
        """The times of the frames."""
        return frame_times(self.case)

    @cached_property
    def counted(self) -> Tally:
        """The samples that the statistics are made of, and those that failed."""
        return self.tally

    @cached_property
    def all_failed(self) -> bool:
        """Whether so many of the first samples failed that there are no statistics."""
        return all_failed(self.tally)

    @property
    def frames(self) -> Callable[[int], dict[str, Array]]:
        """Gives the nodal arrays of a frame. It can be pickled."""
        return partial(frame_statistics, self.case, self.tally)

    @cached_property
    def tables(self) -> dict[str, Columns]:
        """The columns of each CSV file."""
        return run_tables(self.case, self.tally, curve_statistics(self.tally))

    def quantities(self) -> Table:
        """The statistics of each quantity."""
        return quantity_statistics(self.case, self.tally)

    def mass_budget(self) -> Table | None:
        """The mean gains of mass, or None if the scheme keeps no budget."""
        tally = self.tally
        if "budget" not in tally.sums:
            return None
        means = tally.sums["budget"] / tally.completed
        return budget_tables(self.case, means, tally.maxima["imbalance"], self.budget_names)

    def failure_fix(self) -> str | None:
        """What to do about failed samples, if the way of sampling may be their cause."""
        return None

    def method_entries(self) -> Table:
        """What the way of sampling adds to the summary."""
        return {}

    def method_warnings(self) -> Iterator[str]:
        """The warnings that belong to the way of sampling."""
        if any(column.thresholds and not has_peaks(column, self.tally) for column in species_columns(self.case)):
            yield (
                "The maps peak_mean, ever_exceedance and arrival are left out, because an earlier release did not "
                "record them for this folder's samples. To get them, add --overwrite (overwrite=True in Python)."
            )

    @cached_property
    def final_errors(self) -> dict[str, tuple[float, float]]:
        """For each species, the L² norm of the final mean's standard error, and that over the norm of the mean."""
        return field_errors(self.problem, self.tally.moments["u"])

    @property
    def standard_error(self) -> float:
        """The L² norm of the final mean's standard error, over all species."""
        return math.hypot(*(error for error, _ in self.final_errors.values()))

    def worst_relative_error(self) -> tuple[str, float]:
        """The largest relative error of any final mean or quantity, and in words whose it is."""
        return worst_relative_error(self.problem, self.tally.moments["u"], self.tally.answers)

    @property
    def species_extremes(self) -> list[tuple[float, float]]:
        """The least and the greatest value of any step, for each species."""
        negated_lows, highs = self.tally.maxima["extremes"][:-1].reshape(2, -1).tolist()
        return [(0.0 - negated_low, high) for negated_low, high in zip(negated_lows, highs)]

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value of any step and species."""
        lows, highs = zip(*self.species_extremes)
        return min(lows), max(highs)

    @property
    def data_ranges(self) -> list[tuple[float, float]]:
        """For each species, the range of its initial values and of those that boundaries and sources impose."""
        ranges = []
        for species, (negated_low, high) in enumerate(self.tally.maxima["initial"].T.tolist()):
            least, greatest = self.problem.data_range(species)
            ranges.append((min(0.0 - negated_low, least), max(high, greatest)))
        return ranges

    @property
    def varied(self) -> bool:
        """Whether the samples differ. They do not where a noise or a random field has no variance."""
        return self.problem.random and (self.extremes == (0, 0) or bool(self.tally.moments["u"].squares.any()))

    @property
    def growth(self) -> float:
        """The largest −Δt f′ of any step."""
        return float(self.tally.maxima["extremes"][-1])

    @property
    def target_met(self) -> bool | None:
        """Whether `ensemble.target_error` was reached, if it applies."""
        target = self.case.ensemble.target_error
        if target is None or self.replayed is not None:
            return None
        return self.tally.completed > 1 and self.standard_error < target
