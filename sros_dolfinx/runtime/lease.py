"""One run in a folder at a time, even where `flock` is missing or holds for one host only."""

import os
import platform
import threading
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from .machine import lock

BEAT = 1.0  # seconds between the holder's signs of life
SILENCE = 5.0  # seconds without one, after which the holder is taken for dead


class Taken(Exception):
    """Another process holds the lease. The message names it."""


class Lease:
    """A lock file that names its holder, and that keeps changing while the holder lives.

    The kernel's lock settles the matter on one host. A holder that it cannot see is watched for signs of life.

    Attributes:
        locked: Whether the file system has locks.

    Raises:
        Taken: Another process holds it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._host = f" on {platform.node()}"
        self._holder = f"process {os.getpid()}{self._host}"
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        path.touch()
        self._file = path.open("r+")
        try:
            self.locked = self._lock()
            self._watch()
            self._file.truncate(0)
            self._write(f"{self._holder}\n", offset=0)
        except BaseException:
            self._file.close()
            raise
        self._heart.start()

    def verify(self) -> None:
        """Raise `Taken` if a run on another host has taken over, as happens when two start at the same moment."""
        if (holder := self._named()) != self._holder:
            raise Taken(holder)

    def release(self) -> None:
        """Let the next run in, with no wait."""
        self._released.set()
        self._heart.join()
        with suppress(OSError, Taken), self._file:
            self.verify()
            self._file.truncate(0)

    def _lock(self) -> bool:
        for _ in range(20):  # the ranks of a job that was just killed take a moment to die
            with suppress(BlockingIOError):
                return lock(self._file, wait=False)
            time.sleep(0.05)
        raise Taken(self._named())

    def _watch(self) -> None:
        holder, first = self._named(), self._read()
        if not holder or (self.locked and holder.endswith(self._host)):
            return
        deadline = time.monotonic() + SILENCE
        while time.monotonic() < deadline:
            time.sleep(BEAT / 10)
            if not (latest := self._read()):
                return
            if latest != first:
                raise Taken(self._named())

    def _beat(self) -> None:
        for beat in count():
            if self._released.wait(BEAT):
                return
            with suppress(OSError, Taken):
                self.verify()
                self._write(f"{beat}\n", offset=len(self._holder.encode()) + 1)

    def _write(self, text: str, offset: int) -> None:
        os.pwrite(self._file.fileno(), text.encode(), offset)
        os.fsync(self._file.fileno())

    def _read(self) -> str:
        """The file is opened anew, since only then must a network file system show another host's writes."""
        try:
            with self._path.open(errors="replace") as file:
                return file.read(400)
        except FileNotFoundError:
            return ""

    def _named(self) -> str:
        return self._read().partition("\n")[0]
