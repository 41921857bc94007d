"""Plain text and CSV, split into a header and rows of cells."""

import csv
import math
import re
from dataclasses import dataclass

from .coordinates import axis_named
from .source import Line, Rows, Source, to_number, without_unit

_CELL_ERROR = re.compile(r"#(n/[ad]\b|nv\b|[a-z/0]+[!?])", re.I)  # a spreadsheet's, such as #DIV/0!; no comment
_COMMENT = re.compile(rf"(?!{_CELL_ERROR.pattern})#.*", re.I)
_COMMENT_MARKS = ("%", "!", "//", "--")


@dataclass(frozen=True)
class Cells:
    """A table as text.

    Attributes:
        names: The header, which is empty if there is none.
        rows: The rows of data, which may differ in length and may have empty cells.
        empty_rows: The lines below the titles that hold only empty cells.
        comma: The decimal mark is a comma.
    """

    names: list[str]
    rows: Rows
    empty_rows: list[int]
    comma: bool


def cells_of_text(source: Source) -> Cells:
    """The cells of a text file."""
    # A CSV writer quotes an empty cell that is alone in its row.
    uncommented = ((i, "NaN" if text == '""' else _without_comment(text)) for i, text in source.lines)
    lines = [(i, text) for i, text in uncommented if text.strip() and not text.lstrip().startswith(_COMMENT_MARKS)]
    first = _first_of_data(source, lines)
    first = _top_of_data([(i, _words(text)) for i, text in lines[: first + 1]], first)
    above = [line for line in source.lines if line[0] < lines[first][0]]
    delimiter, comma = _dialect(source, lines[first:], _header(above, source.spec.column))
    try:
        rows = [(i, _split(text, delimiter)) for i, text in lines]
        rows = rows[_top_of_data(rows, first) :]
        above = [line for line in above if line[0] < rows[0][0]]
        names = _names(_header(above, source.spec.column), delimiter, len(rows[0][1]), source.spec.column)
    except csv.Error as error:
        raise source.error(None, f"it is not valid CSV ({error}).") from None
    source.skip_titles(above)
    top = above[-1][0] if above else 0
    return Cells(names, rows, [line for line in source.empty_rows if line > top], comma)


def cells_of_sheet(source: Source, sheet: Rows) -> Cells:
    """The cells of a spreadsheet."""
    rows = [(i, row) for i, row in sheet if any(row) and not _COMMENT.match(next(filter(None, row)))]
    first = _top_of_data(rows, _first_of_data(source, [(i, " ".join(row)) for i, row in rows]))
    above = [(i, row) for i, row in sheet if any(row) and i < rows[first][0]]
    source.skip_titles([(i, " ".join(row)) for i, row in above])
    headers = [row for _, row in above[:-3:-1] if _names_what_is_wanted(row, source.spec.column)]
    titles = [row for _, row in above[-1:] if sum(map(bool, row)) > 1 or sum(map(bool, rows[first][1])) == 1]
    top = above[-1][0] if above else 0
    empty_rows = [i for i, row in sheet if i > top and not any(row)]
    return Cells([*headers, *titles, []][0], rows[first:], empty_rows, source.spec.decimal == ",")


def _without_comment(text: str) -> str:
    """A line up to a # that starts a comment. One inside a cell, as in "well #3", does not."""
    if "#" not in text:
        return text
    for found in re.finditer("#", text):
        before = text[: found.start()]
        in_a_cell = before.count('"') % 2 or re.search(r"[^\W\d_] ?$", before)
        if not in_a_cell and _COMMENT.match(text, found.start()):
            return before.rstrip(" ")
    return text


def _words(text: str) -> list[str]:
    """A line's cells, whatever its delimiter."""
    return [word for word in re.split(r"[\s,;|\"']+", text) if word]


def _is_data(text: str) -> bool:
    """Whether a line is mostly numbers, so that a typo cannot pass for a title."""
    words = _words(text)
    numeric = [to_number(word) is not None or bool(_CELL_ERROR.match(word)) for word in words]
    wordless = re.search(r"\d", text) and not re.search(r"[^\W\d_]{2}|(^|[\s,;\"'\[(])[^\W\d_]", text)
    return 2 * sum(numeric) > len(words) or bool(wordless)


