"""What `run` returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from ..ensemble.columns import species_columns
from ..ensemble.tally import Tally
from ..model.case import Case
from ..runtime.arrays import Array
from ..runtime.errors import InputError
from ..runtime.tables import Table
from ..space.domain import Domain
from .statistics import frame_statistics, well_statistics

if TYPE_CHECKING:
    from dolfinx.fem import Function


@dataclass(frozen=True)
class Result:
    """The statistics of an ensemble, the same on every rank.

    Attributes:
        summary: The contents of summary.json.
        times: The times of the frames, from 0 to the end.
        probes: `time`, and `mean`, `standard_error`, `q05` and `q95` with shape (times, probes).
    """

    summary: Table = field(repr=False)
    times: Array = field(repr=False)
    probes: dict[str, Array] = field(repr=False)
    _case: Case = field(repr=False)
    _domain: Domain = field(repr=False)
    _tally: Tally = field(repr=False)

    def frame(self, index: int) -> dict[str, "Function"]:
        """The arrays of statistics.pvd at one of the `times`, as DOLFINx functions."""
        arrays = frame_statistics(self._case, self._tally, index)
        return {name: self._domain.function(values, name) for name, values in arrays.items()}

    @cached_property
    def wells(self) -> dict[str, Array]:
        """The same arrays as `probes`, with a column for each of the case's wells in their order."""
        return well_statistics(self._case, self._tally)

    @cached_property
    def _last(self) -> dict[str, "Function"]:
        return self.frame(-1)

    def _final(self, name: str) -> "Function":
        names = [column.prefix + name for column in species_columns(self._case)]
        if len(names) > 1:
            raise InputError(f'result.{name}: this case has several species. Use result.frame(-1)["{names[0]}"].')
        return self._last[names[0]]

    @property
    def mean(self) -> "Function":
        """The mean at the end time."""
        return self._final("mean")

    @property
    def variance(self) -> "Function":
        """The unbiased variance at the end time."""
        return self._final("variance")

    @property
    def standard_error(self) -> "Function":
        """The standard error of the mean at the end time."""
        return self._final("standard_error")

    @property
    def status(self) -> int:
        """The command line's exit status: 0, or 3 if samples failed."""
        return 3 if self._tally.failed else 0
