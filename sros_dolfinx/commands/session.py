"""What the commands share: ranks, input files, the seed, the folder and the terminal."""

import math
import platform
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from .. import __version__
from ..ensemble.checkpoint import FORMAT, Checkpoints
from ..ensemble.memory import require_room
from ..ensemble.schedule import Schedule, Work
from ..ensemble.tally import Tally
from ..ensemble.team import Team
from ..errors import bad, collect_notices, notice
from ..io.casefile import load_case
from ..io.folder import Folder
from ..io.identity import describe, identify
from ..io.inputs import read_inputs
from ..io.terminal import Terminal
from ..model.case import Case
from ..space.domain import Domain
from ..space.meshes import make_domain

Location = str | PathLike[str]


def as_case(case: Case | Location) -> Case:
    """A case, or the one in a file."""
    if not isinstance(case, Case | str | PathLike):
        raise bad("case", case, "must be a Case, or the path of a case file.")
    return case if isinstance(case, Case) else load_case(case)


class Session:
    """One command on every rank.

    Attributes:
        case: With its seed: the one given, the one that the folder holds, or a new one.
        new_seed: Whether the seed was drawn just now.
        folder: On rank 0, if there is an output folder.
    """

    def __init__(self, stack: ExitStack, case: Case, out: Path | None, overwrite: bool, comm: Any, quiet: bool) -> None:
        self._began = time.perf_counter()
        self.stack, self.out = stack, out
        self.notices = stack.enter_context(collect_notices())
        self.team = team = stack.enter_context(Team(comm))
        stack.enter_context(threadpool_limits(1))
        self.terminal = Terminal(team.root, quiet, self.notices)
        stack.callback(self.terminal.stop)
        team.advice = f"Finished samples are saved in {out}. Run the same command to go on." if out else ""
        if out and overwrite:
            team.advice = team.advice.replace("command", "command, without --overwrite,")
        self.folder: Folder | None = None

        def open_folder() -> tuple[int | None, int]:
            if out is not None:
                self.folder = Folder(out, overwrite)
                stack.callback(self.folder.close)
            stored = self.folder and self.folder.stored
            return stored.get("ensemble.seed") if stored else None, secrets.randbits(32)

        stored, drawn = team.on_root(open_folder, careful=True)
        self.new_seed = case.ensemble.seed is None and stored is None
        self.case = (
            case.with_settings({"ensemble.seed": drawn if stored is None else stored})
            if case.ensemble.seed is None
            else case
        )
        self.timing: dict[str, float] = {}

    def load(self, finest: Case, solvers: int = 1, study: dict[str, Any] | None = None) -> Domain:
        """Read the input files, make the mesh of `finest`, and refuse a folder that holds another case."""

        def work() -> tuple[Domain, dict[str, str]]:
            mesh, ranks = finest.mesh, self.team.most_on_a_host
            if mesh.cells:
                require_room(finest, math.prod(n + 1.0 for n in mesh.cells), len(mesh.cells), ranks, solvers)
            self.files, digests = read_inputs(finest)
            if contents := self.files.mesh:
                dimension = max(1, int(np.count_nonzero(np.ptp(contents.points, axis=0))))
                require_room(finest, len(contents.points) / 8, dimension, ranks, solvers)  # 1 in 8 may be a corner
            domain = make_domain(mesh, contents)
            require_room(finest, domain.size, domain.dimension, ranks, solvers)
            return domain, digests

        def compare() -> dict[str, Any]:
            if not self.folder:
                return {}
            identity = identify(self.case, digests, domain, study)
            self.folder.require_same(identity)
            return identity

        domain, digests = self.team.each(work)
        self._identity = self.team.on_root(compare)
        return domain

    def schedule(self) -> Schedule:
        """Take the folder, now that the input is known to be good, and load what it holds."""
        self.team.on_root(lambda: self.folder.claim(self._identity) if self.folder else None, careful=True)
        self._checkpoints = Checkpoints(self.out and self.out / "state", self._identity)
        schedule = Schedule(self.team, self._checkpoints, self.case.ensemble)
        self.timing["setup"] = time.perf_counter() - self._began
        return schedule

    def sample(self, schedule: Schedule, work: Work, accurate: Callable[[Tally], bool] | None = None) -> Tally:
        """Run the samples that are missing."""
        start = time.perf_counter()
        self.terminal.start(len(schedule.saved), self.case.ensemble.samples)
        tally = schedule.run(work, self.terminal.progress, accurate)
        self.terminal.stop()
        self.timing |= {"sampling": time.perf_counter() - start, "checkpoints": self._checkpoints.seconds}
        return tally

    def summary(self, tally: Tally, resumed: int) -> dict[str, Any]:
        """What summary.json and convergence.json have in common."""
        import dolfinx
        from petsc4py import PETSc

        versions = {
            "sros-dolfinx": __version__,
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
            "python": platform.python_version(),
        }
        return {
            "format": FORMAT,
            "case": describe(self.case.entries()),
            "versions": versions,
            "ranks": self.team.size,
            "samples": {
                "requested": self.case.ensemble.samples,
                "completed": tally.completed,
                "resumed": resumed,
                "failed": tally.failed,
            },
            "timing": self.timing,
            "warnings": self.notices,
        }


@contextmanager
def session(case: Case, out: Location | None, overwrite: bool, comm: Any, quiet: bool) -> Iterator[Session]:
    """A session that frees everything when it ends."""
    with ExitStack() as stack:
        yield Session(stack, case, None if out is None else Path(out), overwrite, comm, quiet)


def describe_failure(failure: dict[str, Any]) -> str:
    """A failed sample in words."""
    return f"sample {failure['sample']} at t = {failure['time']:g}: {failure['cause']}"


def warn_of_failures(tally: Tally) -> None:
    """Say that the statistics leave samples out."""
    if tally.failed:
        notice(
            f"{len(tally.failed)} of {len(tally.done)} samples failed. The statistics leave them out and may be "
            f"biased. The first is {describe_failure(tally.failed[0])}. "
            f"Replay it with --sample {tally.failed[0]['sample']}."
        )


def hopeless_message(case: Case, tally: Tally) -> str:
    """Why a run stopped early, and what to try."""
    cause = tally.failed[0]["cause"]
    if "valid_range" in cause:
        fix = "Take more time.steps, lower noise.amplitude, or widen transport.valid_range if the model holds there."
    elif "reaction" in cause or "noise" in cause:
        fix = "Keep transport.reaction, its derivative and noise.amplitude finite for every u: sqrt(max(u, 0)), say."
    else:
        fix = "Take more time.steps" + (
            ', or use time.scheme = "sros".' if case.time.scheme == "linear-implicit" else "."
        )
    return f"The first samples all failed, so the run stopped. The first is {describe_failure(tally.failed[0])}. {fix}"
