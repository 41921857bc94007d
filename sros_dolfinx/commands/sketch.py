"""A case's mesh, named parts and fields as the plain arrays that `check --figure` draws."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from ..model.case import Case
from ..model.data import Files
from ..model.fields import FieldValue, Regions, parts, per_sample, scalar_field, tensor_field
from ..model.random_fields import RandomField
from ..model.section import Section
from ..model.stored_fields import StoredField
from ..pictures.inputs import Sketch
from ..runtime.arrays import Array, Indices
from ..space.domain import Domain
from ..space.fields import Sampler


def make_sketch(case: Case, files: Files, domain: Domain) -> Sketch:
    """The whole mesh, before any cells are left out, with the fields of sample 0."""
    sampler = Sampler(domain, files, case.ensemble.seed or 0)
    fields: dict[str, Array] = {}
    for key, field in _fields("", case):
        note = ", sample 0" if per_sample(field) else ""
        fields |= {key + name + note: values for name, values in _components(sampler.on_cells(key, field))}
    boundaries = _distinct({name: (part.facets, part.loose) for name, part in domain.boundaries.items()})
    regions = _distinct({name: (np.sort(cells),) for name, cells in domain.regions.items()})
    return Sketch(
        domain.points,
        domain.cells,
        domain.facet_nodes,
        domain.facet_cells,
        {name: (facets, nodes) for name, (facets, nodes) in boundaries.items()},
        {name: cells for name, (cells,) in regions.items()},
        fields,
    )


def _fields(prefix: str, table: Section) -> Iterator[tuple[str, FieldValue]]:
    """Each field of a table and of the tables in it that is more than a constant, with its key."""
    for name, value in table:
        if _holds_a_field(table, name):
            if not all(isinstance(part, float | None) for part in parts(value)) or isinstance(value, Regions):
                yield prefix + name, value
        elif isinstance(value, StoredField | RandomField | Regions):
            yield prefix + name, value
        elif isinstance(value, Section):
            yield from _fields(f"{prefix}{name}.", value)
        elif isinstance(value, dict):
            for label, item in value.items():
                yield from _fields(f"{prefix}{name}.{label}.", item) if isinstance(item, Section) else ()


def _holds_a_field(table: Section, name: str) -> bool:
    """Whether a key is declared as a `Field` or a `TensorField`, optional or not."""
    declared = type(table).model_fields[name]
    checks = [*declared.metadata, *(check for option in get_args(declared.annotation) for check in get_args(option))]
    return any(getattr(check, "func", None) in (scalar_field, tensor_field) for check in checks)


def _components(values: Array) -> Iterator[tuple[str, Array]]:
    """The scalar itself, or the components of a vector or symmetric matrix that are not zero everywhere."""
    if values.shape[1:] in ((4,), (9,)):
        values = values.reshape(len(values), -1, 2 if values.shape[1] == 4 else 3)
    for index in np.ndindex(values.shape[1:]):
        component = values[:, *index]
        if not index:
            yield "", component
        elif index[0] <= index[-1] < 3 and component.any():
            yield ", " + "".join("xyz"[axis] for axis in index), component


def _distinct(named: dict[str, tuple[Indices, ...]]) -> dict[str, tuple[Indices, ...]]:
    """The parts other than "everywhere", once each, under all the names that each has."""
    names: dict[tuple[bytes, ...], list[str]] = {}
    for name, members in named.items():
        if name != "everywhere" and any(map(len, members)):
            names.setdefault(tuple(rows.astype(np.int64).tobytes() for rows in members), []).append(name)
    return {" = ".join(same): named[same[0]] for same in names.values()}
