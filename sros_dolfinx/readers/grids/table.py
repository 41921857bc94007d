"""Plain text and CSV: a matrix, a list that may wrap, or a table with a row for each cell."""

import csv
import math
import re

import numpy as np

from ...model.grid import Grid
from ...runtime.arrays import Array
from ...runtime.errors import notice
from .npy import lay_out
from .source import Line, Source, choose_column, to_number

Rows = list[tuple[int, list[str]]]

_CELL_ERROR = re.compile(r"#(n/a|div/0!|value!|ref!|num!|name\?|null!)", re.I)  # a spreadsheet's; no comment
_COMMENT = re.compile(rf"(?!{_CELL_ERROR.pattern})#.*", re.I)


def _words(text: str) -> list[str]:
    """A line's cells, whatever its delimiter."""
    return [word for word in re.split(r"[\s,;|\"']+", text) if word]


def _is_data(text: str) -> bool:
    """Whether a line is mostly numbers, so that a typo cannot pass for a title."""
    words = _words(text)
    numeric = [to_number(word) is not None or bool(_CELL_ERROR.match(word)) for word in words]
    wordless = re.search(r"\d", text) and not re.search(r"[^\W\d_]{2}|(^|[\s,;\"'\[(])[^\W\d_]", text)
    return 2 * sum(numeric) > len(words) or bool(wordless)


def _header(above: list[Line], column: int | str | None) -> str | None:
    """The line that names the columns: the last before the data, unless that is a row of units."""
    texts = [text.lstrip("# ") for _, text in above[-2:]]
    wanted = [{"x", "y"}, {str(column).lower()}] if isinstance(column, str) else [{"x", "y"}]
    for text in texts[::-1]:
        if any(names <= set(_words(text.lower())) for names in wanted):
            return text
    return texts[-1] if texts else None


def _split(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return text.split()
    cells = (
        next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)) if '"' in text else text.split(delimiter)
    )
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _dialect(source: Source, data: list[Line], header: str | None) -> tuple[str | None, bool]:
    """The delimiter, None for blanks, and whether the decimal mark is a comma."""
    spec, text = source.spec, "\n".join(text for _, text in data)
    delimiter = ";" if ";" in text else "|" if "|" in text else "\t" if re.search(r"\S *\t+ *\S", text) else None
    if delimiter == "\t" and re.search(r"\d +[-+.\d]|, *\t", text):
        delimiter = None
    quoted = bool(re.search(r'"[^",\n]*\d,\d[^",\n]*"', text))
    if "," not in text:
        return delimiter, False
    if not delimiter and quoted:
        delimiter = ","
    elif not delimiter and not re.search(r"\d\s+[-+]?\d", text.replace("\n", "|")):
        # One comma a line, between digits, is either two columns of whole numbers or one with decimal commas.
        single = all(re.fullmatch(r"[-+]?\d+(,\d+([eEdD][-+]?\d+)?)?", line.strip()) for _, line in data)
        if not single or spec.decimal == ".":
            return ",", False
        ragged = any("," not in line for _, line in data) or bool(re.search(r",0\d", text))
        if spec.decimal is None and not ragged:
            if (header and "," in header) or (spec.shape and math.prod(spec.shape) == 2 * len(data)):
                return ",", False
            line, first = data[0]
            raise source.error(
                line,
                f'{first} may be two whole numbers or one with a decimal comma. Set decimal = "." or decimal = ",".',
            )
    for line, content in data if delimiter != "," else [(i, " ".join(t.split('"')[1::2])) for i, t in data]:
        if found := re.search(r"\d+,\d{3}\.\d+", content):
            raise source.error(line, f"{found[0]} has a thousands separator. Save the file with none.")
    if spec.decimal is None:
        source.refuse_thousands(data)
    return delimiter, spec.decimal != "."


