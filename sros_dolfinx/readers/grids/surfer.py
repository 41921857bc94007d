"""Surfer text grids: DSAA, the counts, the ranges of x, y and the values, then rows of nodes from the south."""

import numpy as np

from ...model.grid import Grid
from .source import Source, choose_column

BLANK = 1.7014e38  # this and anything larger is no data


def _start(source: Source) -> int | None:
    found = (index for index, (_, text) in enumerate(source.lines[:6]) if text.strip('\t,;"').upper() == "DSAA")
    return next(found, None)


def matches(source: Source) -> bool:
    """Whether the file is of this format."""
    return _start(source) is not None


def read(source: Source) -> Grid:
    """The grid, with a cell around each node."""
    start = _start(source) or 0
    source.skip_titles(source.lines[:start])
    rows, comma = source.spaced(source.lines[start + 1 :])
    line = source.lines[start][0]
    fault = "DSAA must be followed by four lines of two numbers: the counts, and the ranges of x, y and the values."
    if [len(row) for _, row in rows[:4]] != [2] * 4:
        raise source.error(line, fault)
    counts, x, y, _ = header = source.numbers(rows[:4], comma).reshape(4, 2)
    low, high = np.transpose([x, y])
    if not np.isfinite(header[:3]).all() or (counts < 2).any() or (counts % 1).any() or (low >= high).any():
        raise source.error(line, fault)
    shape = source.shape([int(count) for count in counts], rows[0][0]) or ()
    values = source.arrange(source.numbers(rows[4:], comma), shape, rows[-1][0])
    choose_column(source.spec, [""], [values])
    values[values >= BLANK] = np.nan
    step = (high - low) / (counts - 1)
    origin, size = (low - step / 2).tolist(), (step * counts).tolist()
    return Grid(values, tuple(origin), tuple(size), "Surfer ASCII", "first row south")
