"""Values at scattered points, in a table of text or on an Excel sheet."""

import math
import re
from pathlib import Path

import numpy as np

from ..model.data import Boreholes
from ..model.stored_fields import BoreholeFile, GridFile
from ..runtime.arrays import Array, place
from ..runtime.errors import InputError, notice, shown
from .grids import workbook
from .grids.columns import Columns
from .grids.coordinates import axis_named, coordinate_columns
from .grids.delimited import Cells, cells_of_sheet, cells_of_text
from .grids.labels import is_row_label
from .grids.repeats import without_marker
from .grids.source import Rows, Source, choose, to_number, without_unit
from .text import decode, read_bytes

_CENSORED = re.compile(r"[<>≤≥].*|n\.? ?d\.?|b\.?d\.?l\.?|lo[dq]|(not|non)[ -]?detect(ed)?|[\d.,]+ ?U", re.I)
_LABEL = re.compile(
    r"date|year|(bore ?hole|bore|well|hole|bh|site|station|sample|point)?[ _-]?(id|n[or]\.?|number|name|#)?", re.I
)
_STATISTIC = re.compile(
    r"((grand )?total|sum|summe|(geo(metric)? ?)?mean|average|median|min(imum)?|max(imum)?):?", re.I
)


def read_boreholes(spec: BoreholeFile, dimension: int) -> Boreholes:
    """The points and values in a table, for a mesh of the given dimension."""
    columns = _read_columns(spec, dimension)
    *axes, value = chosen = _choose_columns(columns, spec, dimension)
    source = columns.source
    for line, row in columns.rows:
        _refuse_censored(source, line, [row[value]])
        if _STATISTIC.fullmatch(label := next(filter(None, row), "")):
            raise source.error(line, f"the row {shown(label)} is no borehole. Remove it.")
    values = without_marker(columns.numbers(value), spec.nodata)
    measured, lines = ~np.isnan(values), np.array([line for line, _ in columns.rows])
    if not measured.any():
        raise source.error(None, "no row has a value. Choose the column of the values with column.")
    if not measured.all():
        notice(f"{source.where(lines[~measured][0])}: {(~measured).sum():,} row(s) have no value, and are left out.")
    with np.errstate(over="ignore"):
        values = spec.scale * (10.0**values if spec.log10 else values)
    table = np.column_stack([*map(columns.numbers, axes), values])[measured]
    if not (finite := np.isfinite(table).all(axis=1)).all():
        cause = "a coordinate is missing, or a number is not finite. Correct or remove the row."
        raise source.error(lines[measured][finite.argmin()], cause)
    table, kept = _without_repeats(source, table, lines[measured].tolist())
    return Boreholes(table[:, :-1], table[:, -1], kept, tuple(columns.names[k] or f"column {k + 1}" for k in chosen))


def _read_columns(spec: BoreholeFile, dimension: int) -> Columns:
    path = Path(spec.file)
    keys = {"scale", "nodata", "file", "column", "sheet", "decimal"}
    as_grid = GridFile.model_construct(**{key: value for key, value in spec if key in keys})
    data = read_bytes(path)
    if workbook.matches(data):
        source, rows = Source(as_grid, ""), workbook.sheet_rows(data, as_grid)[1]
        cells = cells_of_sheet(source, rows)
    else:
        if spec.sheet is not None:
            raise InputError(f"{path}: sheet = {shown(spec.sheet)}, but this is no .xlsx workbook. Remove it.")
        source = Source(as_grid, decode(data, path))
        if not source.lines:
            raise InputError(f"{path}: the file is empty.")
        cells = cells_of_text(source)
        rows = [(line, _roughly_split(text)) for line, text in source.lines if line < cells.rows[0][0]]
    _refuse_lost_rows(source, [(line, row) for line, row in rows if line < cells.rows[0][0]], cells, dimension)
    return _aligned(source, cells)


def _roughly_split(text: str) -> list[str]:
    delimiter = next((mark for mark in ";\t|," if mark in text), None)
    return [cell.strip("\"' ") for cell in text.split(delimiter)]


def _is_number(cell: str) -> bool:
    value = to_number(cell.replace(",", "."))
    return value is not None and not math.isnan(value)


def _refuse_lost_rows(source: Source, titles: Rows, cells: Cells, dimension: int) -> None:
    """Refuse a first row of data that has passed for a title, because its value is a word."""
    width = len(cells.rows[0][1])
    for line, row in titles:
        is_comment = "".join(row).startswith(("#", "%", "!", "//", "--"))
        if not is_comment and abs(len(row) - width) < 2 and sum(map(_is_number, row)) >= max(dimension, 1):
            _refuse_censored(source, line, row)
            raise source.error(line, "this row has numbers, but is not like the rows below it. Correct or remove it.")


