"""A finished ensemble, from which the summary, the warnings and the files are made."""

from dataclasses import dataclass
from functools import cached_property

from ..ensemble.accuracy import l2_error
from ..ensemble.tally import Tally
from ..ensemble.watch import frame_times
from ..model.case import Case
from ..runtime.arrays import Array
from ..schemes.equation import Equation
from ..space.conditions import Account
from ..space.discretisation import Discretisation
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
    def tables(self) -> dict[str, Columns]:
        """The columns of each CSV file."""
        return run_tables(self.case, self.tally)

    @cached_property
    def standard_error(self) -> float:
        """The L² norm of the final mean's standard error."""
        return l2_error(self.problem, self.tally.moments["u"])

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
