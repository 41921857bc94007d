"""What the readers that call an optional library share."""

import importlib
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING

from ...runtime.errors import InputError

if TYPE_CHECKING:
    from netCDF4 import Dataset


@contextmanager
def reading_with(library: str, file: str, format: str) -> Iterator[ModuleType]:
    """Import a library of the extra `formats`, and report its errors inside the block as damage to the file."""
    with warnings.catch_warnings(action="ignore"):
        try:
            module = importlib.import_module(library)
        except ImportError as error:
            raise InputError(
                f"{file}: {format} is read with {library}, which could not be imported ({error}). "
                "Install the extra formats: pip install 'sros-dolfinx[formats]'."
            ) from None
        try:
            yield module
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the libraries meet damage with many kinds of error
            raise InputError(
                f"{file}: it begins as {format}, but is cut short or damaged ({error}). Copy or export it again."
            ) from None


@contextmanager
def netcdf_dataset(data: bytes, file: str, format: str) -> Iterator["Dataset"]:
    """An open NetCDF file. It is read from memory, where data that are cut off give an error and not zeros."""
    with reading_with("netCDF4", file, format) as netcdf:
        try:
            dataset = netcdf.Dataset("input", memory=data)
        except PermissionError:
            dataset = netcdf.Dataset("input", memory=_padded(netcdf, data))
        with dataset:
            yield dataset


def _padded(netcdf: ModuleType, data: bytes) -> bytes:
    """A classic file with room after it, since the library reads its header in blocks that may pass a near end.

    The file is whole if no value depends on the padding.
    """
    room, contents = len(data) + 8192, []
    for filler in (b"\0", b"\1"):
        with netcdf.Dataset("input", memory=data + filler * room) as dataset:
            dataset.set_auto_maskandscale(False)
            dataset.set_auto_chartostring(False)
            variables = dataset.variables.values()
            if not variables or any(math.prod(variable.shape) > len(data) for variable in variables):
                raise EOFError("its values are missing")
            contents.append([variable[...].tobytes() for variable in variables])
    if contents[0] != contents[1]:
        raise EOFError("its last values are missing")
    return data + bytes(room)
