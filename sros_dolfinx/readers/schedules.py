"""A schedule in a CSV file, as a spreadsheet saves it."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

from ..model.schedule import Schedule, Timetable
from ..runtime.errors import InputError, choices, shown
from .grids.source import to_number
from .text import decode, read_bytes

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1(\d{{4}}|\d\d?)\b|\d{{4}}-\d\d|\d+:\d\d|\d+[-/]\d+$|(\d\d?[- ])?{_MONTH}[- ]\d", re.I
)
_COMMENT = re.compile(r"\s*(#(?![a-z/0]+[!?]|n/a)|%|//)", re.I)  # #REF! is a spreadsheet's error, not a comment
_TIME = re.compile(r"(t|time)\s*([(\[/].*)?", re.I)
_COUNTER = re.compile(r"((stress|time)[ _]?)?(period|step)|k?per|sp|n[or]\.?|id|index|row|", re.I)  # or no heading
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*\s*[a-z]+\.?", re.I)
_THOUSANDS = r"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+"


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def figures(self) -> list[bool]:
        """For each cell that is not empty, whether it is a number or a date."""
        return [_is_number(cell) or bool(_DATE.match(cell)) for cell in self.cells if cell]

    def is_data(self) -> bool:
        figures = self.figures()
        return len(figures) > 1 and (figures[0] or sum(figures) > 1)

    def may_be_data(self) -> bool:
        """Whether it has a figure, or starts with a number and its unit."""
        filled = [cell for cell in self.cells if cell]
        return any(self.figures()) or (len(filled) > 1 and bool(_WITH_UNIT.fullmatch(filled[0])))


def _is_number(cell: str) -> bool:
    return to_number(re.sub(r"(?<=\d)[,.'](?=\d)", "", cell), False) is not None or to_number(cell, False) is not None


def read_schedule(spec: Schedule) -> Timetable:
    """The times and values in a schedule's file."""
    path = Path(spec.file or "")
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook. Save its sheet as CSV.")
    delimiter, rows = _split(path, decode(data, path))
    headers, rows = _separate(path, spec, rows)
    columns = _columns(path, spec, headers, rows)
    comma = _has_decimal_commas(path, spec, delimiter, [(row, row.cell(k)) for row in rows for k in columns])
    times, values = (tuple(_number(path, row, k, comma) for row in rows) for k in columns)
    for row, earlier, later in zip(rows[1:], times, times[1:]):
        if later <= earlier:
            raise _error(path, row, f"times must increase, but {later:g} follows {earlier:g}. Sort or remove rows.")
    return Timetable(times, values)


def _error(path: Path, row: _Row, cause: str) -> InputError:
    return InputError(f"{path}, line {row.line}: {cause}")


def _split(path: Path, text: str) -> tuple[str, list[_Row]]:
    """The first delimiter that gives a row of data, and the rows that are not empty."""
    lines = [(i, line) for i, line in enumerate(text.replace("\xa0", " ").split("\n"), 1) if not _COMMENT.match(line)]
    for delimiter in ";\t|, ":
        try:
            split = [(i, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))) for i, line in lines]
        except csv.Error as error:
            raise InputError(f"{path}: it is not valid CSV ({error}).") from None
        rows = [_Row(i, [cell.strip() for cell in cells]) for i, cells in split if "".join(cells).strip(" \t,;")]
        if any(row.is_data() for row in rows):
            return delimiter, rows
    raise InputError(f"{path}: no row has a time and a value. Give two columns of numbers, such as 365,-50.0.")


