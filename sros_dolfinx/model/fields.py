"""The ways to give a coefficient that varies in space."""

import os
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator

from ..errors import choices
from .functions import argument_count, is_ufl
from .parser import parse
from .section import (
    ByName,
    Counts,
    Lengths,
    NonNegative,
    Number,
    Point,
    Positive,
    Section,
    Seed,
    Switch,
    is_list,
    listed,
    lower_keys,
    misfit,
    number,
    one_of,
    whole,
)


def formula(variables: str, arguments: tuple[int, ...], ufl: bool = True) -> Callable[[Any], Any]:
    """A check for a number, an expression in `variables`, or a callable with so many `arguments`."""

    def check(value: Any) -> Any:
        if isinstance(value, str):
            tree = parse(value, variables)
            return tree if isinstance(tree, float) else value
        if is_ufl(value):
            if not ufl:
                raise ValueError("cannot be a UFL expression. Give text, or a function of NumPy arrays.")
            return value
        if callable(value):
            if argument_count(value) not in arguments:
                raise ValueError(f"the function must take {' or '.join(map(str, arguments))} argument(s).")
            return value
        if is_list(value) or isinstance(value, Mapping):
            raise ValueError(f"must be one number, or an expression in {', '.join(variables)} in quotes.")
        return number(value)

    return check


def _path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value):
        raise ValueError("must be a path in quotes.")
    if any(ord(character) < 32 for character in str(value)):
        raise ValueError("a backslash in double quotes is an escape. Type the path with forward slashes.")
    return os.fspath(value)


def _column(value: Any) -> int | str:
    return value if isinstance(value, str) else whole(1)(value)


FilePath = Annotated[Any, PlainValidator(_path)]


class RandomField(Section):
    """A Gaussian field with covariance exp(−r/length), or the Matérn one of another smoothness."""

    length: Lengths
    smoothness: Positive = 0.5
    seed: Seed = 0
    per_sample: Switch = False

    def _as_value(self) -> dict[str, Any]:
        return {self._table: self.entries()}


class LogNormal(RandomField):
    """A random field whose natural logarithm is Gaussian."""

    _table: ClassVar[str] = "lognormal"
    geometric_mean: Positive = 1.0
    log_variance: NonNegative = 1.0


class Gaussian(RandomField):
    """A Gaussian random field."""

    _table: ClassVar[str] = "gaussian"
    mean: Number = 0.0
    variance: NonNegative = 1.0


class StoredField(Section):
    """Values from a file, which become scale × value, or scale × 10^value with `log10`."""

    scale: Number = 1.0
    log10: Switch = False
    nodata: Number | None = None


class MeshArray(StoredField):
    """A point or cell array of the mesh file."""

    array: str


class GridFile(StoredField):
    """A regular grid of cell values in a file."""

    file: FilePath
    shape: Counts | None = None
    column: Annotated[Any, PlainValidator(_column)] | None = None
    flip: Annotated[Any, PlainValidator(listed(one_of("x", "y", "z"), least=0, bare=True))] = ()
    transpose: Switch | None = None
    decimal: Annotated[str, PlainValidator(one_of(".", ","))] | None = None
    origin: Point | None = None
    size: Lengths | None = None


def scalar_field(value: Any) -> Any:
    """Check a field."""
    if isinstance(value, RandomField | StoredField | Regions):
        return value
    if not isinstance(value, Mapping):
        return formula("xyz", (1,))(value)
    table = lower_keys(value)
    kinds: dict[str, type[Section]] = {"file": GridFile, "array": MeshArray, "regions": Regions}
    laws: dict[str, type[Section]] = {"lognormal": LogNormal, "gaussian": Gaussian}
    for name, kind in kinds.items():
        if name in table:
            return kind(**table)
    for name, law in laws.items():
        if name in table:
            for other in table.keys() - {name}:
                raise misfit(other, table[other], f"unknown key here. The keys of {name} go inside its table.")
            if not isinstance(table[name], Mapping):
                raise misfit(name, table[name], "must be a table, such as { length = 0.2 }.")
            return law(**table[name])
    raise ValueError(f"is no kind of field. {choices(next(iter(table), ''), [*kinds, *laws])}")


def tensor_field(value: Any) -> Any:
    """Check a field, a list of fields (a diagonal or a vector), or a list of such lists (a matrix)."""
    if not is_list(value):
        return scalar_field(value)
    if all(map(is_list, value)):
        return listed(listed(scalar_field, len(value), len(value)))(value)
    return listed(scalar_field)(value)


Field = Annotated[Any, PlainValidator(scalar_field)]
TensorField = Annotated[Any, PlainValidator(tensor_field)]


class Regions(Section):
    """A field for each named region of the mesh. Where regions overlap, the later one holds."""

    regions: Annotated[dict[str, TensorField], ByName]


def parts(field: Any) -> Iterator[Any]:
    """The simple fields that a field is made of."""
    if isinstance(field, tuple | Regions):
        for part in field.regions.values() if isinstance(field, Regions) else field:
            yield from parts(part)
    else:
        yield field


def per_sample(*fields: Any) -> bool:
    """Whether any of the fields is drawn anew for each sample."""
    return any(isinstance(part, RandomField) and part.per_sample for part in parts(fields))
