"""Builds the batched kernel on first use, and loads it through cffi."""

from importlib.resources import files

from cffi import FFI

from ...runtime.native import Library, load_library

_HEADER = (files(__package__) / "kernel.h").read_text()
_SOURCE = (files(__package__) / "kernel.c").read_text()
ffi = FFI()
ffi.cdef(_HEADER)


def load_kernel(definitions: str) -> Library:
    """The kernel, compiled after the given C definitions."""
    return load_library(ffi, definitions + _HEADER + _SOURCE)
