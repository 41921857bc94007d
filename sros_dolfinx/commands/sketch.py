"""A case's mesh, named parts and fields as the plain arrays that `check --figure` draws."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import get_args

import numpy as np
from pydantic import PlainValidator

from ..model.case import Case
from ..model.data import Files
from ..model.fields import FieldValue, Regions, parts, per_sample
from ..model.parameter_rules import field_parameters
from ..model.parameters import varying_parameters
from ..model.schedule import Schedule
from ..model.section import Section
from ..pictures.inputs import Sketch
from ..runtime.arrays import Array, Indices
from ..space.domain import Domain
from ..space.fields import Sampler
from ..space.parameter_fields import ParameterField


def make_sketch(case: Case, files: Files, domain: Domain) -> Sketch:
    """The whole mesh, before any cells are left out, with the fields of sample 0."""
    sampler = Sampler(domain, files, case.ensemble.seed or 0)
    fields: dict[str, Array] = {}
    case = case.realised({}, lambda name, field: ParameterField(name, field, sampler, sampler))
    named = [(f"parameters.{name}", case.parameters[name]) for name in field_parameters(case)]
    for key, field in [*named, *_fields("", case.model_copy(update={"parameters": {}}))]:
        note = ", sample 0" * per_sample(field) + ", median draws" * bool(varying_parameters(field))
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
        if _takes_a_field(table, name) and not isinstance(value, Schedule):
            if isinstance(value, Regions) or not all(isinstance(part, float | None) for part in parts(value)):
                yield prefix + name, value
        elif isinstance(value, Section):
            yield from _fields(f"{prefix}{name}.", value)
        elif isinstance(value, dict):
            for label, item in value.items():
                yield from _fields(f"{prefix}{name}.{label}.", item) if isinstance(item, Section) else ()


def _takes_a_field(table: Section, name: str) -> bool:
    """Whether a key's own check accepts values by region, as that of a field does and that of a formula does not."""
    declared = type(table).model_fields[name]
    checks = [*declared.metadata, *(check for option in get_args(declared.annotation) for check in get_args(option))]
    for check in checks:
        with suppress(ValueError):
            if isinstance(check, PlainValidator) and isinstance(check.func({"regions": {}}), Regions):  # type: ignore[call-arg]
                return True
    return False


def _components(values: Array) -> Iterator[tuple[str, Array]]:
    """The scalar itself, or the components of a vector or symmetric matrix that are not zero everywhere."""
    if values.shape[1:] in ((4,), (9,)):  # a matrix in a mesh file is a row
        values = values.reshape(len(values), -1, math.isqrt(values.shape[1]))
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
