"""Builds the batched kernel on first use, and holds the arrays that it works on."""

from collections.abc import Mapping, MutableSequence
from importlib.resources import files

import numpy as np
from cffi import FFI
from numpy.typing import DTypeLike, NDArray

from ...runtime.arrays import Array
from ...runtime.native import load_library

LANES = 8
SOLVED, PAST_BOUND, IRREGULAR = range(3)

_HEADER, *_SOURCES = (
    (files(__package__) / name).read_text() for name in ("kernel.h", "sweeps.c", "solver.c", "step.c", "bounds.c")
)
_ffi = FFI()
_ffi.cdef("typedef void wide, lanes, real, entry, short_entry, datum;" + _HEADER)


def define(values: Mapping[str, float | str]) -> str:
    """C macros. A truth value becomes 0 or 1."""
    return "".join(f"#define {name} {int(v) if isinstance(v, bool | np.bool_) else v}\n" for name, v in values.items())


class Kernel:
    """The compiled kernel, with its `struct batch`. Indexing gives the array that a field points to."""

    def __init__(self, definitions: str, real: DTypeLike, own_matrix: bool, own_data: bool) -> None:
        """With `own_matrix` or `own_data`, those arrays have a last axis for the lanes."""
        types = f"""
            typedef {"float" if real == np.float32 else "double"} real;
            typedef double wide __attribute__((vector_size({LANES} * sizeof(double))));
            typedef real lanes __attribute__((vector_size({LANES} * sizeof(real))));
            typedef {"wide" if own_matrix else "double"} entry;
            typedef {"lanes" if own_matrix else "real"} short_entry;
            typedef {"wide" if own_data else "double"} datum;
        """
        definitions += define({"OWN_MATRIX": own_matrix})
        self.library = load_library(_ffi, types + definitions + _HEADER + "".join(_SOURCES))
        self.batch = _ffi.new("struct batch *")
        self._arrays: dict[str, NDArray] = {}

    def __getitem__(self, name: str) -> NDArray:
        return self._arrays[name]

    def share(self, name: str, array: NDArray) -> None:
        """Point a field at an array. The name of a pattern's field has a dot."""
        self._arrays[name] = array
        owner, _, field = name.rpartition(".")
        setattr(getattr(self.batch, owner) if owner else self.batch, field, self.address(array))

    def allocate(self, shapes: Mapping[str, tuple[int, ...]], dtype: DTypeLike, by_lane: bool = True) -> None:
        """Point fields at aligned arrays of zeros, cut from one block so that NumPy asks for huge pages."""
        shapes = {name: (*shape, LANES) if by_lane else shape for name, shape in shapes.items()}
        sizes = [int(np.prod(shape)) for shape in shapes.values()]
        starts = np.cumsum([0, *(size + -size % 16 for size in sizes)])
        raw = np.zeros(starts[-1] * np.dtype(dtype).itemsize + 64, dtype=np.uint8)
        block = raw[-raw.ctypes.data % 64 :][: len(raw) - 64].view(dtype)
        for start, size, (name, shape) in zip(starts, sizes, shapes.items()):
            self.share(name, block[start : start + size].reshape(shape))

    def swap(self, one: str, other: str) -> None:
        """Exchange the arrays of two fields."""
        self._arrays[one], self._arrays[other] = self._arrays[other], self._arrays[one]
        first, second = getattr(self.batch, one), getattr(self.batch, other)
        setattr(self.batch, one, second)
        setattr(self.batch, other, first)

    def point(self, name: str, pointer: object) -> None:
        """Set a field to a pointer from another library."""
        setattr(self.batch, name, _ffi.cast(_ffi.typeof(getattr(self.batch, name)), pointer))

    @staticmethod
    def pointers(count: int) -> MutableSequence[object]:
        """An array of null pointers."""
        return _ffi.new("void *[]", count)

    @staticmethod
    def address(array: Array) -> object:
        """A pointer to a contiguous array, which the caller keeps alive."""
        return _ffi.cast("void *", _ffi.from_buffer(array))
