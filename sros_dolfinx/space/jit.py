"""Form compilation that many ranks may race for, and that a kill cannot leave broken."""

import functools
import platform
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..runtime.errors import SrosError
from ..runtime.machine import cache_folder, compiler, lock


def compiled[T](build: Callable[..., T], *arguments: object) -> T:
    """Call `fem.form` or `fem.Expression` with a cache that no other process is using."""
    with _exclusive_cache() as folder:
        for source in folder.glob("*.c"):
            if not source.with_suffix(".c.cached").exists():  # left by a kill; FFCx would wait for it to be finished
                source.unlink()
        try:
            return build(*arguments, jit_options={"cache_dir": folder})
        except Exception as error:
            compiler()
            raise SrosError(
                f"Could not compile a form ({type(error).__name__}: {error}). This needs a C compiler, "
                f"Python's headers (python3-dev on Debian) and free space in {folder}."
            ) from error


@contextmanager
def _exclusive_cache() -> Iterator[Path]:
    """This host's cache, locked, or this process's own where there are no locks.

    FFCx's lock is a file that outlives a killed process. Ours is the kernel's, so waiting costs no CPU and it
    dies with its holder. It may hold for one host only, as under Lustre's `localflock`, so hosts share no folder.
    """
    folder = cache_folder(f"forms/{platform.node() or 'localhost'}")
    with (folder / "lock").open("a") as file:
        yield folder if lock(file, wait=True) else Path(_private_cache().name)


@functools.cache
def _private_cache() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="sros-forms-", ignore_cleanup_errors=True)
