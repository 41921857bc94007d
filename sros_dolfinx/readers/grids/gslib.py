"""GSLIB and SGeMS files: a title, a count of variables, their names, then a row for each cell."""

import copy
import math
import re
from dataclasses import replace

import numpy as np

from ...model.grid import Grid
from ...runtime.arrays import Array
from ...runtime.errors import notice
from .columns import Columns, by_coordinates
from .npy import plain_grid
from .repeats import without_marker
from .source import Rows, Source, choose, to_number

_SGEMS_NO_DATA = -9966699.0
_TRIMMED = 0.999e21  # ±1e21, which single precision prints a little short
_MARKERS = (-99.0, -999.0, -9999.0, -99999.0)


def _count_line(source: Source) -> tuple[int, int] | None:
    """The index of the line that counts the variables, and the count. The title may be blank, or long."""
    for index, (_, text) in enumerate(source.lines[:4]):
        if match := re.match(r"\s*([0-9]{1,4})([\s;,]|$)", text):
            count = int(match[1])
            names = source.lines[index + 1 : index + 1 + count]
            if 0 < count == len(names) and all(_is_name(name) for _, name in names):
                return index, count
    return None


def _is_name(text: str) -> bool:
    first = re.split(r"[\s,;]+", text.strip())[0]
    return to_number(first) is None and not first.startswith("#") and any(map(str.isalpha, first))


def matches(source: Source) -> bool:
    """Whether the file is of this format."""
    return _count_line(source) is not None


def read(source: Source) -> Grid:
    """The grid of one variable in one realisation."""
    index, count = _count_line(source) or (0, 0)
    line = source.lines[index][0]
    source.skip_titles(source.lines[:index])
    definition = _definition(source, index)
    shape = source.shape([int(n) for n in definition[:3]], line)
    source = copy.copy(source)
    source.spec = source.spec.model_copy(update={"shape": shape})
    names = [name.strip(" \t,;") for _, name in source.lines[index + 1 : index + 1 + count]]
    rows, comma = source.spaced(source.lines[index + 1 + count :])
    for number, row in rows:
        if len(row) != count:
            raise source.error(number, f"this row has {len(row)} value(s), but the header names {count} variable(s).")
    if not rows:
        raise source.error(source.lines[-1][0], "the file ends here, and holds no values.")
    stated = int(definition[-1]) if len(definition) in (4, 10) else None
    columns = Columns(source, names, _realisation(source, rows, shape, stated), comma)
    grid = by_coordinates(columns, "GSLIB") if count > 2 else None
    if grid is None:
        if not shape:
            raise source.error(line, "this GSLIB file does not say how its cells are laid out. Add shape = [nx, ny].")
        values = columns.numbers(columns.chosen())
        source.arrange(values, shape, source.lines[-1][0])
        grid = plain_grid(values, source.spec, source.spec.file, "GSLIB")
        if len(definition) >= 9:
            centre, widths = np.array(definition[3:6]), np.array(definition[6:9])  # of the first cell
            grid = replace(grid, origin=tuple((centre - widths / 2).tolist()), size=tuple((widths * shape).tolist()))
    values = _without_markers(grid.values, guess=source.spec.nodata is None)
    marked = without_marker(grid.values[np.isnan(values)], source.spec.nodata)
    has_new_gaps = bool((np.isfinite(marked) & (marked != _SGEMS_NO_DATA)).any())
    is_partly_placed = 0 in definition[6:9]
    return replace(grid, values=values, read_differently=grid.read_differently or has_new_gaps or is_partly_placed)


def _definition(source: Source, index: int) -> list[float]:
    """The counts of cells; then the first centre and the widths, if given; then the count of realisations, if given."""
    line, text = source.lines[index]
    title = source.lines[index - 1][1].strip("\t,;") if index else ""
    words = [word.rstrip(",") for word in re.split(r"[\s;]+" if re.search(r"\d[\s;]+\d", text) else r"[\s,]+", text)]
    numbers = []
    for word in list(filter(None, words))[1:]:
        if (value := to_number(word, comma="," in word)) is not None:
            numbers.append(value)
        elif word[0] in "-+.0123456789":
            raise source.error(line, f"{word} is not a number. Correct or remove it.")
        else:
            break  # a remark
    if not any(numbers):
        if sizes := re.search(r"\((\d+)x(\d+)x(\d+)\)", title, re.I) or re.fullmatch(r"(\d+)\s+(\d+)\s+(\d+)", title):
            return [float(n) for n in sizes.groups()] if all(0 < float(n) < 1e9 for n in sizes.groups()) else []
        if re.fullmatch(r"([-+.\de]+\s+){3,}[-+.\de]+", title, re.I) and not source.spec.size:
            notice(f"{source.spec.file}: the numbers in its title are not read. Set origin and size to place it.")
        return []
    numbers += [1.0] * (len(numbers) == 2)
    counts = numbers[:3] + numbers[-1:] * (len(numbers) in (4, 10))
    valid = len(numbers) in (3, 4, 9, 10) and np.isfinite(numbers).all() and min(numbers[6:9], default=0) >= 0
    if not valid or any(n < 1 or n % 1 for n in counts):
        raise source.error(
            line,
            "the count of variables may be followed by nx ny nz, then by xmn ymn zmn xsiz ysiz zsiz, "
            "then by the count of realisations. Correct or remove these numbers.",
        )
    return numbers


def _realisation(source: Source, rows: Rows, shape: tuple[int, ...] | None, stated: int | None) -> Rows:
    """The rows of one realisation. They follow each other in the file."""
    cells = math.prod(shape) if shape else len(rows)
    found, left = divmod(len(rows), cells)
    if left:
        return rows  # the reader of the rows says what is wrong with their count
    if stated and found not in (1, stated):
        raise source.error(
            rows[-1][0], f"the values end here after {found} realisations, but the header says {stated}."
        )
    start = cells * choose(source.spec, "realisation", [""] * found, f"{list(shape or [cells])} realisation")
    return rows[start : start + cells]


def _without_markers(values: Array, guess: bool) -> Array:
    """NaN for the values that mark no data. With `guess`, -999 and its like do so if no other value is near."""
    values = np.where((values == _SGEMS_NO_DATA) | (np.abs(values) >= _TRIMMED), np.nan, values)
    for marker in _MARKERS[::-1] if guess else ():
        if not (values[values != marker] < marker / 2).any():
            values[values == marker] = np.nan
    return values