def _separate(path: Path, spec: Schedule, rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """The titles and headers, and the rows of data below them."""
    wanted = {name.strip().casefold() for name in (spec.column, spec.time_column) if isinstance(name, str)}

    def is_named(row: _Row) -> bool:  # a header may have numbers as names
        return not row.figures()[0] and bool(wanted & {cell.casefold() for cell in row.cells})

    first = next((k for k, row in enumerate(rows) if row.is_data() and not is_named(row)), None)
    if first is None:
        raise _error(path, rows[-1], "the file ends here, with no row of data below its header.")
    if first and rows[first - 1].may_be_data() and not is_named(rows[first - 1]):
        first -= 1  # a typing error in the first row must not make it a header
    return rows[:first], rows[first:]


def _columns(path: Path, spec: Schedule, headers: list[_Row], rows: list[_Row]) -> tuple[int, int]:
    """The indices of the time and of the value."""
    used = sorted({k for row in rows for k, cell in enumerate(row.cells) if cell})

    def find(key: str, column: int | str) -> int:
        if isinstance(column, int):
            if column > len(used):
                raise InputError(f"{path}: {key} = {column}, but it has {len(used)} columns.")
            return used[column - 1]
        found = {k for row in headers for k in used if row.cell(k).casefold() == column.strip().casefold()}
        if len(found) != 1:
            names = [row.cell(k) for row in headers[-2:] for k in used if row.cell(k)]
            cause = "names several columns. Give its number." if found else f"is not there. {choices(column, names)}"
            raise InputError(f"{path}: {key} = {shown(column)} {cause}")
        return found.pop()

    if headers and (width := max(len(row.cells) for row in headers)) > 1:
        for row in rows:
            if any(map(_is_number, row.cells[width:])):
                raise _error(path, row, "this row has more cells than the header. Check its commas.")
    if spec.time_column in (None, "time"):  # the default: a heading such as "Time (d)", or else the first column
        time = next((k for row in headers[-2:] for k in used if _TIME.fullmatch(row.cell(k))), used[0])
        if time == used[0] and len(used) > 2 and _numbers_rows(time, headers, rows):
            raise InputError(f"{path}: its first column numbers the rows. Choose the column of times with time_column.")
    else:
        time = find("time_column", spec.time_column)
    if spec.column is not None:
        if (value := find("column", spec.column)) == time:
            raise InputError(f"{path}: column = {shown(spec.column)} holds the times. Choose that of the values.")
        return time, value
    others = [k for k in used if k != time]
    numeric = [k for k in others if any(_is_number(row.cell(k)) for row in rows)] or others
    if len(numeric) > 1:
        listed = ", ".join(f"{used.index(k) + 1} {headers[-1].cell(k) if headers else ''}".strip() for k in numeric)
        raise InputError(f"{path}: it has {len(numeric)} columns of values. Choose with column, from {listed}.")
    return time, numeric[0]


def _numbers_rows(column: int, headers: list[_Row], rows: list[_Row]) -> bool:
    """Whether a column counts from 0 or 1, under a heading such as "period" or under an empty one."""
    cells = [row.cell(column) for row in rows]
    counts = any(cells == [str(start + k) for k in range(len(rows))] for start in (0, 1))
    headings = [row.cell(column) for row in headers if len(row.figures()) > 1]
    return counts and bool(headings) and bool(_COUNTER.fullmatch(headings[0]))


def _has_decimal_commas(path: Path, spec: Schedule, delimiter: str, cells: list[tuple[_Row, str]]) -> bool:
    """Whether the decimal mark is a comma. A mark that may as well separate thousands is refused."""
    if spec.decimal:
        return spec.decimal == ","
    mark = "," if any("," in cell for _, cell in cells) else "."
    marked = [(row, cell) for row, cell in cells if mark in cell]
    doubtful = marked and all(re.fullmatch(_THOUSANDS.format(mark=mark), cell) for _, cell in marked)
    if doubtful and (mark == "," or delimiter == ";"):
        row, cell = marked[0]
        fix = f'Set decimal = "{mark}", or save the file with no thousands separator.'
        raise _error(path, row, f'the "{mark}" in {cell} may mark decimals or thousands. {fix}')
    return mark == ","


def _number(path: Path, row: _Row, column: int, comma: bool) -> float:
    cell = row.cell(column)
    value = to_number(cell, comma)
    if value is not None and math.isfinite(value):
        return value
    if not cell:
        raise _error(path, row, "a time or a value is missing. Fill it in, or remove the row.")
    if _DATE.match(cell):
        fix = "Give the time since the start as a number, in the case's unit, and choose it with time_column."
        raise _error(path, row, f"{shown(cell)} is a date or a time of day. {fix}")
    mixed = value is None and _is_number(cell)
    fix = "Use one decimal mark, and no thousands separator." if mixed else "Correct it, or remove the row."
    raise _error(path, row, f"{shown(cell)} is not a finite number. {fix}")
