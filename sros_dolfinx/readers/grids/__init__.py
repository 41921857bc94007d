"""Gridded fields. The format is told from the contents, not from the file's name."""

from pathlib import Path

import numpy as np

from ...model.grid import Grid
from ...model.stored_fields import GridFile
from ...runtime.errors import InputError
from ..text import decode, read_bytes
from . import eclipse, esri, gslib, npy, table
from .source import Source


def read_grid(spec: GridFile) -> Grid:
    """The values in a grid file, as the file holds them: not yet flipped or scaled."""
    path = Path(spec.file)
    data = read_bytes(path)
    if data.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        grid = npy.read(data, spec)
    else:
        source = Source(spec, decode(data, path))
        if not source.lines:
            raise InputError(f"{path}: the file is empty.")
        grid = next((kind for kind in (esri, eclipse, gslib) if kind.matches(source)), table).read(source)
    if np.isinf(grid.values).any() and not spec.log10:
        raise InputError(f"{path}: it holds an infinite value. Replace it with a number, or with NaN for no data.")
    return grid
