"""Gridded fields. The format is told from the contents, not from the file's name."""

from pathlib import Path
from types import ModuleType

import numpy as np

from ...model.grid import Grid
from ...model.stored_fields import GridFile
from ...runtime.errors import InputError, shown
from ..text import decode, read_bytes
from . import eclipse, esri, foreign, gslib, modflow, netcdf, npy, raster, surfer, table, workbook
from .source import Source

_BINARY = (workbook, npy, raster, netcdf)
_TEXT = (surfer, esri, modflow, eclipse, gslib)


def read_grid(spec: GridFile) -> Grid:
    """The values in a grid file, as the file holds them: not yet flipped or scaled."""
    try:
        grid = _read(spec)
    except MemoryError:
        raise InputError(f"{spec.file}: it does not fit in memory when read. Save a coarser grid.") from None
    if np.isinf(grid.values).any() and not spec.log10:
        raise InputError(f"{spec.file}: it holds an infinite value. Replace it with a number, or with NaN for no data.")
    return grid


def _read(spec: GridFile) -> Grid:
    path = Path(spec.file)
    data = read_bytes(path)
    for reader in _BINARY:
        if reader.matches(data):
            return _with_every_key_used(reader.read(data, spec), reader, spec)
    foreign.refuse_binary(data, path)
    text = decode(data, path)
    foreign.refuse_text(text, path)
    source = Source(spec, text)
    if not source.lines:
        raise InputError(f"{path}: the file is empty.")
    reader = next((reader for reader in _TEXT if reader.matches(source)), table)
    return _with_every_key_used(reader.read(source), reader, spec)


def _with_every_key_used(grid: Grid, reader: ModuleType, spec: GridFile) -> Grid:
    users = {
        "sheet": (workbook,),
        "realisation": (gslib, netcdf),
        "transpose": (table, workbook, npy, netcdf, gslib, modflow),
    }
    for key, readers in users.items():
        if (value := getattr(spec, key)) and reader not in readers:
            raise InputError(
                f"{spec.file}: {key} = {shown(value)} has no meaning in this format ({grid.format}). Remove it."
            )
    return grid
