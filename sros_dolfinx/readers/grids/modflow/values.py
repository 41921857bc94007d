"""The values that a control record stands for: a constant, free or fixed-width text, or a binary file."""

import math
import re
from pathlib import Path

import numpy as np

from ....runtime.arrays import Array
from ....runtime.machine import require_memory
from ...text import read_bytes
from ..linked import find_linked, open_linked
from ..repeats import expand, without_marker
from ..source import Line, Rows, Source, to_number
from .records import Record, uncommented

_DESCRIPTOR = re.compile(r"(?P<count>\d{0,9})\(?(?P<kind>ES|EN|[IFEGD])(?P<width>[1-9]\d{0,2})(\.(?P<decimals>\d\d?))?")
_BINARY_REALS = ((52, "<f8"), (44, "<f4"))  # the bytes of the header, and the type of the values
_BINARY_INTEGERS = ((52, "<i4"),)

FLAGS = {"ICELLTYPE", "ICONVERT", "IDOMAIN"}  # the arrays of integers


class Values:
    """Reads the records of one file.

    Attributes:
        shape_is_stated: Whether shapes come from the model itself, so that the length of a line says nothing.
        opened: The files that OPEN/CLOSE records have led to.
    """

    def __init__(self, source: Source, shape_is_stated: bool = False, nodata: float | None = None) -> None:
        self.source, self.shape_is_stated, self._nodata = source, shape_is_stated, nodata
        self.opened: list[Path] = []

    def of(self, record: Record, name: str, shape: tuple[int, ...] | None) -> Array:
        """A record's values times its factor: as a matrix if its lines make one, and otherwise flat."""
        source, count = self.source, math.prod(shape) if shape else None
        if count:
            require_memory(32.0 * count, f"{source.spec.file}: {count:,} values", "Check the shape.")
        if record.constant is not None:
            return np.full(count or 1, record.constant)
        path = find_linked(source, record.line, record.file, self.folders()) if record.file else None
        if path:
            self.opened.append(path)
        if record.format == "(BINARY)":
            if not path or not shape:
                raise source.error(record.line, "a binary array needs OPEN/CLOSE, and shape = [columns, rows].")
            values = self._binary(record, path, shape, name.upper() in FLAGS)
        else:
            holder = open_linked(source, path) if path else source
            lines = uncommented(holder.lines) if path else record.lines
            if not lines:
                raise source.error(record.line, "this record has no values. The file may be cut short.")
            values = _text(holder, lines, record.format, shape)
        with np.errstate(over="ignore"):
            return record.factor * without_marker(values, self._nodata)

    def folders(self) -> list[Path]:
        """Paths start where MODFLOW runs, which is the folder of mfsim.nam if there is one."""
        own = Path(self.source.spec.file).absolute().parent
        simulation = [folder for folder in (own, *own.parents[:2]) if (folder / "mfsim.nam").is_file()]
        return [*simulation[:1], own]

    def _binary(self, record: Record, path: Path, shape: tuple[int, ...], integers: bool) -> Array:
        """A header ends with three counts, of which the first two multiply to the number of values after it."""
        data, count = read_bytes(path), math.prod(shape)
        for header, kind in _BINARY_INTEGERS if integers else _BINARY_REALS:
            size = math.prod(np.frombuffer(data[header - 12 : header - 4], "<i4").tolist()) if len(data) > header else 0
            size = count if len(shape) == 1 else size  # the headers of DELR and DELC give the size of a layer
            if size > 0 and count % size == 0 and len(data) == count // size * (header + size * int(kind[-1])):
                parts = np.frombuffer(data, np.uint8).reshape(count // size, -1)
                return parts[:, header:].copy().view(kind).ravel().astype(float)
        raise self.source.error(
            record.line,
            f"{path} is not a MODFLOW binary array of {count:,} values. Correct the shape, or save it as text.",
        )


def _text(source: Source, lines: list[Line], format: str, shape: tuple[int, ...] | None) -> Array:
    count = math.prod(shape) if shape else None
    rows, comma = _rows(source, lines)
    if format != "(FREE)":
        rows = _fixed_width(source, rows, format, count)
    values = expand(source, rows, comma, count, f"shape {list(shape or ())}")
    widths = {len(row) for _, row in rows}
    return values.reshape(len(rows), -1) if len(widths) == 1 and len(values) == len(rows) * widths.pop() else values


def _rows(source: Source, lines: list[Line]) -> tuple[Rows, bool]:
    """Each line's tokens, and whether the decimal mark is a comma. To MODFLOW, a comma separates values."""
    spec = source.spec
    inside = [text for _, text in lines if re.search(r"\d,\d", text)]
    if spec.decimal == "," or (spec.decimal is None and any(re.search(r"[\d\"][\s;]+[-+\"]?\d", t) for t in inside)):
        return source.spaced(lines)
    if spec.decimal is None and inside and not spec.shape and all(re.fullmatch(r"[^.,]*,[^.,]*", t) for t in inside):
        raise source.error(lines[0][0], 'a comma here may separate values or mark decimals. Set decimal = "." or ",".')
    for line, text in lines:
        if re.search(r"^[,;]|[,;]\s*[,;]", text.rstrip(",; ")):
            raise source.error(line, "a value is missing. Fill it in, or write NaN for no data.")
    return [(line, re.findall(r"[^\s,;]+", text)) for line, text in lines], False


def _fixed_width(source: Source, rows: Rows, format: str, count: int | None) -> Rows:
    """Rows under a Fortran format such as (10F6.2), in which a value that fills its field touches the one before."""
    descriptors = list(_DESCRIPTOR.finditer(format))
    if len(descriptors) != 1:
        raise source.error(rows[0][0], f"the format {format} is not supported. Write the array with (FREE).")
    width, kind = int(descriptors[0]["width"]), descriptors[0]["kind"]
    tokens = [token for _, row in rows for token in row]
    if len(tokens) != count and any(len(token) > width for token in tokens):
        if count is None:
            raise source.error(rows[0][0], f"values may touch under the format {format}. Add shape = [columns, rows].")
        rows = [(line, [field for token in row for field in _fields(token, width)]) for line, row in rows]
    implied = kind != "I" and int(descriptors[0]["decimals"] or 0) > 0
    scaled = re.search(r"[1-9]P", format)
    for line, row in rows if implied or scaled else ():
        for token in row:
            shifted = (implied and not re.search("[.,]", token)) or (scaled and not re.search("[eEdD]", token))
            if shifted and (value := to_number(token)) and math.isfinite(value):
                raise source.error(
                    line,
                    f"under the format {format}, MODFLOW moves the decimal point of {token}. "
                    "Write it with a point and an exponent, or change the format to (FREE).",
                )
    return rows


def _fields(token: str, width: int) -> list[str]:
    """Values that touch, cut apart. They are aligned to the right, so only the first may be short."""
    return [token[max(end - width, 0) : end] for end in range(len(token), 0, -width)][::-1]
