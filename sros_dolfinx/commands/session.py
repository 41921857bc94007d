"""What the commands share: ranks, input files, the seed, the folder and the terminal."""

import math
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the threads are limited)
from threadpoolctl import threadpool_limits

from ..ensemble.checkpoint import Checkpoints
from ..ensemble.memory import memory_need, require_room
from ..ensemble.schedule import Schedule, Work
from ..ensemble.tally import Tally
from ..ensemble.team import Team
from ..model.case import Case
from ..noise.wiener import make_covariance
from ..readers.casefile import load_case
from ..readers.inputs import read_inputs
from ..results.folder import Folder
from ..results.identity import identify
from ..results.inputs import describe_inputs
from ..results.provenance import Provenance
from ..runtime.errors import bad, collect_notices
from ..runtime.machine import require_memory
from ..runtime.tables import Table
from ..space.discretisation import Discretisation
from ..space.domain import Domain
from ..space.meshes import make_domain
from ..space.refinement import refined_size, refuse_averaged_markers
from ..studies.step_error import Pilot
from .terminal import Terminal

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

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

    def __init__(
        self, stack: ExitStack, case: Case, out: Path | None, overwrite: bool, comm: "Intracomm | None", quiet: bool
    ) -> None:
        self._began = time.perf_counter()
        self.stack, self.out = stack, out
        self.notices = stack.enter_context(collect_notices())
        self.team = team = stack.enter_context(Team(comm))
        stack.enter_context(threadpool_limits(1))
        self.terminal = Terminal(team.root, quiet, self.notices)
        stack.callback(self.terminal.stop)
        team.advice = f"Finished samples are saved in {out}. Run the same command to go on." if out else ""
        if out and overwrite:
            team.advice = team.advice.replace("command", "command, without --overwrite (in Python, overwrite=True),")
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
        self.provenance = Provenance(team.size, self.notices)
        self.provenance.earlier_samples = team.broadcast(self.folder.earlier_samples if self.folder else 0)
        if case.time.tolerance:
            self._choose_steps(case.time.tolerance)

    def _choose_steps(self, tolerance: float) -> None:
        """Replace time.tolerance by the steps that the folder chose for it before, or that pilot samples choose."""

        def with_steps(steps: int) -> Case:
            return self.case.with_settings({"time.tolerance": None, "time.steps": steps})

        def work() -> tuple[int, float]:
            if self.folder and (chosen := self.folder.notes.get("chosen")) and chosen["tolerance"] == tolerance:
                return chosen["steps"], chosen["error"]
            self.terminal.say("Running pilot samples to choose time.steps.")
            with collect_notices():  # the run itself gives them, for the steps that it takes
                case = with_steps(self.case.output.frames)
                domain = self._read(case, 1)[0]
                problem = Discretisation(case, self.files, domain)
                return Pilot(problem, make_covariance(case, problem.domain)).choose_steps(tolerance)

        start = time.perf_counter()
        steps, error = self.team.on_root(work)
        steps += -steps % 2 ** ((self.case.ensemble.levels or 1) - 1)  # every level must have whole steps
        self.case, self.provenance.tolerance, self.provenance.step_error = with_steps(steps), tolerance, error
        self.provenance.timing["check"] = time.perf_counter() - start
        if self.folder:
            self.folder.note("chosen", {"tolerance": tolerance, "steps": steps, "error": error})

    def _read(self, case: Case, solvers: int) -> tuple[Domain, dict[str, str]]:
        """The mesh, and the digest of each input file."""
        mesh, ranks = case.mesh, self.team.most_on_a_host

        def require_room_to_refine(nodes: float, dimension: int) -> None:
            need = sum(memory_need(case, nodes, dimension, solvers).values())
            what = f"mesh.refine = {mesh.refine}: a rank with about {nodes:.2g} nodes"
            require_memory(need, what, "Reduce mesh.refine, or in a study in space, the finest level.")

        if mesh.cells:
            nodes = math.prod(n + 1.0 for n in mesh.box_cells)
            if mesh.refine:
                require_room_to_refine(nodes, len(mesh.cells))
            require_room(case, nodes, len(mesh.cells), ranks, solvers)
        self.files, digests = read_inputs(case)
        if contents := self.files.mesh:
            dimension = max(1, int(np.count_nonzero(np.ptp(contents.points, axis=0))))
            require_room(case, len(contents.points) / 8, dimension, ranks, solvers)  # 1 in 8 may be a corner
            if mesh.refine:
                require_room_to_refine(*refined_size(contents, mesh.refine))
                refuse_averaged_markers(case, contents)
        domain = make_domain(mesh, contents)
        require_room(case, domain.size, domain.dimension, ranks, solvers)
        return domain, digests

    def load(self, finest: Case, solvers: int = 1, study: Table | None = None) -> Domain:
        """Read the input files, make the mesh of `finest`, and refuse a folder that holds another case."""

        def compare() -> Table:
            if not self.folder:
                return {}
            identity = identify(self.case, digests, domain, study)
            self.folder.require_same(identity)
            return identity

        domain, digests = self.team.each(lambda: self._read(finest, solvers))
        self.provenance.inputs = self.team.on_root(lambda: describe_inputs(finest, self.files, domain))
        self._identity = self.team.on_root(compare)
        return domain

    def schedule(self) -> Schedule:
        """Take the folder, now that the input is known to be good, and load what it holds."""
        self.team.on_root(lambda: self.folder.claim(self._identity) if self.folder else None, careful=True)
        self._checkpoints = Checkpoints(self.out and self.out / "state", self._identity)
        schedule = Schedule(self.team, self._checkpoints, self.case.ensemble)
        self.provenance.timing["setup"] = time.perf_counter() - self._began - self.provenance.timing.get("check", 0)
        return schedule

    def sample(self, schedule: Schedule, work: Work, accurate: Callable[[Tally], bool] | None = None) -> Tally:
        """Run the samples that are missing."""
        with self.sampling():
            self.terminal.start(len(schedule.saved), self.case.ensemble.samples)
            return schedule.run(work, self.terminal.progress, accurate)

    @contextmanager
    def sampling(self) -> Iterator[None]:
        """Time the samples, and end the display of their progress."""
        start = time.perf_counter()
        yield
        self.terminal.stop()
        self.provenance.timing.update(sampling=time.perf_counter() - start, checkpoints=self._checkpoints.seconds)


@contextmanager
def session(
    case: Case, out: Location | None, overwrite: bool, comm: "Intracomm | None", quiet: bool
) -> Iterator[Session]:
    """A session that frees everything when it ends."""
    with ExitStack() as stack:
        yield Session(stack, case, None if out is None else Path(out), overwrite, comm, quiet)
