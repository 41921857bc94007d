"""The machine: its memory, its cache folder, and files that survive a kill."""

import errno
import fcntl
import os
import re
import resource
import secrets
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
_UNSUPPORTED = (errno.ENOSYS, errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, 524)  # 524 is ENOTSUPP, from Cray DVS


def host_memory() -> int:
    """Bytes that this job's processes on this host may use together: the RAM, or a control group's limit."""
    limits = [psutil.virtual_memory().total]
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


def memory_limit() -> int:
    """Bytes that this process may use: the host's memory, or `ulimit -v` if that is less."""
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(host_memory(), address_space) if address_space > 0 else host_memory()


def require_memory(needed: float, what: str, fix: str, limit: int | None = None) -> None:
    """Refuse `what` if an estimate says that it cannot fit in `limit` bytes. The default is this process's limit."""
    limit = memory_limit() if limit is None else limit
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
    (private / name).mkdir(parents=True, exist_ok=True)
    return private / name


def compiler() -> list[str]:
    """The command of the C compiler."""
    for command in (os.environ.get("CC"), sysconfig.get_config_var("CC"), "cc"):
        if command and shutil.which(command.split()[0]):
            return list(command.split())
    raise SrosError("A C compiler is needed, and none was found. Install gcc or clang, or set CC.")


def lock(file: IO[str], wait: bool) -> bool:
    """Lock an open file until it closes or the process dies. False if the file system has no locks.

    On some cluster file systems the lock holds against this host's processes only.

    Raises:
        BlockingIOError: Another process holds the lock, and `wait` is false.
    """
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        if error.errno not in (errno.ENOLCK, *_UNSUPPORTED):
            raise
        return False
    return True


@contextmanager
def atomic_write(path: Path, durable: bool = False) -> Iterator[IO[bytes]]:
    """Write a file so that a reader finds the old contents or the new, never a part.

    Each writer has an unfinished file of its own, so several may race with no lock.

    Args:
        path: The file.
        durable: Also wait for the disk, so that the new contents outlast a power cut.
    """
    partial = path.with_name(f"{path.name}.{secrets.token_hex(8)}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
        if durable:
            _sync_folder(path.parent)
    except OSError as error:
        raise SrosError(
            f"Could not write {path}: {error.strerror}. What was saved before is intact: "
            "fix the cause and run the same command to go on."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def finished_name(name: str) -> str:
    """The name that an unfinished file of `atomic_write` was to take. Any other name stays as it is."""
    return re.sub(rf"(\.[0-9a-f]{{16}})?{re.escape(PARTIAL)}$", "", name)


def _sync_folder(folder: Path) -> None:
    """A rename is on the disk only once its folder is."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)