def _refuse_censored(source: Source, line: int, cells: list[str]) -> None:
    for cell in cells:
        if _CENSORED.fullmatch(cell.strip('"')):
            cause = "is a non-detect or a limit, and a field can honour only a measured value."
            raise source.error(line, f"{shown(cell)} {cause} Put a number in its place, or remove the row.")


def _aligned(source: Source, cells: Cells) -> Columns:
    """The rows at one length, under their headings."""
    names = [name.strip('"') for name in cells.names]
    headed = len(names) == len(cells.rows[0][1]) or any(axis_named(name) is not None for name in names)
    width = len(names) if headed else len(cells.rows[0][1])
    for line, row in cells.rows:
        if any(map(_is_number, row[width:])):
            raise source.error(line, f"this row has {len(row)} cells, and the table has {width}. Check its commas.")
    rows = [(line, (row + [""] * width)[:width]) for line, row in cells.rows]
    return Columns(source, names if headed else [""] * width, rows, cells.comma)


def _choose_columns(columns: Columns, spec: BoreholeFile, dimension: int) -> list[int]:
    """The column of each coordinate, and then that of the values."""
    source, names = columns.source, columns.names
    value = None if spec.column is None else choose(source.spec, "column", names, "column")
    numeric = [k for k in range(len(names)) if k != value and _may_hold_numbers(columns, k)]
    listed = ", ".join(f"{k} ({name})" if name else str(k) for k, name in enumerate(names, 1))
    if spec.coordinates:
        axes = [
            choose(source.spec.model_copy(update={"column": c}), "column", names, "column") for c in spec.coordinates
        ]
    else:
        axes = _axes_by_heading(source, names, value, dimension)
        if not axes and len(numeric) == dimension + (value is None):
            axes = numeric[:dimension]
    if len(set(axes) - {value}) != dimension or len(axes) != dimension:
        example = ", ".join(f'"{axis}"' for axis in ("east", "north", "level")[:dimension])
        raise source.error(
            None,
            f"the mesh is {dimension}D, so the table needs the columns {', '.join('xyz'[:dimension])} and a value. "
            f"Head them so, or name them as data = {{ file = ..., coordinates = [{example}] }}. It has {listed}.",
        )
    if value is not None:
        return [*axes, value]
    others = [k for k in numeric if k not in axes]
    others = [k for k in others if axis_named(names[k]) is None] or others  # on a map, z may be the value
    if len(others) != 1:
        cause = "several columns may hold the values" if others else "it has no column of values"
        raise source.error(None, f"{cause}. Choose one as data = {{ file = ..., column = ... }}, from {listed}.")
    return [*axes, *others]


def _may_hold_numbers(columns: Columns, column: int) -> bool:
    """Whether a column holds measurements, and not the boreholes' names, numbers or dates."""
    name = columns.names[column]
    if any(columns.names) and ((column == 0 and is_row_label(name)) or (name and _LABEL.fullmatch(name))):
        return False
    if name and not any(row[column] for _, row in columns.rows):
        return column in columns.candidates()  # so that no other column passes for values that were left empty
    return any(_is_number(row[column]) or _CENSORED.fullmatch(row[column]) for _, row in columns.rows)


def _axes_by_heading(source: Source, names: list[str], value: int | None, dimension: int) -> list[int]:
    """The columns that are headed as coordinates. On a 2D mesh, x and z are those of a vertical section."""
    initials = [without_unit(name).upper() for name in names]
    if {"E", "N"} <= set(initials) and all(axis_named(name) not in (0, 1) for name in names):
        names = [{"E": "x", "N": "y"}.get(initial, name) for initial, name in zip(initials, names)]
    named = coordinate_columns(source, names, value)
    return [named[axis] for axis in sorted(named)][:dimension]


def _without_repeats(source: Source, table: Array, lines: list[int]) -> tuple[Array, tuple[int, ...]]:
    """The rows and their lines, with a repeated row counted once. Two values at one point are refused."""
    first: dict[tuple[float, ...], int] = {}
    for index, (*point, value) in enumerate(table.tolist()):
        earlier = first.setdefault(tuple(point), index)
        if not math.isclose(value, table[earlier, -1], rel_tol=1e-9):
            raise source.error(
                lines[index],
                f"{place(np.array(point))} has the value {value:g} here, and {table[earlier, -1]:g} on line "
                f"{lines[earlier]}. A field has one value at a point. Keep one row, or put their mean in one.",
            )
    return table[list(first.values())], tuple(lines[index] for index in first.values())
