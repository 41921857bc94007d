"""NumPy's .npy and .npz files, and the layout of any plain array."""

import io
import math
import zipfile

import numpy as np

from ...model.grid import Grid
from ...model.stored_fields import GridField, GridFile
from ...runtime.arrays import Array
from ...runtime.errors import InputError, notice
from ...runtime.machine import require_memory
from .source import choose_column


def plain_grid(array: Array, spec: GridField, where: str, format: str) -> Grid:
    """The grid of an array whose order is known only from the case."""
    values = lay_out(array, spec, where)
    assumed = spec.transpose is None and not spec.shape and array.ndim > 1
    if assumed and isinstance(spec, GridFile) and not spec.flip and max(values.shape[1:]) > 1:
        notice(
            f"{spec.file}: it is read as {list(values.shape)} cells, with its first row at the lowest y. If that row "
            'is the top, as in an image or a map, add flip = ["y"]. Otherwise give its shape, which confirms the order.'
        )
    orientation = f"{'the last axis' if spec.transpose else 'x'} fastest, from the low corner"
    return Grid(values, format=format, orientation=orientation, axes_assumed=assumed and not spec.size)


def lay_out(array: Array, spec: GridField, where: str) -> Array:
    """An array indexed [x, y, z], from one whose last axis is x, or whose first is with `transpose`."""
    shape = spec.shape
    if spec.transpose:
        if shape and array.shape == (math.prod(shape),):
            array = array.reshape(shape)
        array = array.T
    if not shape:
        return array.T
    if array.size != math.prod(shape):
        raise InputError(
            f"{where}: it holds {array.size:,} values, as {' x '.join(map(str, array.shape))}, but shape {list(shape)} "
            f"needs {math.prod(shape):,}. Correct the shape, or check the file for lost or extra rows."
        )
    own, wanted = [n for n in array.shape if n > 1], [n for n in shape if n > 1]
    if own == wanted != wanted[::-1] and spec.transpose is None:
        raise InputError(
            f"{where}: it has {own[0]} rows and shape = {list(shape)}, so its rows may run along y, where x is "
            "expected. Set transpose = true if they do, or transpose = false to read the values in order."
        )
    return array.ravel().reshape(shape, order="F")


def matches(data: bytes) -> bool:
    """Whether the file is of this format."""
    return data.startswith(b"\x93NUMPY") or (data.startswith(b"PK\x03\x04") and b".npy" in data[:1000])


def read(data: bytes, spec: GridFile) -> Grid:
    """The grid in a NumPy file."""
    column = spec.column
    try:
        if data.startswith(b"PK"):
            size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
            require_memory(16.0 * size, f"{spec.file}: its arrays", "Save a coarser grid.")
            with np.load(io.BytesIO(data), allow_pickle=False) as archive:
                arrays = [archive[name] for name in archive.files]
                if not arrays or not all(isinstance(array, np.ndarray) for array in arrays):
                    raise ValueError("it holds other files than arrays")
                array, column = arrays[choose_column(spec, archive.files, arrays, "array")], None
        else:
            array = np.load(io.BytesIO(data), allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # zipfile and NumPy meet damage with many kinds of error
        raise InputError(
            f"{spec.file}: not a whole NumPy file of numbers ({error}). Save it again, or as CSV."
        ) from None
    if array.dtype.kind not in "biuf" or not array.size or not 1 <= array.ndim <= 3 + bool(spec.shape):
        raise InputError(
            f"{spec.file}: it holds {array.dtype} with shape {array.shape}. Save a 1D to 3D array of real numbers."
        )
    array = array.astype(float)
    several = bool(spec.shape) and array.ndim > 1 and array.size == math.prod(spec.shape or ()) * array.shape[-1]
    columns = list(np.moveaxis(array, -1, 0)) if several else [array]
    chosen = choose_column(spec.model_copy(update={"column": column}), [""] * len(columns), columns)
    return plain_grid(columns[chosen], spec, spec.file, "NumPy")
