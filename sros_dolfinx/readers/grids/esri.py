"""ESRI ASCII grids: a header of keywords, then rows from the north."""

import math
import re

import numpy as np

from ...model.grid import Grid
from .source import Source, choose_column, to_number

_HEADER = re.compile(r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|dx|dy|nodata_value)[\s;,=]+(\S+?)[\s;,]*", re.I)


def matches(source: Source) -> bool:
    """Whether the file is of this format."""
    found = [_HEADER.fullmatch(text) for _, text in source.lines[:12]]
    return any(match and match[1].lower() in ("ncols", "nrows") for match in found)


def read(source: Source) -> Grid:
    """The grid, with its own position."""
    header: dict[str, float] = {}
    body = len(source.lines)
    for index, (line, text) in enumerate(source.lines):
        if match := _HEADER.fullmatch(text):
            key, value = match[1].lower(), to_number(match[2], comma="," in match[2])
            if value is None or not (math.isfinite(value) or key == "nodata_value") or key in header:
                raise source.error(line, f"{match[1]} needs one number, given once.")
            header[key] = value
        elif header:
            body = index
            break
    source.skip_titles(source.lines[: body - len(header)])
    for one, other in (("xllcorner", "xllcenter"), ("yllcorner", "yllcenter"), ("cellsize", "dx"), ("cellsize", "dy")):
        if {one, other} <= header.keys() and (one != "cellsize" or header[one] != header[other]):
            raise source.error(source.lines[body - 1][0], f"the ESRI header has both {one} and {other}. Keep one.")
    widths = [header.get("d" + axis, header.get("cellsize", 0.0)) for axis in "xy"]
    counts = [header.get(key, 0.0) for key in ("ncols", "nrows")]
    corner = [header.get(f"{a}llcorner", header.get(f"{a}llcenter", math.nan) - w / 2) for a, w in zip("xy", widths)]
    if min(widths) <= 0 or any(n < 1 or n % 1 for n in counts) or np.isnan(corner).any():
        raise source.error(
            source.lines[body - 1][0],
            "the ESRI header ends here, and needs ncols, nrows, xllcorner, yllcorner and a positive cellsize.",
        )
    shape = source.shape([int(n) for n in counts], source.lines[0][0]) or ()
    values = source.arrange(source.numbers(*source.spaced(source.lines[body:])), shape, source.lines[-1][0])
    choose_column(source.spec, [""], [values])
    # The marker is often a float32 extreme, printed to other digits in the header than in the rows.
    values[np.isclose(values, header.get("nodata_value", -9999.0), rtol=1e-6, atol=0)] = np.nan
    size = tuple(count * width for count, width in zip(counts, widths))
    return Grid(values[:, ::-1], tuple(corner), size, "ESRI ASCII", "first row north")
