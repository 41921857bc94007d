"""The base of every table in a case: frozen, checked, and with errors that name key, value and fix."""

import math
import numbers
import os
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError

from ..runtime.errors import InputError, choices, shown
from ..runtime.tables import Table
from .expressions.scope import Parametric, ParametricCount, parametric_number

type Entry = Any  # a value as the user gave it, before it is checked
type Check[T] = Callable[[Entry], T]  # returns the value in its own type, or raises ValueError

_PLAIN = {type(None), bool, int, float, str}  # most values of a case, which a search need not look into
_MISPLACED = {
    "flow.flux": "Write flow.inflow, which is positive into the domain.",
    "flow.per_sample": "Put per_sample inside the lognormal table.",
    "time.dt": "Give time.end and time.steps.",
    "keyword": 'Choose an Eclipse keyword with column = "PERMX".',
}


class Misfit(InputError):
    """A wrong entry, whose key grows as the error rises through the tables around it."""

    def __init__(self, path: tuple[str, ...], rest: str) -> None:
        super().__init__(path, rest)
        self.path, self.rest = path, rest

    def __str__(self) -> str:
        return ".".join(self.path).replace(".[", "[") + self.rest


def misfit(key: str, value: object, cause: str) -> Misfit:
    """The error for a value whose key is relative to the table being checked."""
    return Misfit(tuple(key.split(".")) if key else (), f" = {shown(value)}: {cause}")


