"""Eclipse GRDECL files: keywords, each with values up to a slash. I is fastest, and K runs downward."""

import re

import numpy as np

from ...model.grid import Grid
from ...runtime.arrays import Array
from ...runtime.errors import notice
from ...runtime.machine import require_memory
from .source import Source, choose_column, to_number

_KEYWORD = re.compile(r"[A-Z][A-Z0-9_+-]{0,15}")
_BARE = {
    "ECHO",
    "NOECHO",
    "GRID",
    "RUNSPEC",
    "INIT",
    "METRIC",
    "FIELD",
    "LAB",
    "END",
    "ENDBOX",
    "NEWTRAN",
    "OLDTRAN",
}
_GEOMETRY = {"COORD", "ZCORN", "DX", "DY", "DZ", "DXV", "DYV", "DZV", "TOPS"}
_SETTINGS = {"MAPUNITS", "MAPAXES", "GRIDUNIT", "COORDSYS", "PINCH", "MINPV", "GDORIENT", "GRIDFILE"}
_EDITS = {"BOX", "COPY", "EQUALS", "MULTIPLY", "ADD", "INCLUDE", "OPERATE", "MINVALUE", "MAXVALUE"}


def _words(text: str) -> list[str]:
    return text.split("--")[0].upper().replace("/", " / ").split()


def matches(source: Source) -> bool:
    """Whether the file is of this format."""
    if source.spec.file.lower().removesuffix(".gz").endswith(".grdecl"):
        return True
    starts = [words[0] for _, text in source.lines[:200] if (words := _words(text))]
    ends = any(re.search(r"(^|[\d\s.])/\s*(--.*)?$", text) for _, text in source.lines if "/" in text)
    known = any(re.fullmatch(r"PERM[XYZ]|PORO|SPECGRID|DIMENS", word) for word in starts)
    repeats = any(re.search(r"\d\*[-+.\d]", text) for _, text in source.lines[:200] if "--" not in text)
    return any(map(_KEYWORD.fullmatch, starts)) and (
        ends or (known and (repeats or source.lines[0][1].startswith("--")))
    )


def _records(source: Source) -> dict[str, list[tuple[int, str]]]:
    records: dict[str, list[tuple[int, str]]] = {}
    current = None
    for line, text in source.lines:
        words = _words(text)
        if current is None and words and words != ["/"]:
            keyword = words.pop(0)
            if keyword in _EDITS:
                raise source.error(
                    line, f"{keyword} is not supported, and would change values. Export the final arrays."
                )
            titled = not records and any(word != "/" and not re.match(r"[-+.\d']", word) for word in words)
            if keyword in _BARE or (titled and keyword not in _SETTINGS):
                continue
            if not _KEYWORD.fullmatch(keyword):
                raise source.error(line, f"expected a keyword such as PERMX, and found {keyword}. Look for a stray /.")
            if keyword in records:
                raise source.error(line, f"{keyword} appears twice. Keep one.")
            current = records[keyword] = []
        if current is not None:
            closed = "/" in words
            current.append((line, " ".join(words[: words.index("/")] if closed else words)))
            current = None if closed else current
    if current is not None:
        raise source.error(
            source.lines[-1][0],
            f"the file ends before the / that closes {list(records)[-1]}. It may be cut short.",
        )
    return records


def _values(source: Source, lines: list[tuple[int, str]]) -> Array:
    rows, comma = source.spaced(lines)
    counts = []
    for line, row in rows:
        for index, token in enumerate(row):
            count, star, row[index] = token.rpartition("*")
            if star and not (re.fullmatch(r"[0-9]{1,15}", count) and row[index]):
                raise source.error(
                    line, f"{token} must be a count and a value, such as 20*0.5. Defaults are not known."
                )
            counts.append(int(count) if star else 1)
    require_memory(32.0 * sum(counts), f"{source.spec.file}: {sum(counts):,} values", "Check its repeat counts.")
    return np.repeat(source.numbers(rows, comma), counts)


def read(source: Source) -> Grid:
    """The grid of one keyword, with z upward."""
    records = _records(source)
    stated, line = None, None
    for keyword in ("SPECGRID", "DIMENS"):
        if lines := records.pop(keyword, None):
            sizes = [to_number(word) for _, text in lines for word in text.split()][:3]
            line, stated = lines[0][0], [int(n) for n in sizes if n and 1 <= n < 1e9]
            if len(stated) < 3:
                raise source.error(line, f"{keyword} needs three counts.")
    shape = source.shape(stated, line)
    if not shape or len(shape) != 3:
        raise source.error(
            None,
            "an Eclipse grid needs shape = [nx, ny, nz], with all three because its layers run downward: "
            "[nx, 1, nz] for a vertical section and [nx, ny, 1] for a map.",
        )
    if records.keys() & _GEOMETRY:
        notice(f"{source.spec.file}: its geometry is not read. The cells are taken as equal, over the mesh's box.")
    active = records.pop("ACTNUM", None)
    names = [name for name in records if name not in _GEOMETRY | _SETTINGS]
    if not names:
        raise source.error(None, "it holds no property keyword, such as PERMX or PORO.")
    arrays = [_values(source, records[name]) for name in names] if source.spec.column is None else []
    chosen = records[names[choose_column(source.spec, names, arrays, "keyword")]]
    values = source.arrange(arrays[0] if arrays else _values(source, chosen), shape, chosen[-1][0])
    if active:
        values[source.arrange(_values(source, active), shape, active[-1][0]) == 0] = np.nan
    return Grid(values[:, :, ::-1])