def _first_of_data(source: Source, lines: list[Line]) -> int:
    """The index of the first line that is mostly numbers. Failing that, of a last line that has a number."""
    first = next((k for k, (_, text) in enumerate(lines) if _is_data(text)), None)
    if first is not None:
        return first
    if len(lines) > 2 and all(any(to_number(word) is not None for word in _words(text)) for _, text in lines[-2:]):
        return len(lines) - 1
    raise source.error(source.lines[-1][0] if source.lines else None, "the file ends here, and holds no numbers.")


def _top_of_data(rows: Rows, first: int) -> int:
    """The index of the first row of data, which is above `first` if those rows have many words in their notes."""
    numeric = [k for k, cell in enumerate(rows[first][1]) if to_number(cell.replace(",", ".")) is not None]
    numeric = [k for rank, k in enumerate(numeric) if k == numeric[0] + rank]  # later numbers may be in notes
    while first and numeric and len(rows[first][1]) > 1 and len(row := rows[first - 1][1]) > numeric[-1]:
        cells = [row[k] for k in numeric if row[k]]
        if not cells or any(to_number(cell.replace(",", ".")) is None for cell in cells):
            break
        first -= 1
    return first


def _header(above: list[Line], column: int | str | None) -> str | None:
    """The line that names the columns: the last before the data, unless that is a row of units or a comment."""
    texts = [text.lstrip("#%!/ ") for _, text in above[::-1]]
    for text in texts[:3]:
        if any(_names_what_is_wanted(names, column) for names in (_words(text), re.split(r"[,;|\t]", text))):
            return text
    titles = [text.lstrip("# ") for _, text in above if not text.lstrip().startswith(_COMMENT_MARKS)]
    return titles[-1] if titles else None


def _names_what_is_wanted(names: list[str], column: int | str | None) -> bool:
    """Whether the names include two coordinates, or the column that the case asks for."""
    if len(set(map(axis_named, names)) - {None}) > 1:
        return True
    spellings = {spelling.casefold() for name in names for spelling in (name.strip(), without_unit(name.strip()))}
    return isinstance(column, str) and column.casefold() in spellings


def _names(header: str | None, delimiter: str | None, width: int, column: int | str | None) -> list[str]:
    """The names in a header, whose delimiter may differ from the data's."""
    if not header:
        return []
    spaced = [name.strip('",;') for name in re.findall(r'"[^"]*"|[^\s"]+(?: [(\[][^)\]]*[)\]])?', header)]
    own = _split(header, delimiter) if delimiter else spaced
    for names in (own, spaced, _split(header, ","), re.split(r"\s{2,}|\t", header)):
        if len(names) == width and (names is own or _names_what_is_wanted(names, column)):
            return names
    if len(own) == width - 1 and header.startswith('"') and not delimiter:  # R leaves its row names unnamed
        return ["", *own]
    return own


def _split(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return re.findall(r'"[^"]*"|\S+', text) if '"' in text else text.split()
    cells = (
        next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)) if '"' in text else text.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def _has_equal_commas(header: str, data: list[Line]) -> bool:
    return "," in header and all('"' not in text and text.count(",") == header.count(",") for _, text in data)


def _dialect(source: Source, data: list[Line], header: str | None) -> tuple[str | None, bool]:
    """The delimiter, None for blanks, and whether the decimal mark is a comma."""
    spec, text = source.spec, "\n".join(text for _, text in data)
    if header and "." in text and not re.search(r"[;|\t]", header) and _has_equal_commas(header, data):
        return ",", False  # whatever its notes hold
    delimiter = ";" if ";" in text else "|" if "|" in text else "\t" if re.search(r"\S *\t+ *\S", text) else None
    if delimiter == "\t" and re.search(r"\d +[-+.\d]|, *\t", text):
        delimiter = None
    quoted = bool(re.search(r'"[^",\n]*\d,\d[^",\n]*"', text))
    if "," not in text or (delimiter and not re.search(r",\d", text)):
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