def read(source: Source) -> Grid:
    """The grid in a plain text file."""
    spec = source.spec
    lines = [(i, text) for i, text in source.lines if not text.lstrip().startswith(("%", "!", "//", "--"))]
    first = next((k for k, (_, text) in enumerate(lines) if _is_data(_COMMENT.sub("", text))), None)
    if first is None:
        raise source.error(source.lines[-1][0], "the file ends here, and holds no numbers.")
    data = [(i, kept) for i, text in lines[first:] if (kept := _COMMENT.sub("", text).rstrip()).strip()]
    header = _header(lines[:first], spec.column)
    delimiter, comma = _dialect(source, data, header)
    try:
        rows = [(i, _split(text, delimiter)) for i, text in data]
        names = _split(header, delimiter) if header else []
    except csv.Error as error:
        raise source.error(None, f"it is not valid CSV ({error}).") from None
    while all(row and not row[0] for _, row in rows):  # an empty first column
        rows, names = [(i, row[1:]) for i, row in rows], names[1:]
    width = len(rows[0][1])
    uneven = next(((i, len(row)) for i, row in rows if len(row) != width), None)
    names = names if len(names) == width else [""] * width
    count = math.prod(spec.shape) if spec.shape else None
    if spec.column is not None and not uneven and len(rows) * width != count:  # other columns may hold anything
        used = {choose_column(spec, names, []), *(k for k, name in enumerate(names) if name.lower() in ("x", "y", "z"))}
        rows = [(i, [cell if k in used else "0" for k, cell in enumerate(row)]) for i, row in rows]
    values = source.numbers(rows, comma)
    if spec.file.lower().endswith(".ref") and "y" not in spec.flip:
        notice(f'{spec.file}: the first row is read as the south. If it is a MODFLOW array, add flip = ["y"].')
    where = f"{spec.file}, lines {rows[0][0]} to {rows[-1][0]}"
    if uneven:
        if len(values) != count:
            needs = (
                f"The {len(values):,} values do not fill shape {list(spec.shape or ())}."
                if count
                else "If rows wrap, add shape."
            )
            raise source.error(uneven[0], f"this row has {uneven[1]} value(s), and the first has {width}. {needs}")
        choose_column(spec, [""], [values])
        return Grid(lay_out(values, spec, where))
    table = values.reshape(len(rows), width)
    axes = [[name.lower() for name in names].index(axis) for axis in "xyz" if axis in map(str.lower, names)]
    if axes and len(axes) < width:
        return _by_coordinates(source, table, names, axes, rows)
    named = any(names) and width > 1 and count is None
    if len(values) != count and (len(rows) == count or spec.column is not None or named):
        column = table[:, choose_column(spec, names, list(table.T))]
        if count is None:
            notice(f"{spec.file}: with no shape, its {len(column):,} values are laid along x.")
        return Grid(lay_out(column, spec, where))
    choose_column(spec, names if width == 1 else [""], [values])
    if count is None and 1 in table.shape:
        notice(f"{spec.file}: with no shape, its {len(values):,} values are laid along x.")
    return Grid(lay_out(values if 1 in table.shape else table, spec, where))


def _by_coordinates(source: Source, table: Array, names: list[str], axes: list[int], rows: Rows) -> Grid:
    """A table with columns x, y, z, which give the order of its rows."""
    spec = source.spec
    others = [i for i in range(len(names)) if i not in axes]
    column = others[0] if spec.column is None and len(others) == 1 else choose_column(spec, names, list(table.T))
    found = [np.unique(table[:, axis], return_inverse=True) for axis in axes]
    shape = tuple(len(values) for values, _ in found)
    source.shape(shape, rows[0][0])
    even = all(len(values) < 3 or np.ptp(np.diff(values)) <= 0.02 * np.diff(values).mean() for values, _ in found)
    index = np.ravel_multi_index([inverse for _, inverse in found], shape, order="F")
    if not even or math.prod(shape) != len(table) or len(np.unique(index)) != len(table):
        raise source.error(
            rows[-1][0], "its coordinates do not fill an evenly spaced grid, once each. Grid the data first."
        )
    return Grid(table[np.argsort(index), column].reshape(shape, order="F"))
