"""Do some work on MPI ranks that are started for it, on this machine.

The caller and the ranks share a private folder. It holds the pickled work, the pickled outcome, and a file that
tells the ranks to stop. A signal sent through `mpirun` would not do: Open MPI kills its ranks a second later.
"""

import codecs
import os
import pickle
import selectors
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import psutil

from ..runtime.errors import InputError, SrosError, Stopped, bad
from ..runtime.job import report_once
from ..runtime.launcher import THREAD_VARIABLES, launched_rank
from ..runtime.machine import atomic_write, require_memory
from ..runtime.stack import require_dolfinx

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

RELAYED_TO_TERMINAL = "SROS_RELAYED_TO_TERMINAL"  # set for ranks whose output ends on a terminal
_SCHEDULERS = ("SLURM_", "PBS_", "LSB_", "PE_HOSTFILE")  # with these, mpirun would spread over a job's hosts
_RANK_BYTES = 150e6  # the least that a rank's libraries take


def wants_ranks(ranks: int | None, comm: "Intracomm | None" = None) -> bool:
    """Check a number of ranks, and say whether any must be started."""
    if ranks is None:
        return False
    if isinstance(ranks, bool) or not hasattr(ranks, "__index__") or not 1 <= ranks <= 10**6:
        raise bad("ranks", ranks, "must be a whole number from 1, such as the number of cores.")
    if comm is not None:
        raise bad("ranks", ranks, "starts new ranks, but comm names ranks that are running. Give one of the two.")
    if launched_rank() is not None:
        raise bad("ranks", ranks, "starts new ranks, but mpirun or srun has started this program. Use one of the two.")
    require_memory(_RANK_BYTES * ranks, f"ranks = {ranks}: they", "Use fewer.", psutil.virtual_memory().total)
    return ranks > 1


def on_ranks[T](count: int, work: Callable[[], T]) -> T:
    """Call `work` on each of some new ranks. Returns what rank 0 returns, or raises the error that it raises."""
    launcher, pickled = _launcher(count), _pickled(work, count)
    with tempfile.TemporaryDirectory(prefix="sros-ranks-") as name:
        folder = Path(name)
        (folder / "work").write_bytes(pickled)
        script = getattr(sys.modules["__main__"], "__file__", "")
        program = f"from {__name__} import serve; serve()"
        arguments = [name, str(count), str(os.getpid()), script]
        status = _supervise([launcher, "-n", str(count), sys.executable, "-P", "-c", program, *arguments], folder)
        if (folder / "outcome").exists():
            outcome = pickle.loads((folder / "outcome").read_bytes())
        elif (folder / "stop").exists():
            outcome = Stopped("Stopped at once. Run the same command to go on from the samples that were saved.")
        else:
            outcome = SrosError(f"The ranks ended with no result: {launcher} gave status {status}. See its output.")
    if isinstance(outcome, SrosError):
        raise outcome
    return outcome


def _launcher(count: int) -> str:
    """The launcher beside this Python belongs to its MPI library, so it comes before any on the PATH."""
    for path in (str(Path(sys.executable).parent), None):
        if found := shutil.which("mpirun", path=path) or shutil.which("mpiexec", path=path):
            return found
    raise bad("ranks", count, f"there is no mpirun beside {sys.executable} or on the PATH. Add your MPI's to the PATH.")


def _pickled(work: Callable[[], object], count: int) -> bytes:
    import cloudpickle  # unlike pickle, it copies lambdas and the functions of a script or a notebook

    try:
        return cloudpickle.dumps(work)
    except Exception as error:  # an object may refuse with any kind of error
        cause = f"the case holds an object that cannot be copied to other processes ({error}), as a DOLFINx one cannot."
        raise bad("ranks", count, f"{cause} Remove ranks, and start the script with mpirun -n {count}.") from None


def _environment() -> dict[str, str]:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_SCHEDULERS)}
    for name in THREAD_VARIABLES:
        environment.setdefault(name, "1")
    environment |= {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "PYTHONIOENCODING": "utf-8"}
    return environment | ({RELAYED_TO_TERMINAL: "1"} if sys.stderr.isatty() else {})


