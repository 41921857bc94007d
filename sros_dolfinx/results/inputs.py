"""What was read from each input file, for `check` and the summary."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..model.case import Case
from ..model.data import Boreholes, Files
from ..model.grid import Grid
from ..model.mesh_file import MeshFile
from ..model.schedule import Schedule, Timetable
from ..model.section import Entry, Section
from ..model.stored_fields import BoreholeFile, GridFile, MeshArray, StoredField
from ..readers.grids.repeats import without_marker
from ..runtime.arrays import Array
from ..runtime.errors import collect_notices, find_name
from ..runtime.tables import Table
from ..space.domain import Domain
from ..space.fields import Sampler
from ..space.simplices import spanned_axes
from ..space.stored_fields import grid_box

_COMMON = ("key", "file", "format", "shape", "position", "orientation", "range", "empty_cells")


def describe_inputs(case: Case, files: Files, domain: Domain) -> list[Table]:
    """An entry of strict JSON for each use of a file in the case. `docs/check.md` describes its keys."""
    whole = domain.whole[0] if domain.whole else domain
    with collect_notices():  # they are dropped, since the set-up gives the same ones
        return [dict.fromkeys(_COMMON) | entry for entry in _entries(case, files, whole)]


def _entries(case: Case, files: Files, whole: Domain) -> Iterator[Table]:
    sampler = Sampler(whole, files)
    if files.mesh:
        yield {"key": "mesh.file", "file": case.mesh.file} | _mesh(files.mesh, whole)
    for key, value in _walk("", case):
        if isinstance(value, GridFile):
            yield {"key": key, "file": value.file} | _grid(key, value, files.grids[value], sampler)
        elif isinstance(value, MeshArray) and files.mesh:
            yield {"key": key, "file": case.mesh.file} | _array(key, value, files.mesh, sampler)
        elif isinstance(value, BoreholeFile):
            yield {"key": key, "file": value.file} | _boreholes(files.boreholes[value])
        elif isinstance(value, Schedule) and value.file:
            yield {"key": key, "file": value.file} | _schedule(files.schedules[value])


def _walk(key: str, value: Entry) -> Iterator[tuple[str, Entry]]:
    """A value and every value inside it, with their keys."""
    yield key, value
    if isinstance(value, Section | Mapping):
        for name, item in dict(value).items():
            yield from _walk(f"{key}.{name}" if key else name, item)
    elif isinstance(value, tuple | list):
        for index, item in enumerate(value):
            yield from _walk(f"{key}[{index}]", item)


def _mesh(mesh: MeshFile, domain: Domain) -> Table:
    axes = spanned_axes(mesh)
    return {
        "format": mesh.format,
        "shape": [domain.size, len(domain.cells)],
        "position": domain.bounds.T.tolist(),
        "orientation": ", ".join(
            f"the file's {'xyz'[old]} is {'xyz'[new]}" for new, old in enumerate(axes) if new != old
        )
        or "the file's own axes",
        "arrays": sorted(domain.point_arrays | domain.cell_arrays),
    }


def _array(key: str, field: MeshArray, mesh: MeshFile, sampler: Sampler) -> Table:
    domain = sampler.domain
    arrays = domain.point_arrays | domain.cell_arrays
    name = find_name(field.array, arrays, f"{key}.array", "array of the mesh file")
    owners = "cells" if name in domain.cell_arrays else "nodes"
    return _values(key, field, arrays[name], sampler, by_row=True) | {
        "format": f'{mesh.format}, array "{name}" on {owners}',
        "shape": list(arrays[name].shape),
        "position": domain.bounds.T.tolist(),
        "orientation": "as the mesh",
        "time_step": mesh.time_steps.get(name),
    }


def _schedule(table: Timetable) -> Table:
    return {
        "format": "CSV schedule",
        "shape": [len(table.times)],
        "range": _range(np.array(table.values)),
        "empty_cells": 0,  # a schedule with a gap is refused
        "times": [table.times[0], table.times[-1]],
    }


def _boreholes(table: Boreholes) -> Table:
    names = [*"xyz"[: table.points.shape[1]], "the value"]
    return {
        "format": "table of points",
        "shape": [len(table.values)],
        "position": np.column_stack([table.points.min(axis=0), table.points.max(axis=0)]).tolist(),
        "orientation": ", ".join(f"{name} from {column}" for name, column in zip(names, table.columns)),
        "range": _range(table.values),
    }


def _grid(key: str, field: GridFile, grid: Grid, sampler: Sampler) -> Table:
    low, size, source = grid_box(key, field, grid, sampler.domain)
    corners = np.array([low, low + size])
    flips = f"flipped in {' and '.join(sorted(set(field.flip)))}" if field.flip else ""
    return _values(key, field, grid.values, sampler, by_row=False) | {
        "format": grid.format,
        "shape": list(grid.values.shape),
        "position": corners.T.tolist(),
        "position_from": source,
        "orientation": ", then ".join(filter(None, [grid.orientation, flips])),
        "read_otherwise_by_format_1": grid.read_differently,
    }


def _values(key: str, field: StoredField, stored: Array, sampler: Sampler, by_row: bool) -> Table:
    """The range and the gaps of a file's values. With `by_row`, a row holds the components of one cell."""
    empty = np.isnan(without_marker(stored, field.nodata))
    return {
        "range": _range(stored[~empty]),
        "empty_cells": int((empty.reshape(len(empty), -1).any(axis=1) if by_row else empty).sum()),
        "range_on_mesh": _range(sampler.on_cells(key, field)),
    }


def _range(values: Array) -> list[float] | None:
    finite = values[np.isfinite(values)]
    return [float(finite.min()), float(finite.max())] if finite.size else None
