"""Fields whose values are in a file or an array."""

import hashlib
import re
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from ..runtime.arrays import Array
from .section import (
    Count,
    Counts,
    Entry,
    FilePath,
    Lengths,
    Number,
    Point,
    Section,
    Switch,
    listed,
    misfit,
    one_of,
    whole,
)

_SAMPLE = re.compile(r"\{sample(?: *\+ *(?P<first>\d{1,9}))?(?::(?P<width>0?\d?)d?)?\}", re.I)


def _name_or_number(value: Entry) -> int | str:
    return value if isinstance(value, str) else whole(1)(value)


Choice = Annotated[int | str, PlainValidator(_name_or_number)]
DecimalMark = Annotated[str, PlainValidator(one_of(".", ","))]


class FrozenArray(str):
    """A read-only array that is also the text of its shape and digest.

    A case can therefore be hashed, compared, recorded and resumed by the array's contents.
    """

    array: Array


def _frozen_array(value: Entry) -> FrozenArray:
    if isinstance(value, FrozenArray):
        return value
    if isinstance(value, str):
        raise ValueError("must be an array. A result folder records only the digest of one, so pass it again.")
    given = np.ma.asarray(value)
    if given.dtype.kind not in "biuf" or not given.size or not 1 <= given.ndim <= 3:
        raise ValueError(f"it holds {given.dtype} with shape {given.shape}. Give a 1D to 3D array of real numbers.")
    array = np.ma.filled(given.astype(float), np.nan)
    array[np.isnan(array)] = np.nan  # NaN has many bit patterns
    array.flags.writeable = False
    digest = hashlib.sha256(array.tobytes()).hexdigest()[:16]
    frozen = FrozenArray(f"array of {' x '.join(map(str, array.shape))}, contents {digest}")
    frozen.array = array
    return frozen


class StoredField(Section):
    """Stored values, which become scale × value, or scale × 10^value with `log10`."""

    scale: Number = 1.0
    log10: Switch = False
    nodata: Number | None = None


class MeshArray(StoredField):
    """A point or cell array of the mesh file."""

    array: str


class GridField(StoredField):
    """A grid of cell values, with the keys that lay it on the mesh."""

    shape: Counts | None = None
    flip: Annotated[tuple[str, ...], PlainValidator(listed(one_of("x", "y", "z"), least=0, bare=True))] = ()
    transpose: Switch | None = None
    origin: Point | None = None
    size: Lengths | None = None


class GridFile(GridField):
    """A grid of cell values in a file. With `{sample}` in its name, it is a stack with a file for each sample."""

    file: FilePath
    column: Choice | None = None
    sheet: Choice | None = None
    realisation: Count | None = None
    decimal: DecimalMark | None = None

    def _check(self) -> None:
        if re.search(r"\{sample\b", _SAMPLE.sub("", self.file), re.I):
            raise misfit("file", self.file, "write the sample's number as {sample}, {sample:03d} or {sample+1}.")

    @property
    def is_stack(self) -> bool:
        """Whether each sample has a file of its own."""
        return bool(_SAMPLE.search(self.file))

    def of_sample(self, sample: int) -> "GridFile":
        """The one file that a sample reads."""
        file = _SAMPLE.sub(lambda found: format(sample + int(found["first"] or 0), found["width"] or ""), self.file)
        return self.model_copy(update={"file": file})


class BoreholeFile(StoredField):
    """A table of values that were measured at points."""

    file: FilePath
    column: Choice | None = None
    coordinates: Annotated[tuple[int | str, ...], PlainValidator(listed(_name_or_number, bare=True))] | None = None
    sheet: Choice | None = None
    decimal: DecimalMark | None = None


class GridArray(GridField):
    """A grid of cell values in a NumPy array, indexed [z, y, x]."""

    values: Annotated[FrozenArray, PlainValidator(_frozen_array)]
