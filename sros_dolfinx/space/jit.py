"""Form compilation that many ranks may race for, and that a kill cannot leave broken."""

from collections.abc import Callable

from ..runtime.errors import SrosError
from ..runtime.machine import cache_folder, compiler, lock


def compiled[T](build: Callable[..., T], *arguments: object) -> T:
    """Call `fem.form` or `fem.Expression` with our own cache, one process at a time.

    FFCx's lock is a file that outlives a killed process, and others give up on it after 10 s. Ours is the
    kernel's, so waiting costs no CPU and it dies with its holder. Whoever holds it knows that any
    unfinished module in the cache is debris.
    """
    folder = cache_folder("forms")
    with (folder / "lock").open("a") as file:
        if lock(file, wait=True):
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()
        try:
            return build(*arguments, jit_options={"cache_dir": folder, "timeout": 300})
        except Exception as error:
            compiler()
            raise SrosError(
                f"Could not compile a form ({type(error).__name__}: {error}). This needs a C compiler, "
                f"Python's headers (python3-dev on Debian) and free space in {folder}."
            ) from error
