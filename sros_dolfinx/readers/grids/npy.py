"""NumPy's .npy and .npz files, and the layout of any plain array."""

import io
import math
import zipfile

import numpy as np

from ...model.grid import Grid
from ...model.stored_fields import GridFile
from ...runtime.arrays import Array
from ...runtime.errors import InputError
from ...runtime.machine import require_memory
from .source import choose_column


def lay_out(array: Array, spec: GridFile, where: str) -> Array:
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
                    raise ValueError("a zip file, such as a spreadsheet, and not of arrays")
                array, column = arrays[choose_column(spec, archive.files, arrays, "array")], None
        else:
            array = np.load(io.BytesIO(data), allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # zipfile and NumPy meet damage with many kinds of error
        raise InputError(
            f"{spec.file}: not a whole NumPy file of numbers ({error}). Save it again, or as CSV."
        ) from None
    if array.dtype.kind not in "biuf" or not array.size or not 1 <= array.ndim <= 4:
        raise InputError(
            f"{spec.file}: it holds {array.dtype} with shape {array.shape}. Save a 1D to 3D array of real numbers."
        )
    array = array.astype(float)
    several = bool(spec.shape) and array.ndim > 1 and array.size == math.prod(spec.shape or ()) * array.shape[-1]
    columns = list(np.moveaxis(array, -1, 0)) if several else [array]
    chosen = choose_column(spec.model_copy(update={"column": column}), [""] * len(columns), columns)
    return Grid(lay_out(columns[chosen], spec, spec.file))
