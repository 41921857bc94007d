"""Calls the package's C loops with NumPy arrays."""

import functools
import re
from importlib.resources import files

import numpy as np
from cffi import FFI

from .native import load_library

_DECLARATION = re.compile(r"^(?:struct \w+ \{[^}]*\}|(?:void|int|double) \w+\([^)]*\))", re.MULTILINE)
_TYPES = {np.float64: "double[]", np.int32: "int[]", np.int64: "long[]", np.bool_: "_Bool[]"}


class Loops:
    """The structures and functions of a C file, but for `static` ones. An array of the wrong type is a TypeError."""

    def __init__(self, file: str, definitions: str) -> None:
        source = (files("sros_dolfinx") / file).read_text()
        self._ffi = FFI()
        self._ffi.cdef("".join(f"{declaration};" for declaration in _DECLARATION.findall(source)))
        self._library = load_library(self._ffi, definitions + source)

    def run(self, function: str, *arguments: object) -> float:
        """Call a function. The arrays that it writes to must be contiguous."""
        return getattr(self._library, function)(*map(self._for_c, arguments)) or 0

    def address(self, function: str) -> object:
        """A pointer to a function, for other C to call."""
        return self._ffi.addressof(self._library, function)

    def structure(self, name: str, *members: object) -> object:
        """A pointer to a structure. It keeps its arrays alive."""
        held = [self._for_c(member) for member in members]
        return self._ffi.gc(self._ffi.new(f"struct {name} *", held), lambda _: held.clear())

    def _for_c(self, value: object) -> object:
        if isinstance(value, np.ndarray):
            return self._ffi.from_buffer(_TYPES[value.dtype.type], np.ascontiguousarray(value))
        return value


@functools.cache
def loops(file: str, dimension: int = 0) -> Loops:
    """The loops of a file, named from the package's root. It is compiled on first use with the macro DIMENSION."""
    return Loops(file, f"#define DIMENSION {dimension}\n")
