"""Tables of text: a matrix, a list that may wrap, or a row for each cell."""

import math
import re
from dataclasses import replace

import numpy as np

from ...model.grid import Grid
from ...runtime.arrays import Array
from ...runtime.errors import notice
from .columns import Columns, by_coordinates
from .coordinates import axis_named
from .delimited import Cells, cells_of_text
from .labels import from_edges, is_numbering, is_row_label, with_numbers_as_labels
from .npy import plain_grid
from .source import Rows, Source, choose_column, to_number

_ROW = re.compile(r"i?row", re.I)


def read(source: Source) -> Grid:
    """The grid in a plain text file."""
    return from_cells(source, cells_of_text(source))


def from_cells(source: Source, given: Cells) -> Grid:
    """The grid in a table."""
    spec = source.spec
    count = math.prod(spec.shape) if spec.shape else None
    if spec.file.lower().endswith(".ref") and "y" not in spec.flip:
        notice(f'{spec.file}: the first row is read as the south. If it is a MODFLOW array, add flip = ["y"].')
    trimmed = _without_margins(given)
    cells = with_numbers_as_labels(source, trimmed)
    grid = _from_labelled(source, given, _without_ragged_notes(cells), count)
    return grid if cells is trimmed else replace(grid, read_differently=True)


def _from_labelled(source: Source, given: Cells, cells: Cells, count: int | None) -> Grid:
    """The grid in a table whose header is known. `count` is the number of cells in `shape`."""
    spec = source.spec
    rows, width = cells.rows, len(cells.rows[0][1])
    padded = not all(rows[-1][1][-1:]) and count == sum(len(_without_empty_end(row)) for _, row in rows) != len(rows)
    if padded or any(len(row) != width for _, row in rows):
        return _wrapped(source, replace(cells, rows=[(i, _without_empty_end(row)) for i, row in rows]), count)
    if abs(len(cells.names) - width) == 1 and {0, 1} <= set(map(axis_named, cells.names)) and count is None:
        raise source.error(
            rows[0][0],
            f"this row has {width} value(s), but the header has {len(cells.names)} names. Correct the header.",
        )
    names = cells.names if len(cells.names) == width else [""] * width
    if not any(names) and (grid := from_edges(source, cells)):
        return grid
    labelled = any(names) and is_row_label(names[0]) and width > 1
    columns = Columns(source, names, rows, cells.comma, labelled)
    fills_shape = count == len(rows) * (width - labelled) != len(rows)
    if not (fills_shape and not any(names)) and (grid := by_coordinates(columns, "table")):
        return grid
    named = any(names) and not is_numbering(names, labelled)
    if not fills_shape and (len(rows) == count or spec.column is not None or (named and count is None)):
        return _column(cells, columns)
    return _matrix(source, given, cells, count, labelled)


def _column(cells: Cells, columns: Columns) -> Grid:
    """One column of a table that has a row for each cell."""
    source, spec, chosen = columns.source, columns.source.spec, columns.chosen()
    if any(map(_ROW.fullmatch, columns.names)) and spec.shape and not spec.flip and spec.transpose is None:
        notice(
            f"{spec.file}: its values are read in order from the lowest y. If row 1 is the north, as in MODFLOW, "
            'add flip = ["y"]. Otherwise set transpose = false, which confirms the order.'
        )
    grid = _in_order(source, cells, columns.numbers(chosen), "table")
    before = [k for k in columns.candidates() if k < chosen]
    if spec.shape or len(before) < 2:
        return grid
    pairs = [[to_number(row[k], cells.comma) for k in before[:2]] for _, row in cells.rows]
    return replace(grid, possible_points=_as_points(source, np.array(pairs, dtype=float)))


def _as_points(source: Source, pairs: Array) -> Array | None:
    """Two columns, if they could be scattered points and the case says nothing of a grid."""
    spec = source.spec
    if spec.shape or spec.flip or spec.size or spec.transpose is not None or not np.isfinite(pairs).all():
        return None
    if len(pairs) < 3 or not np.ptp(pairs, axis=0).all():
        return None
    return pairs if 2 * len(np.unique(pairs, axis=0)) > len(pairs) else None


def _without_empty_end(row: list[str]) -> list[str]:
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