def lower_keys(table: Mapping[Entry, Entry]) -> Table:
    """A table with its keys in lower case."""
    lowered = {str(key).lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise ValueError("a key appears twice, in different letter case. Keep one.")
    return lowered


class Section(BaseModel):
    """One table of a case."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)
    _table: ClassVar[str] = ""

    def __init__(self, /, **entries: Entry) -> None:
        try:
            entries = lower_keys(entries)
            self._refuse_unknown(entries)
            super().__init__(**entries)
            self._check()
        except ValueError as error:
            inner = _translate(error)
            raise Misfit((self._table, *inner.path) if self._table else inner.path, inner.rest) from None

    def _check(self) -> None:
        """Check what concerns several keys at once."""

    def _refuse_unknown(self, entries: Table) -> None:
        known = type(self).model_fields
        for key, value in entries.items():
            if key not in known:
                hint = _MISPLACED.get(f"{self._table}.{key}") or _MISPLACED.get(key) or choices(key, known)
                raise misfit(key, value, f"unknown key. {hint}")

    def entries(self) -> Table:
        """This table as a case file would hold it, defaults included."""
        return {name: as_table(value) for name, value in self if value is not None}

    def _as_value(self) -> Table:
        return self.entries()


def as_table(value: Entry) -> Entry:
    """A value as nested dicts and lists. Parameters return to their names, and Python objects stay as they are."""
    if isinstance(value, Parametric):
        return value.text
    if isinstance(value, Section):
        return value._as_value()
    if isinstance(value, dict):
        return {key: as_table(item) for key, item in value.items()}
    return [as_table(item) for item in value] if isinstance(value, tuple | list) else value


def find_values[T](kind: type[T], key: str, value: object) -> Iterator[tuple[str, T]]:
    """Every value of some type inside a value, with its dotted key."""
    found: list[tuple[str, T]] = []
    _search(kind, key, value, found)
    return iter(found)


def _search[T](kind: type[T], key: str, value: object, found: list[tuple[str, T]]) -> None:
    if isinstance(value, kind):
        found.append((key, value))
    elif isinstance(value, tuple | list):
        for item in value:
            _search(kind, key, item, found)
    elif isinstance(value, dict | Section):
        for name, item in (value if isinstance(value, dict) else vars(value)).items():
            if type(item) not in _PLAIN or type(item) is kind:
                _search(kind, f"{key}.{name}", item, found)


def _translate(error: ValueError) -> Misfit:
    if not isinstance(error, ValidationError):
        return error if isinstance(error, Misfit) else Misfit((), f": {error}")
    first = error.errors()[0]
    path = tuple(str(part) for part in first["loc"] if part != "[key]")
    inner = first.get("ctx", {}).get("error")
    if isinstance(inner, Misfit):
        return Misfit(path + inner.path[inner.path[:1] == path[-1:] :], inner.rest)
    if first["type"] == "missing":
        return Misfit(path, " is missing. Add it.")
    if first["type"] in ("model_type", "dict_type"):
        inner = "must be a table, such as { key = value }."
    return Misfit(path, f" = {shown(first['input'])}: {inner or first['msg'] + '.'}")


def number(value: Entry, infinite: bool = False) -> float:
    """A real number, or an expression of parameters that gives one."""
    if isinstance(value, str) and (evaluated := parametric_number(value)) is not None:
        return evaluated
    if isinstance(value, Parametric) and isinstance(value, float):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        if isinstance(value, str) and re.fullmatch(r"[-+]?[\d.,]+([ed][-+]?\d+)?", value, re.IGNORECASE):
            raise ValueError(f"must be a number. Type {value.lower().replace(',', '.').replace('d', 'e')}, unquoted.")
        raise ValueError("must be a number, such as 1.0.")
    result = math.inf if isinstance(value, int) and abs(value) > 1e308 else float(value)
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise ValueError("must be a number other than nan." if infinite else "must be a finite number.")
    return result


def positive(value: Entry) -> float:
    """A number above 0."""
    if (result := number(value)) <= 0:
        raise ValueError("must be greater than 0.")
    return result


def non_negative(value: Entry) -> float:
    """A number from 0 up."""
    if (result := number(value)) < 0:
        raise ValueError("must be 0 or more.")
    return result


def whole(least: int, most: int = 10**9) -> Check[int]:
    """A check for a whole number in a range."""

    def check(value: Entry) -> int:
        if isinstance(value, str) and (evaluated := parametric_number(value)) is not None:
            return ParametricCount(least if math.isnan(evaluated) else check(evaluated)).written_as(evaluated)
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (real and least <= value <= most and value == int(value)):
            raise ValueError(f"must be a whole number from {least} to {most:,}{', unquoted' * isinstance(value, str)}.")
        return value if isinstance(value, ParametricCount) else int(value)

    return check


def is_list(value: Entry) -> bool:
    """Whether this is a list, a tuple or an array."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def listed[T](item: Check[T], least: int = 1, most: int = 3, bare: bool = False) -> Check[tuple[T, ...]]:
    """A check for a list. With `bare`, one item may stand without brackets."""

    def check(value: Entry) -> tuple[T, ...]:
        if bare and not is_list(value):
            return (item(value),)
        if not is_list(value) or not least <= len(value) <= most:
            count = least if least == most else f"{least} to {most}"
            raise ValueError(f"must be a list of {count} entries in brackets, with decimal points in its numbers.")
        try:
            return tuple(item(entry) for entry in value)
        except Misfit:
            raise
        except ValueError as error:
            raise ValueError(f"an entry is wrong: {error}") from None

    return check


def one_of(*names: str) -> Check[str]:
    """A check for one of some words, in any letter case."""

    def check(value: Entry) -> str:
        if not isinstance(value, str) or value.lower() not in names:
            raise ValueError(f"is not known. {choices(str(value), names)}")
        return value.lower()

    return check


def _switch(value: Entry) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError("must be true or false.")
    return bool(value)


def _path(value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value):
        raise ValueError("must be a path in quotes.")
    if any(ord(character) < 32 for character in str(value)):
        raise ValueError("a backslash in double quotes is an escape. Type the path with forward slashes.")
    return os.fspath(value)


def _names(table: Entry) -> Entry:
    return {str(key): value for key, value in table.items()} if isinstance(table, Mapping) else table


Number = Annotated[float, PlainValidator(number)]
Positive = Annotated[float, PlainValidator(positive)]
NonNegative = Annotated[float, PlainValidator(non_negative)]
Count = Annotated[int, PlainValidator(whole(1))]
Seed = Annotated[int, PlainValidator(whole(0, 2**63 - 1))]
Switch = Annotated[bool, PlainValidator(_switch)]
Lengths = Annotated[tuple[float, ...], PlainValidator(listed(positive, bare=True))]
Counts = Annotated[tuple[int, ...], PlainValidator(listed(whole(1), bare=True))]
Point = Annotated[tuple[float, ...], PlainValidator(listed(number, bare=True))]
FilePath = Annotated[str, PlainValidator(_path)]
ByName = BeforeValidator(_names)  # physical numbers are names too


def per_axis[T](key: str, values: tuple[T, ...], dimension: int) -> tuple[T, ...]:
    """One value for each axis, from one for all or one each."""
    if len(values) not in (1, dimension):
        raise misfit(key, list(values), f"the mesh is {dimension}D. Give one value, or one for each axis.")
    return values * (dimension // len(values))
