"""The labels around a matrix: the numbers that pandas gives rows and columns, or coordinates along its edges."""

import math
import re
from dataclasses import replace

import numpy as np

from ...model.grid import Grid
from .coordinates import axis_named, from_points
from .delimited import Cells
from .source import Source, choose_column, to_number


def is_row_label(name: str) -> bool:
    """Whether a first column of this name only labels the rows."""
    return name.lower() in ("", "unnamed: 0", "index")


def counts_from_zero(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2 and so on, as pandas writes them."""
    return bool(cells) and all(cell == str(number) for number, cell in enumerate(cells))


def is_numbering(names: list[str], labelled: bool) -> bool:
    """Whether a header only numbers the columns of a matrix, as pandas does, or as R does after its row names."""
    return counts_from_zero(names[labelled:]) or (labelled and names[1:] == [f"V{k}" for k in range(1, len(names))])


def with_numbers_as_labels(source: Source, cells: Cells) -> Cells:
    """The table, with a first row or column that only counts from 0 moved into the header.

    Such a column stays in the rows, under an empty name, so that `column` counts as it does in the file.
    """
    rows, spec = cells.rows, source.spec
    if len(rows) < 2 or len(cells.names) == len(rows[-1][1]) > 1:
        return cells
    (line, top), width = rows[0], len(rows[1][1])
    count = math.prod(spec.shape) if spec.shape else None
    if count == sum(len(row) for _, row in rows):
        return cells
    if len(top) == width - 1 and counts_from_zero(top) and counts_from_zero([row[0] for _, row in rows[1:]]):
        top = ["", *top]
    if len(top) == width and is_row_label(top[0]) and counts_from_zero(top[1:]):
        return replace(cells, names=top, rows=rows[1:])
    if any(len(row) != width for _, row in rows):
        return cells
    if counts_from_zero(top) and not (cells.names and width == 1):
        body = [cell for _, row in rows[1:] for cell in row]
        if count in (len(body), len(rows) - 1) if count else _are_labels(source, line, "row", top, body):
            return replace(cells, names=top, rows=rows[1:])
    if width > 1 and spec.column is None and counts_from_zero(side := [row[0] for _, row in rows]):
        body = [cell for _, row in rows for cell in row[1:]]
        if count == len(body) if count else _are_labels(source, line, "column", side, body):
            return replace(cells, names=["", *map(str, range(width - 1))])
    return cells


def _are_labels(source: Source, line: int, kind: str, counting: list[str], body: list[str]) -> bool:
    """Whether cells that count from 0 are labels, where no shape tells. pandas writes every real with a fraction."""
    reals, long = not any(re.fullmatch(r"[-+]?\d+", cell) for cell in body), len(counting) > 2
    if reals != long:
        raise source.error(
            line, f"the first {kind} counts from 0, so it may be values or the labels that pandas writes. Add shape."
        )
    return reals


def from_edges(source: Source, cells: Cells) -> Grid | None:
    """The grid of a matrix with coordinates in its first row and column, as a pivot table has. None for any other."""
    (line, (corner, *top)), *body = cells.rows
    shape = source.spec.shape
    number = to_number(corner, cells.comma)
    is_filler = number is not None and (number in (0, len(top)) or math.isnan(number))  # gnuplot writes the count
    if len(top) < 2 or len(body) < 2 or (number is not None and not is_filler):
        return None
    if shape and math.prod(shape) == (len(top) + 1) * (len(body) + 1):
        return None
    edges = [top, [row[0] for _, row in body]]
    across, down = (np.array([to_number(cell, cells.comma) for cell in edge], dtype=float) for edge in edges)
    if not all((np.diff(edge) > 0).all() or (np.diff(edge) < 0).all() for edge in (across, down)):
        return None
    if not corner or (is_filler and _only_edges_are_even(cells)):
        raise source.error(
            line,
            f"its corner is {corner or 'empty'}, so the first row and column may be coordinates or values. "
            "If the first column holds y or x, write that letter in the corner. If it holds values, add shape.",
        )
    if (axis := axis_named(re.split(r"[\\/]", corner)[0])) is None:
        return None
    values = source.numbers([(i, [cell or "nan" for cell in row[1:]]) for i, row in body], cells.comma)
    choose_column(source.spec, [""], [values])
    points = {axis: np.repeat(down, len(across)), int(axis == 0): np.tile(across, len(down))}
    return from_points(source, points, values, [i for i, _ in body for _ in top], "matrix with coordinates")


def _only_edges_are_even(cells: Cells) -> bool:
    """Whether the first row and column have equal steps, and the rest of the matrix does not carry them on."""
    matrix = np.array([[to_number(cell, cells.comma) for cell in row] for _, row in cells.rows], dtype=float)
    steps = np.diff(matrix[0, 1:]), np.diff(matrix[1:, 0])
    if max(map(len, steps)) < 2 or not all(np.allclose(step, step[0], rtol=0.01, atol=0) for step in steps):
        return False
    return not np.allclose(np.diff(matrix[:, 1:]), steps[0], rtol=0.01, atol=0)
