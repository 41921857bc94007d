"""Excel workbooks, through openpyxl. A sheet is then read as a table with the same rows."""

import io
import re
import zipfile
from dataclasses import replace
from typing import TYPE_CHECKING

from ...model.grid import Grid
from ...model.stored_fields import GridFile
from ...runtime.errors import InputError
from ...runtime.machine import require_memory
from . import table
from .delimited import cells_of_sheet
from .library import reading_with
from .source import Rows, Source, choose

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_FIX = "Save the grid alone, as CSV or .npy."


def matches(data: bytes) -> bool:
    """Whether the file is of this format."""
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def sheet_rows(data: bytes, spec: GridFile) -> tuple[str, Rows]:
    """The title and the rows of the chosen sheet."""
    with reading_with("openpyxl", spec.file, "an Excel workbook") as openpyxl:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        require_memory(50.0 * size, f"{spec.file}: its sheets", _FIX)
        sheets = openpyxl.load_workbook(io.BytesIO(data), data_only=True).worksheets
        for sheet in sheets:
            require_memory(600.0 * sheet.max_row * sheet.max_column, f"{spec.file}: {sheet.dimensions}", _FIX)
        if spec.sheet is None:
            sheets = [sheet for sheet in sheets if _holds_numbers(sheet)] or sheets
        sheet = sheets[choose(spec, "sheet", [sheet.title for sheet in sheets], "sheet")]
        _refuse_unsaved_results(sheet, openpyxl.load_workbook(io.BytesIO(data))[sheet.title], spec)
        return sheet.title, _rows(sheet, spec)


def read(data: bytes, spec: GridFile) -> Grid:
    """The grid on one sheet."""
    title, rows = sheet_rows(data, spec)
    source = Source(spec, "")
    grid = table.from_cells(source, cells_of_sheet(source, rows))
    return replace(grid, format=f"Excel, sheet {title}")


def _holds_numbers(sheet: "Worksheet") -> bool:
    return any(re.match(r"[-+.]?\d", str(value)) for row in sheet.values for value in row)


def _refuse_unsaved_results(results: "Worksheet", formulas: "Worksheet", spec: GridFile) -> None:
    """Refuse a formula that was never calculated, which would pass for an empty cell."""
    for cell in (cell for row in formulas.iter_rows() for cell in row if cell.data_type == "f"):
        result = results[cell.coordinate]
        if result.value is None and result.data_type != "str":  # a formula may give empty text
            raise InputError(
                f"{spec.file}: the formula in {cell.coordinate} has no saved result. "
                "Open the workbook in a spreadsheet program, and save it."
            )


def _rows(sheet: "Worksheet", spec: GridFile) -> Rows:
    """The cells as text. A number in merged cells holds for all of them."""
    rows = [[_text(value, spec) for value in row] for row in sheet.values]
    for merged in sheet.merged_cells.ranges:
        value = sheet.cell(merged.min_row, merged.min_col).value
        if isinstance(value, int | float):
            for row, column in merged.cells:
                rows[row - 1][column - 1] = _text(value, spec)
    return list(enumerate(rows, 1))


def _text(value: object, spec: GridFile) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", spec.decimal or ".")
    return "" if value is None else str(value).strip()