def _without_margins(cells: Cells) -> Cells:
    """The table without the columns on either side that have no name and no value."""
    rows = [row for _, row in cells.rows]
    header = _without_empty_end(cells.names) if sum(map(bool, cells.names)) > 1 else []
    end = max(1, *(len(_without_empty_end(row)) for row in rows))
    if end < len(header) <= min(map(len, rows)):
        end = len(header)
    start = 0
    while start < end - 1 and not any(row[start] for row in (header, *rows) if len(row) > start):
        start += 1
    names = _without_empty_end(cells.names)[start:]  # a title that is padded with empty cells becomes too short
    if not start and end == max(map(len, rows)):
        return replace(cells, names=names)
    return replace(cells, names=names, rows=[(i, row[start:end]) for i, row in cells.rows])


def _without_ragged_notes(cells: Cells) -> Cells:
    """The table, with a last column of notes as one cell in each row, though it be absent or have several words."""
    width = len(cells.names)
    if width < 2 or all(len(row) == width for _, row in cells.rows):
        return cells
    notes = [row[width - 1] for _, row in cells.rows if len(row) >= width and row[width - 1]]
    if not notes or not all(map(Columns.is_note, notes)) or any(len(row) < width - 1 for _, row in cells.rows):
        return cells
    return replace(cells, rows=[(i, [*row[: width - 1], " ".join(row[width - 1 :])]) for i, row in cells.rows])


def _wrapped(source: Source, cells: Cells, count: int | None) -> Grid:
    """A list whose rows differ in length."""
    values = source.numbers(cells.rows, cells.comma)
    if len(values) != count:
        width = len(cells.rows[0][1])
        line, row = next((item for item in cells.rows if len(item[1]) != width), cells.rows[-1])
        shape = list(source.spec.shape or ())
        fix = f"The {len(values):,} values do not fill shape {shape}." if count else "If rows wrap, add shape."
        raise source.error(line, f"this row has {len(row)} value(s), and the first has {width}. {fix}")
    choose_column(source.spec, [""], [values])
    return _in_order(source, cells, values, "list")


def _matrix(source: Source, given: Cells, cells: Cells, count: int | None, labelled: bool) -> Grid:
    """A matrix, in which an empty cell is no data. Whole empty rows and columns count if `shape` needs them."""
    rows = [(i, row[1:]) for i, row in cells.rows] if labelled else cells.rows
    if count not in (None, len(rows) * len(rows[0][1])):
        for wide in (rows, given.rows):
            framed = sorted(wide + [(i, [""] * len(wide[0][1])) for i in given.empty_rows])
            rows = next((form for form in (framed, wide) if sum(len(row) for _, row in form) == count), rows)
    elif count is None and not labelled:
        _refuse_doubtful_matrix(source, given, rows)
    if any(len(row) != len(rows[0][1]) for _, row in rows):
        return _wrapped(source, replace(cells, rows=rows), count)
    values = source.numbers([(i, [cell or "nan" for cell in row]) for i, row in rows], cells.comma)
    matrix = np.reshape(values, (len(rows), -1))
    choose_column(source.spec, [""], [values])
    if 1 in matrix.shape:
        return replace(_in_order(source, cells, values, "list"), read_differently=labelled)
    grid = replace(_in_order(source, cells, matrix, "matrix"), read_differently=labelled)
    if matrix.shape[1] in (3, 4):
        grid = replace(grid, possible_points=_as_points(source, matrix[:, :2]))
    whole = max(matrix.shape[1], min(len(row) for _, row in given.rows)), len(rows) + len(given.empty_rows)
    if count is None and not labelled and whole != matrix.shape[::-1]:
        grid = replace(grid, shape_with_margins=whole[::-1] if source.spec.transpose else whole)
    return grid


def _refuse_doubtful_matrix(source: Source, given: Cells, rows: Rows) -> None:
    """Refuse a matrix with no `shape` whose cells can be read in another way."""
    matrix = [row for _, row in rows]
    if not all(map(all, matrix)):
        has_margins = bool(given.empty_rows) or len(given.rows[0][1]) > len(matrix[0])
        has_gaps = not all(map(any, zip(*matrix)))
        only_ends_are_short = all(map(all, matrix[1:-1])) and all(all(_without_empty_end(row)) for row in matrix)
        if has_margins or has_gaps or only_ends_are_short:
            raise source.error(None, "its empty cells may be no data, or only spacing. Add shape = [nx, ny].")


def _in_order(source: Source, cells: Cells, values: Array, format: str) -> Grid:
    spec = source.spec
    if values.ndim == 1 and not spec.shape:
        notice(f"{spec.file}: with no shape, its {len(values):,} values are laid along x.")
    return plain_grid(values, spec, f"{spec.file}, lines {cells.rows[0][0]} to {cells.rows[-1][0]}", format)
