"""GSLIB and SGeMS files: a title, a count of variables, their names, then a row for each cell."""

import re

import numpy as np

from ...model.grid import Grid
from .source import Source, choose_column, to_number

_SGEMS_NO_DATA = -9966699.0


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
    """The grid of one variable."""
    index, count = _count_line(source) or (0, 0)
    line, text = source.lines[index]
    title = source.lines[index - 1][1] if index else ""
    extra = [to_number(word) for word in re.split(r"[\s;]+", text.strip(" \t;,"))[1:]]
    numbers = [value for value in extra if value is not None and np.isfinite(value)]
    sizes = re.search(r"\((\d{1,9})x(\d{1,9})x(\d{1,9})\)", title, re.I) or re.fullmatch(
        r"\s*(\d{1,9})\s+(\d{1,9})\s+(\d{1,9})\s*", title
    )
    stated = [int(n) for n in (numbers[:3] if len(numbers) >= 3 else sizes.groups() if sizes else ())]
    shape = source.shape(stated if stated and min(stated) > 0 else None, line)
    if not shape:
        raise source.error(line, "this GSLIB file does not say how its cells are laid out. Add shape = [nx, ny].")
    names = [name.strip(" \t,;") for _, name in source.lines[index + 1 : index + 1 + count]]
    rows, comma = source.spaced(source.lines[index + 1 + count :])
    for number, row in rows:
        if len(row) != count:
            raise source.error(number, f"this row has {len(row)} value(s), but the header names {count} variable(s).")
    columns = list(source.numbers(rows, comma).reshape(-1, count).T)
    values = source.arrange(columns[choose_column(source.spec, names, columns)], shape, source.lines[-1][0])
    values = np.where(values == _SGEMS_NO_DATA, np.nan, values)
    if len(numbers) < 9 or min(numbers[6:9]) <= 0 or len(shape) < 3:
        return Grid(values)
    centre, widths = np.array(numbers[3:6]), np.array(numbers[6:9])  # of the first cell
    return Grid(values, tuple(centre - widths / 2), tuple(widths * shape))
