"""Ranks that work apart, fail together, and sleep while they wait."""

import signal
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Self, cast

from ..runtime.errors import SrosError, Stopped
from ..runtime.stack import require_dolfinx

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request

_ALARM, _DATA = 1, 2


class Halt(BaseException):
    """Unwinds a rank's work after a signal, or after an error on another rank."""


class Team:
    """The ranks of a communicator. As a context, it also turns SIGTERM and Ctrl-C into `Stopped`.

    Attributes:
        advice: What to tell the user after a signal.
    """

    def __init__(self, comm: "Intracomm | None" = None) -> None:
        require_dolfinx()
        from mpi4py import MPI
        from mpi4py.util import pkl5

        duplicate, request = (MPI.COMM_WORLD if comm is None else comm).Idup()
        _wait(request)
        self._comm = pkl5.Intracomm(duplicate)  # pkl5 sends arrays without a copy, and beyond 2 GB
        self.rank: int = self._comm.rank
        self.size: int = self._comm.size
        self.root = self.rank == 0
        hosts = self._comm.allgather(MPI.Get_processor_name())
        self.most_on_a_host = max(Counter(hosts).values())
        self.advice = ""
        self._signal, self._anywhere, self._polled = 0, False, 0.0
        self._handlers: dict[signal.Signals, Callable[..., object] | int | None] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._handle) for number in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        self._comm.Free()

    def _handle(self, number: int, _: object) -> None:
        self._signal = number
        if self._anywhere:
            self._anywhere = False
            raise Halt

    @property
    def signalled(self) -> bool:
        """Whether SIGTERM or Ctrl-C has reached this rank."""
        return bool(self._signal)

    def check(self) -> None:
        """Raise `Halt` if this rank should stop."""
        if self._signal:
            raise Halt
        if self.size > 1 and (now := time.monotonic()) > self._polled + 0.05:
            self._polled = now
            if self._comm.Iprobe(tag=_ALARM):
                raise Halt

    def each[T](
        self,
        work: Callable[[], T],
        careful: bool = False,
        idle: Callable[[], None] | None = None,
        rescue: Callable[[], None] | None = None,
    ) -> T:
        """Do some work on every rank, and wait for all. If it raises on any rank, it raises on all.

        Args:
            work: It must not communicate.
            careful: A signal stops the work only where it calls `check`, not anywhere.
            idle: Called now and then while this rank waits.
            rescue: Called on every rank before an error or a signal is raised, to save what can be saved.
        """
        error: BaseException | None = None
        try:
            try:
                self._anywhere = not careful
                if self._signal and not careful:
                    raise Halt
                result = work()
            finally:
                self._anywhere = False
        except BaseException as caught:
            error = caught
        alarm = error is not None and not self._comm.Iprobe(tag=_ALARM)
        sent = [self._comm.Isend(b"", other, _ALARM) for other in range(self.size) if alarm]
        barrier = self._comm.Ibarrier()
        try:
            _wait(barrier, idle if error is None else None)
        except SrosError as caught:
            error = caught
            _wait(barrier)
        reports = self._comm.allgather((alarm, self._signal, self._portable(error)))
        for other, report in enumerate(reports):
            if report[0]:
                self._comm.Recv(bytearray(), other, _ALARM)
        for request in sent:
            request.Wait()
        if rescue and any(report[1] or report[2] for report in reports):
            if any(report[2] for report in reports):
                with suppress(SrosError):  # the first error is the one to tell
                    self.each(rescue, careful=True)
            else:
                self.each(rescue, careful=True)
        for other, (_, _, shared) in enumerate(reports):
            if shared:
                raise shared from error if other == self.rank else None
        if number := max(report[1] for report in reports):
            stopped = Stopped(f"Stopped by {signal.Signals(number).name}. {self.advice}".strip())
            stopped.status = 128 + number
            raise stopped
        return result

    def _portable(self, error: BaseException | None) -> SrosError | None:
        if error is None or isinstance(error, Halt):
            return None
        if isinstance(error, SrosError):
            return error
        frame = traceback.extract_tb(error.__traceback__)[-1]
        rank = f" on rank {self.rank}" if self.size > 1 else ""
        return SrosError(f"{type(error).__name__}{rank}: {error} (in {frame.filename}, line {frame.lineno})")

    def on_root[T](self, work: Callable[[], T], careful: bool = False) -> T:
        """Do some work on rank 0, and give every rank its result."""
        return cast(T, self.broadcast(self.each(lambda: work() if self.root else None, careful)))

    def broadcast[T](self, value: T) -> T:
        """Rank 0's value."""
        shared = self._comm.bcast(value) if self.size > 1 else value
        return value if self.root else shared

    def reduce[T](self, value: T, merge: Callable[[T, T], None]) -> T:
        """Merge every rank's value into rank 0's, pairwise and in place. All ranks get the result."""
        stride = 1
        while stride < self.size:
            if self.rank % (2 * stride):
                self._comm.send(value, self.rank - stride, _DATA)
                break
            if self.rank + stride < self.size:
                merge(value, self._comm.recv(source=self.rank + stride, tag=_DATA))
            stride *= 2
        _wait(self._comm.Ibarrier())
        return self.broadcast(value)


def _wait(request: "Request", idle: Callable[[], None] | None = None) -> None:
    """Wait asleep: MPI's own waits spin, which starves the ranks that still work on a shared core."""
    pause = 1e-4
    while not request.Test():
        if idle:
            idle()
        time.sleep(pause)
        pause = min(1.5 * pause, 0.005)
