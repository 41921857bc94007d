"""The machine: its memory, its cache folder, and files that survive a kill."""

import errno
import fcntl
import os
import resource
import shutil
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from .errors import InputError, SrosError

PARTIAL = ".sros-partial"


def memory_limit() -> int:
    """Bytes that this job may use: the least of the RAM, its control groups' limits and `ulimit -v`."""
    limits = [psutil.virtual_memory().total]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        limits.append(address_space)
    groups = [Path("/")]
    with suppress(OSError):
        groups += [Path(line.split(":", 2)[2]) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    for group in {parent for own in groups for parent in (own, *own.parents)}:
        for name in (
            f"/sys/fs/cgroup{group}/memory.max",
            f"/sys/fs/cgroup/memory{group}/memory.limit_in_bytes",
        ):
            with suppress(OSError, ValueError):
                limits.append(int(Path(name).read_text()))
    return min(limits)


def require_memory(needed: float, what: str, fix: str) -> None:
    """Refuse `what` if an estimate says that it cannot fit."""
    limit = memory_limit()
    if needed > limit:
        raise InputError(
            f"{what} would need about {needed / 1e9:.3g} GB of memory, and there is {limit / 1e9:.3g} GB. {fix}"
        )


def cache_folder(name: str) -> Path:
    """A folder for compiled code: under XDG_CACHE_HOME, or a private temporary one if that is read-only."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "sros-dolfinx" / name
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    private = Path(tempfile.gettempdir()) / f"sros-dolfinx-{os.getuid()}"
    private.mkdir(mode=0o700, exist_ok=True)
    if private.lstat().st_uid != os.getuid():
        raise SrosError(f"Cannot write to {folder}. Set XDG_CACHE_HOME to a folder of your own.")
    (private / name).mkdir(exist_ok=True)
    return private / name


def compiler() -> list[str]:
    """The command of the C compiler."""
    for command in (os.environ.get("CC"), sysconfig.get_config_var("CC"), "cc"):
        if command and shutil.which(command.split()[0]):
            return list(command.split())
    raise SrosError("A C compiler is needed, and none was found. Install gcc or clang, or set CC.")


def lock(file: IO[str], wait: bool) -> bool:
    """Lock an open file until it closes or the process dies. False if the file system has no locks.

    Raises:
        BlockingIOError: Another process holds the lock, and `wait` is false.
    """
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        return False
    return True


@contextmanager
def atomic_write(path: Path, durable: bool = False) -> Iterator[IO[bytes]]:
    """Write a file so that a reader finds the old contents or the new, never a part.

    Args:
        path: The file.
        durable: Also wait for the disk, so that the same holds after a power cut.
    """
    partial = path.with_name(path.name + PARTIAL)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise SrosError(
            f"Could not write {path}: {error.strerror}. What was saved before is intact: "
            "fix the cause and run the same command to go on."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()
