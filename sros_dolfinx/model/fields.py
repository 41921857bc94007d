"""The ways to give a coefficient that varies in space."""

from collections.abc import Iterator, Mapping
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from ..runtime.errors import choices
from .expressions.functions import Formula
from .formulas import formula
from .random_fields import Gaussian, LogNormal, RandomField
from .section import (
    ByName,
    Entry,
    Section,
    is_list,
    listed,
    lower_keys,
    misfit,
)
from .stored_fields import GridArray, GridFile, MeshArray, StoredField

type FieldValue = Formula | RandomField | StoredField | Regions | tuple[FieldValue | None, ...]


def scalar_field(value: Entry) -> FieldValue:
    """Check a field."""
    if isinstance(value, RandomField | StoredField | Regions):
        return value
    if _is_numeric_array(value):
        return GridArray(values=value)
    if not isinstance(value, Mapping):
        return formula("xyz", (1,))(value)
    table = lower_keys(value)
    kinds: dict[str, type[StoredField | Regions]] = {
        "file": GridFile,
        "array": MeshArray,
        "values": GridArray,
        "regions": Regions,
    }
    laws: dict[str, type[RandomField]] = {"lognormal": LogNormal, "gaussian": Gaussian}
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


def tensor_field(value: Entry) -> FieldValue:
    """Check a field, a list of fields (a diagonal or a vector), or a list of such lists (a matrix)."""
    if not _is_components(value):
        return scalar_field(value)
    if all(_is_components(row) and getattr(row, "ndim", 1) == 1 for row in value):
        return listed(listed(scalar_field, len(value), len(value)))(value)
    return listed(scalar_field)(value)


def _is_numeric_array(value: Entry) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 0 and value.dtype.kind not in "OUS"


def _is_components(value: Entry) -> bool:
    """Whether this lists components. An array of numbers does so if it has the shape of a vector or a tensor."""
    if _is_numeric_array(value):
        return value.shape in ((1,), (2,), (3,), (1, 1), (2, 2), (3, 3))
    return is_list(value)


Field = Annotated[Entry, PlainValidator(scalar_field)]
TensorField = Annotated[Entry, PlainValidator(tensor_field)]


class Regions(Section):
    """A field for each named region of the mesh. Where regions overlap, the later one holds."""

    regions: Annotated[dict[str, TensorField], ByName]


def parts(field: FieldValue | None) -> Iterator[FieldValue | None]:
    """The simple fields that a field is made of."""
    if isinstance(field, tuple | Regions):
        for part in field.regions.values() if isinstance(field, Regions) else field:
            yield from parts(part)
    else:
        yield field


def per_sample(*fields: FieldValue | None) -> bool:
    """Whether any of the fields is drawn or read anew for each sample."""
    return has_stack(fields) or any(isinstance(part, RandomField) and part.per_sample for part in parts(fields))


def has_stack(field: FieldValue | None) -> bool:
    """Whether some part of a field has a file for each sample."""
    return any(isinstance(part, GridFile) and part.is_stack for part in parts(field))
