"""Ending a job with one message and the right status, on any number of ranks."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import TYPE_CHECKING

from .errors import SrosError, Stopped
from .launcher import launched_rank

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_TAG = 32_001
_PATIENCE = 15.0  # seconds; ranks that share cores reach the same error at different times


def report_once(report: Callable[[], None], status: int) -> None:
    """Report an error that ends this rank.

    If all ranks come here, rank 0 alone reports and all return. If the others do not come, the lowest
    rank that did reports and aborts the job, since they would wait for it for ever.
    """
    rank = launched_rank()
    try:
        if rank is None:
            return report()
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return report() if rank == 0 else time.sleep(1)
    world = MPI.COMM_WORLD
    if world.rank == 0:
        report()
        deadline = time.monotonic() + _PATIENCE
        if all(_arrives(world, other, deadline) for other in range(1, world.size)):
            MPI.Request.Waitall([world.isend(None, other, _TAG) for other in range(1, world.size)])
            return None
    else:
        request = world.isend(None, 0, _TAG)
        if _arrives(world, 0, time.monotonic() + _PATIENCE + 2 + 10 * world.rank / world.size):
            request.wait()
            return None
        report()
    sys.stderr.flush()
    time.sleep(0.2)  # the launcher drops output that it has not forwarded
    world.Abort(status)


def _arrives(world: "Intracomm", source: int, deadline: float) -> bool:
    while not world.iprobe(source, _TAG):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    world.recv(source=source, tag=_TAG)
    return True


@contextmanager
def command_line() -> Iterator[None]:
    """In a script, turn the package's errors into one message and an exit status, as `sros` does."""
    try:
        yield
    except BrokenPipeError:
        with suppress(OSError):
            sys.stdout.close()
        raise SystemExit(1) from None
    except (SrosError, KeyboardInterrupt) as caught:
        error = caught if isinstance(caught, SrosError) else Stopped("Stopped. Run the same command to go on.")
        prefix = "" if isinstance(error, Stopped) else "Error: "
        report_once(lambda: print(f"{prefix}{error}", file=sys.stderr, flush=True), error.status)
        raise SystemExit(error.status) from None


def install_excepthook() -> None:
    """Under a launcher, make an uncaught exception end the job with one report, never a hang."""
    if launched_rank() is None:
        return
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        report_once(lambda: previous(kind, error, trace), status=1)

    sys.excepthook = hook
