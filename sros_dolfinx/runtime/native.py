"""Compiles C for this processor on first use, and loads it through cffi."""

import functools
import hashlib
import platform
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from cffi import FFI

from .errors import SrosError
from .machine import atomic_write, cache_folder, compiler, lock

type Library = Any  # its functions are those that its FFI declares

_FLAGS = ["-O2", "-shared", "-fPIC", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math", "-Wno-psabi"]
_WHOLE_MOVES = ["-mmove-max=512", "-mstore-max=512"]  # or GCC 12 copies vectors in pieces. Others refuse these flags.


def _processor() -> str:
    """What decides the instructions that this CPU has. Clusters share home folders among unlike nodes."""
    try:
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        return f"{platform.machine()} {platform.node()}"
    return str([line for line in lines if line.startswith(("model name", "flags", "Features", "CPU part", "cpu\t"))])


@functools.cache
def load_library(ffi: FFI, source: str) -> Library:
    """The library of some C source, from the cache if it is there."""
    native = ["-march=native", "-mprefer-vector-width=512"] if platform.machine() == "x86_64" else ["-mcpu=native"]
    command = [*compiler(), *_FLAGS, *native]
    folder = cache_folder("kernels")
    library = folder / (hashlib.sha256(f"{source}{command}{_processor()}".encode()).hexdigest()[:32] + ".so")
    with (folder / "lock").open("a") as file:
        lock(file, wait=True)
        if not library.exists():
            with tempfile.TemporaryDirectory() as scratch:
                built = Path(scratch) / "kernel.so"
                for tuning in (_WHOLE_MOVES, []):
                    arguments = [*command, *tuning, "-x", "c", "-", "-o", str(built), "-lm"]
                    if not (done := subprocess.run(arguments, input=source, text=True, capture_output=True)).returncode:
                        break
                if done.returncode:
                    raise SrosError(
                        f"A C kernel did not compile with {command[0]}; it needs GCC 9 or Clang. "
                        f"Set CC to one of those.\n{done.stderr[-800:]}"
                    )
                with atomic_write(library, durable=True) as target:
                    target.write(built.read_bytes())
    return ffi.dlopen(str(library))
