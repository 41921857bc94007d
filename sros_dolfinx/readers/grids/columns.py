"""Tables with a row for each cell: which column holds the values, and which hold coordinates."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ...model.grid import Grid
from ...runtime.arrays import Array
from ...runtime.errors import InputError
from .coordinates import Lattice, coordinate_columns, from_points, is_depth, is_height_of_a_map, without_second_flip
from .source import Rows, Source, choose, to_number

_NOTES = re.compile(r"(note|comment|remark)s?", re.I)
_OLD_LABELS = re.compile(r"Unnamed: 0(\.\d+)?")  # of a table that pandas read and wrote again


@dataclass(frozen=True)
class Columns:
    """Rows of equal length under their names. With `labelled`, the first column only labels the rows."""

    source: Source
    names: list[str]
    rows: Rows
    comma: bool
    labelled: bool = False

    @staticmethod
    def is_note(cell: str) -> bool:
        """Whether a cell is a word, and not a number with a slip in it."""
        return cell.lstrip('"')[:1].isalpha() and to_number(cell) is None

    def numbers(self, column: int) -> Array:
        """A column's values. An empty cell is no data."""
        try:
            return self.source.numbers([(0, [row[column] or "nan" for _, row in self.rows])], self.comma)
        except InputError:  # again by rows, which is slower, to name the line
            return self.source.numbers([(i, [row[column] or "nan"]) for i, row in self.rows], self.comma)

    def candidates(self, axes: Collection[int] = ()) -> list[int]:
        """The columns that may hold the values: not labels, notes or the coordinates in `axes`."""
        others = (k for k in range(self.labelled, len(self.names)) if k not in axes)
        return [k for k in others if not (self._holds_notes(k) or _OLD_LABELS.fullmatch(self.names[k]))]

    def chosen(self, axes: Collection[int] = ()) -> int:
        """The column of the values. `column` may be left out if only one can be meant."""
        if self.source.spec.column is None and (found := self.candidates(axes)):
            first, *others = ([row[k] for _, row in self.rows] for k in found)
            if all(other == first for other in others):
                return found[0]
        return choose(self.source.spec, "column", self.names, "column")

    def _holds_notes(self, column: int) -> bool:
        cells = [row[column] for _, row in self.rows if row[column]]
        if not cells:
            return bool(_NOTES.fullmatch(self.names[column]))
        if not self.names[column] or any(re.fullmatch(r"[-+.,\de]*\d\.?", cell, re.I) for cell in cells):
            return False
        return 2 * sum(map(self.is_note, cells)) > len(cells) or bool(_NOTES.fullmatch(self.names[column]))


def by_coordinates(columns: Columns, format: str) -> Grid | None:
    """The grid that a table's coordinates give, or None if its rows are to be read in order."""
    source, names, spec = columns.source, columns.names, columns.source.spec
    chosen = None if spec.column is None else columns.chosen()
    axes = coordinate_columns(source, names, chosen)
    if chosen is None and axes and not columns.candidates(axes.values()):
        del axes[max(axes)]  # as in GDAL's X Y Z, whose Z is the value
    points = {axis: columns.numbers(k) for axis, k in axes.items()}
    if 2 in axes and is_depth(names[axes[2]]):
        points[2] = -points[2]
    if is_height_of_a_map(points):
        del axes[2], points[2]
    spanned = [names[k].lower() for axis, k in axes.items() if axis < 2 or len(np.unique(points[2])) > 1]
    plain = bool(axes) and set(spanned) <= {"x", "y", "z"} and format == "table"
    if axes and not plain and _are_other_quantities(points, spec.shape):
        axes = {}
    if not axes:
        axes = _unnamed_axes(columns, chosen)
        points = {axis: columns.numbers(k) for axis, k in axes.items()}
    if not axes:
        return None
    in_order = spec.shape and math.prod(spec.shape) == len(columns.rows) and spec.transpose is not None
    if in_order and not plain and Lattice.of(list(points.values())).filled != 1:
        return None
    values = columns.numbers(columns.chosen(axes.values()))
    grid = from_points(source, points, values, [line for line, _ in columns.rows], f"{format} with coordinates")
    return grid if plain else without_second_flip(grid, source, points)


def _are_other_quantities(points: dict[int, Array], shape: tuple[int, ...] | None) -> bool:
    """Whether columns with the names of axes are too few to place the rows, as is a lone Y for a logarithm."""
    if len(points) < sum(count > 1 for count in shape or ()):
        return True
    return (len(points) == 1 or 0 not in points) and Lattice.of(list(points.values())).filled != 1


def _unnamed_axes(columns: Columns, chosen: int | None) -> dict[int, int]:
    """The first columns, if no name marks them as coordinates and yet they fill a grid, as in an XYZ file."""
    source, spec, first = columns.source, columns.source.spec, int(columns.labelled)
    width, headless = len(columns.names) - first, not any(map(str.strip, columns.names))
    if headless and width > 2 and spec.file.lower().removesuffix(".gz").endswith(".xyz"):
        return {axis: axis for axis in range(2 if width == 3 or chosen == 2 else 3)}
    if spec.transpose is not None or (headless and width > 4 and chosen is None):
        return {}
    for dimension in (2, 3):
        axes = {axis: first + axis for axis in range(dimension)}
        if width > dimension and chosen not in axes.values() and (lattice := _lattice_of(columns, axes)):
            break
    else:
        return {}
    steps = [np.count_nonzero(np.diff(index)) for index in lattice.indices]
    if headless and steps == sorted(steps, reverse=True) and len(columns.rows) > 4:
        return axes
    fastest_first = np.argsort(steps)[::-1]
    order = np.lexsort([lattice.indices[axis] for axis in fastest_first])
    rising = bool((np.diff(order) == 1).all())
    counts = [lattice.shape[axis] for axis in fastest_first]
    if counts == [n for n in spec.shape or () if n > 1] and (rising or spec.flip):
        return {}
    raise source.error(
        columns.rows[0][0],
        f"its first {dimension} columns look like coordinates. If they are, name them "
        f"{', '.join('xyz'[:dimension])} in a header. If not, set transpose = false to read the values in order.",
    )


def _lattice_of(columns: Columns, axes: dict[int, int]) -> Lattice | None:
    try:
        points = [columns.numbers(k) for k in axes.values()]
    except InputError:
        return None
    if not np.isfinite(points).all():
        return None
    lattice = Lattice.of(points)
    exact = lattice.filled == 1 and lattice.first_repeat() is None
    in_runs = any(np.count_nonzero(np.diff(index)) < count for index, count in zip(lattice.indices, lattice.shape))
    nearly = in_runs and len(columns.rows) > 6 and lattice.filled <= 1.25 and not lattice.is_scattered()
    return lattice if min(lattice.shape) > 1 and (exact or nearly) else None
