"""Fields whose values are in a file."""

from typing import Annotated

from pydantic import PlainValidator

from .section import Counts, Entry, FilePath, Lengths, Number, Point, Section, Switch, listed, one_of, whole


def _column(value: Entry) -> int | str:
    return value if isinstance(value, str) else whole(1)(value)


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
    column: Annotated[int | str, PlainValidator(_column)] | None = None
    flip: Annotated[tuple[str, ...], PlainValidator(listed(one_of("x", "y", "z"), least=0, bare=True))] = ()
    transpose: Switch | None = None
    decimal: Annotated[str, PlainValidator(one_of(".", ","))] | None = None
    origin: Point | None = None
    size: Lengths | None = None
