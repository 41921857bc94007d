"""The numbers of a finished ensemble. `commands.result` adds the ways to show them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..runtime.arrays import Array
from ..runtime.errors import InputError, bad, choices
from ..runtime.tables import Table
from ..space.domain import Domain
from .tables import Columns

if TYPE_CHECKING:
    from dolfinx.fem import Function

TABLES = ("probes", "wells", "quantities")
_CURVE_STATISTICS = ("mean", "standard_error", "q05", "q95")


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The statistics of an ensemble, the same on every rank.

    Attributes:
        summary: The contents of summary.json.
        times: The times of the frames, from 0 to the end.
    """

    summary: Table
    times: Array
    _tables: Mapping[str, Columns]
    _arrays: Callable[[int], Mapping[str, Array]]
    _domain: Callable[[], Domain]

    @property
    def _species(self) -> list[str]:
        return list(self.summary["case"].get("species") or ())

    def frame(self, index: int) -> dict[str, "Function"]:
        """The arrays of statistics.pvd at one of the `times`, as DOLFINx functions."""
        return {name: self._domain().function(values, name) for name, values in self._arrays(index).items()}

    def table(self, name: str) -> Columns:
        """The columns of probes.csv, wells.csv or quantities.csv, as `pandas.DataFrame` takes them.

        The name is "probes", "wells" or "quantities". The table is empty if the case has none.
        """
        if name not in TABLES:
            raise bad("table", name, f"is not known. {choices(str(name), TABLES)}")
        return {heading: values.copy() for heading, values in self._tables.get(name, {}).items()}

    def _curves(self, name: str) -> dict[str, Array]:
        if not (table := self.table(name)):
            return {}
        times, prefixes = np.unique(table["time"]), [f"{species}_" for species in self._species] or [""]
        curves = {"time": times}
        for index, prefix in enumerate(prefixes):
            for key in filter(table.__contains__, _CURVE_STATISTICS):
                curves[prefix + key] = table[key].reshape(-1, len(prefixes), len(times))[:, index].T
        return curves

    @cached_property
    def probes(self) -> dict[str, Array]:
        """`time`, and `mean`, `standard_error`, `q05` and `q95` with shape (times, probes); `pce_mean` with species.

        A run with `ensemble.levels` has no quantiles.
        """
        return self._curves("probes")

    @cached_property
    def wells(self) -> dict[str, Array]:
        """The same arrays as `probes`, with a column for each of the case's wells in their order."""
        return self._curves("wells")

    @cached_property
    def quantities(self) -> Columns:
        """`sample`, each drawn parameter and each quantity, with a value for each completed sample.

        In a run with `ensemble.levels`, these are only the few samples on the case's own mesh.
        """
        return self.table("quantities")

    @cached_property
    def _last(self) -> dict[str, "Function"]:
        return self.frame(-1)

    def _final(self, name: str) -> "Function":
        names = [f"{species}_{name}" for species in self._species] or [name]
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
        return 3 if self.summary["samples"]["failed"] else 0