def _supervise(command: list[str], folder: Path) -> int:
    """Run the launcher, and return its status. In a session of its own, it gets no Ctrl-C from the terminal."""
    pipes = subprocess.DEVNULL, subprocess.PIPE, subprocess.PIPE
    with subprocess.Popen(command, -1, None, *pipes, env=_environment(), start_new_session=True) as launcher:

        def stop(number: int, _: object) -> None:
            if (folder / "stop").exists():
                _kill_with_children(launcher.pid)
            else:
                (folder / "stop").write_text(str(number))

        try:
            with _handling_signals(stop):
                _relay(launcher)
        except BaseException:
            launcher.terminate()
            raise
    return launcher.returncode


def _kill_with_children(pid: int) -> None:
    with suppress(psutil.Error):
        launcher = psutil.Process(pid)
        for process in (launcher, *launcher.children(recursive=True)):
            with suppress(psutil.Error):
                process.kill()


@contextmanager
def _handling_signals(handler: Callable[[int, object], None]) -> Iterator[None]:
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous or signal.SIG_DFL)


def _relay(launcher: subprocess.Popen[bytes]) -> None:
    """Copy the ranks' output to Python's own streams, which a notebook shows, until it ends."""
    with selectors.DefaultSelector() as selector:
        for pipe, stream in ((launcher.stderr, sys.stderr), (launcher.stdout, sys.stdout)):
            assert pipe
            selector.register(pipe, selectors.EVENT_READ, (stream, codecs.getincrementaldecoder("utf-8")("replace")))
        while selector.get_map():
            for ready, _ in selector.select():
                stream, decoder = ready.data
                if chunk := os.read(ready.fd, 2**16):
                    _write(stream, decoder.decode(chunk))
                else:
                    selector.unregister(ready.fileobj)


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "replace").decode(encoding))
    stream.flush()


def serve() -> None:
    """What each rank runs."""
    name, count, pid, script = sys.argv[1:]
    folder, caller = Path(name), psutil.Process(int(pid))
    if script:
        sys.modules["__main__"].__file__ = script  # a resume knows a script's own scheme by its source
    threading.Thread(target=_watch, args=(folder, caller), daemon=True).start()

    def report(outcome: object) -> None:
        if not _is_alive(caller):
            return shutil.rmtree(folder, ignore_errors=True)
        with atomic_write(folder / "outcome") as file:
            pickle.dump(outcome, file)

    try:
        rank = _join(int(count))
        outcome = _load_work(folder, int(count))()
    except SrosError as error:
        failure = error
        return report_once(lambda: report(failure), error.status)
    if rank == 0:
        report(outcome)


def _join(count: int) -> int:
    """Start MPI, and return this rank's number."""
    require_dolfinx()
    from mpi4py import MPI

    if MPI.COMM_WORLD.size != count:
        cause = f"{_launcher(count)} belongs to another MPI library than mpi4py does, so its ranks cannot meet."
        raise bad("ranks", count, f"{cause} Remove ranks, and start the program with that library's mpirun.")
    return MPI.COMM_WORLD.rank


def _load_work(folder: Path, count: int) -> Callable[[], object]:
    try:
        return pickle.loads((folder / "work").read_bytes())
    except Exception as error:  # loading imports the user's modules, which may raise anything
        raise InputError(
            f"ranks = {count}: the new ranks cannot load the case ({type(error).__name__}: {error}). "
            f"Remove ranks, and start the script with mpirun -n {count}."
        ) from None


def _watch(folder: Path, caller: psutil.Process) -> None:
    """Signal this rank when the caller asks for that, or has been killed. It waits until the run can save."""
    while True:
        time.sleep(0.1)
        number = 0
        with suppress(OSError, ValueError):
            number = int((folder / "stop").read_text())
        if not number and not _is_alive(caller):
            number = signal.SIGTERM
        if number and callable(signal.getsignal(signal.SIGTERM)):
            return os.kill(os.getpid(), number)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
