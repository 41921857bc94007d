"""Values that change at given times and hold in between."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

from pydantic import PlainValidator

from .section import Check, Entry, FilePath, Section, is_list, listed, lower_keys, misfit, number
from .stored_fields import Choice, DecimalMark

_TYPED = ("times", "values")
_READ = ("file", "column", "time_column", "decimal")


def _numbers(value: Entry) -> tuple[float, ...]:
    if not is_list(value) or not len(value):
        raise ValueError("must be a list of numbers in brackets, such as [0.0, 365.0].")
    return listed(number, 1, len(value))(value)


_Numbers = Annotated[tuple[float, ...], PlainValidator(_numbers)]


class Schedule(Section):
    """Values that each hold from their time until the next: `times` and `values`, or a CSV `file`.

    Before the first time the value is 0.
    """

    times: _Numbers | None = None
    values: _Numbers | None = None
    file: FilePath | None = None
    column: Choice | None = None
    time_column: Choice | None = None
    decimal: DecimalMark | None = None

    def __init__(self, /, **entries: Entry) -> None:
        given = {key.lower() for key, value in entries.items() if value is not None}
        if "file" in given and "time_column" not in given:  # in `entries()`, this key tells it from a grid file
            entries["time_column"] = "time"
        super().__init__(**entries)

    def _check(self) -> None:
        for key in _TYPED if self.file else _READ:
            if getattr(self, key) is not None:
                raise misfit(key, getattr(self, key), "has no effect here. Give either times and values, or file.")
        if self.file:
            return
        if self.times is None or self.values is None:
            raise ValueError("a schedule needs times and values, or file.")
        if len(self.times) != len(self.values):
            raise misfit("values", list(self.values), f"must have one entry for each of the {len(self.times)} times.")
        for earlier, later in pairwise(self.times):
            if later <= earlier:
                raise misfit("times", list(self.times), f"must increase, but {later:g} follows {earlier:g}.")


@dataclass(frozen=True)
class Timetable:
    """The times and values of a schedule, whether it was typed or read from a file."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, t: float) -> float:
        """The value that holds from t on. Before the first time it is 0."""
        index = bisect_right(self.times, t)
        return self.values[index - 1] if index else 0.0

    def changes(self) -> list[float]:
        """The times after 0 at which the value changes."""
        steps = zip(self.times, pairwise((0.0, *self.values)))
        return [t for t, (before, after) in steps if t > 0 and before != after]


def scheduled[T](check: Check[T], grids: bool = False) -> Check[T | Schedule]:
    """A check that takes a schedule, or else whatever `check` takes.

    With `grids`, `check` takes grid files too. A table with `file` is then a schedule only if it has `time_column`.
    """
    marks = {*_TYPED, "time_column"} if grids else {*_TYPED, *_READ}

    def either(value: Entry) -> T | Schedule:
        if isinstance(value, Schedule):
            return value
        if isinstance(value, Mapping) and marks & (table := lower_keys(value)).keys():
            return Schedule(**table)
        return check(value)

    return either
