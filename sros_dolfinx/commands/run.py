"""Run an ensemble."""

import time
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

from ..engines.integrator import Integrator, batched_obstacle
from ..engines.trajectory import Trajectory, spaced_steps
from ..ensemble.accuracy import meets_target
from ..ensemble.levels.estimate import Estimate
from ..ensemble.levels.hierarchy import PILOT, make_levels
from ..ensemble.levels.rounds import Rounds
from ..ensemble.levels.sampling import LevelSampling
from ..ensemble.sampling import Sampling
from ..ensemble.schedule import Schedule
from ..ensemble.tally import Tally
from ..ensemble.watch import frame_times, make_watch
from ..model.case import Case
from ..noise.wiener import make_covariance
from ..pictures.figures import draw_figures
from ..results.diagnostics import all_failed_message, diagnose_case
from ..results.files import RunFiles
from ..results.folder import write_json
from ..results.levels import LevelOutcome, on_finest_mesh, samples_of
from ..results.outcome import Outcome
from ..results.summary import run_summary
from ..runtime.arrays import Array
from ..runtime.errors import SimulationError, bad, notice
from ..runtime.tables import Table
from ..schemes.failure import describe_failure
from ..space.discretisation import Discretisation
from ..space.domain import Domain
from ..studies.step_error import Pilot, compared_frames
from .report import run_report
from .result import Result
from .session import Location, Session, session

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_LONG_RUN = 30.0  # seconds of sampling, over all ranks, from which the batched engine is worth a word


def run(
    case: Case,
    out: Location | None = None,
    *,
    overwrite: bool = False,
    sample: int | None = None,
    comm: "Intracomm | None" = None,
    quiet: bool = False,
) -> Result:
    """`api.run` on the ranks that are running."""
    if sample is not None and not (hasattr(sample, "__index__") and 0 <= sample < 10**9):
        raise bad("sample", sample, "must be a sample's number, from 0.")
    with session(case, out, overwrite, comm, quiet) as opened:
        job = opened.team.each(partial(_Run, opened, opened.load(opened.case)))
        return job.ensemble() if sample is None else job.replay(int(sample))


class _Run:
    def __init__(self, opened: Session, domain: Domain) -> None:
        self._session, case = opened, opened.case
        make_watch(case, domain)  # a stray probe is refused before the Darcy solve
        self._problem = problem = Discretisation(case, opened.files, domain)
        diagnose_case(problem)
        self._watch = make_watch(case, problem.domain, problem.operators.flow)
        self._levels = make_levels(problem, self._watch, opened.files) if case.ensemble.levels else []
        self._covariance = covariance = self._levels[0].noise if self._levels else make_covariance(case, problem.domain)
        self._even_steps = spaced_steps(case.output.frames, case.time.steps)
        self._pilot_frames: dict[int, Array] = {}
        self._integrator = opened.stack.enter_context(
            Integrator(problem, covariance, case.time.scheme, case.time.steps)
        )
        self._files = RunFiles(opened.out, case, problem.domain, frame_times(case)) if opened.out else None

    def ensemble(self) -> Result:
        opened, case, problem = self._session, self._session.case, self._problem
        sampling = opened.team.each(lambda: Sampling(problem, self._integrator, self._watch, self._keep))
        team, schedule = opened.team, opened.schedule()
        levels = f" on the coarsest of up to {len(self._levels)} levels," if self._levels else ""
        opened.terminal.say(
            f"{problem.domain.size:,} nodes, {case.time.steps:,} steps, {case.ensemble.samples:,} sample(s){levels} "
            f"on {team.size} rank(s), seed {case.ensemble.seed}."
        )
        outcome = self._sample_levels(schedule, sampling) if self._levels else self._sample(schedule, sampling)
        if case.time.check and not opened.provenance.tolerance and not outcome.all_failed:
            team.on_root(lambda: self._check_step(outcome.tally))
        summary = team.on_root(lambda: self._publish(outcome))
        opened.terminal.warn()
        if outcome.all_failed:
            raise SimulationError(all_failed_message(case, outcome.counted, outcome.failure_fix()))
        opened.terminal.say(run_report(summary, opened.out))
        busy = summary["timing"]["sampling"] * team.size > _LONG_RUN and case.ensemble.samples >= 8 * team.size
        if busy and case.solver.engine == "petsc" and not batched_obstacle(problem):
            opened.terminal.say(
                "This case can use the batched engine, which is several times faster: --set solver.engine=batched"
            )
        return _result(outcome, summary)

    def _sample(self, schedule: Schedule, sampling: Sampling) -> Outcome:
        opened, ensemble, integrator = self._session, self._session.case.ensemble, self._integrator
        targeted = ensemble.target_error or ensemble.target_relative_error
        accurate = partial(meets_target, opened.team, self._problem) if targeted else None
        tally = opened.sample(schedule, sampling, accurate)
        self._restore_paths(schedule.saved, tally)
        return Outcome(self._problem, integrator.equation, tally, integrator.budget.names, schedule.resumed)

    def _sample_levels(self, schedule: Schedule, sampling: Sampling) -> Outcome:
        opened, case, folder = self._session, self._session.case, self._session.folder
        work = LevelSampling(self._levels, sampling, opened.stack)
        record = partial(folder.note, "plan") if folder else lambda _: None
        recorded = opened.team.broadcast(folder.notes.get("plan") if folder else None)
        if not recorded:
            opened.terminal.say(f"First, {PILOT} pairs of samples on each level measure its variance.")
        with opened.sampling():
            terms, tally = Rounds(case, opened.team, schedule, work, opened.terminal, record).run(recorded)
        self._restore_paths(range(min(case.output.keep, case.ensemble.samples)), tally)
        estimate, counted = Estimate(case, work.scales, terms, tally), samples_of(terms, tally)
        resumed = len(schedule.saved & counted.done - {failure["sample"] for failure in counted.failed})
        equation, names = self._integrator.equation, self._integrator.budget.names
        return LevelOutcome(self._problem, equation, on_finest_mesh(estimate), names, resumed, estimate=estimate)

    def replay(self, sample: int) -> Result:
        opened, problem, files = self._session, self._problem, self._files
        if opened.new_seed and problem.random:
            raise bad("sample", sample, "a replay needs the ensemble's seed. Give its folder, or set ensemble.seed.")
        alone = not opened.schedule().saved

        def work() -> tuple[Tally, Table]:
            tally, start = Tally(), time.perf_counter()
            sampling = Sampling(problem, self._integrator, self._watch, files.write_path if files else lambda _: None)
            sampling([sample], lambda _: None)(tally)
            opened.provenance.timing["sampling"] = time.perf_counter() - start
            summary = self._publish(outcome(tally)) if alone else run_summary(outcome(tally), opened.provenance)
            if files:
                write_json(files.path_file(sample).with_suffix(".json"), summary)
            return tally, summary

        outcome = partial(
            Outcome,
            problem,
            self._integrator.equation,
            budget_names=self._integrator.budget.names,
            replayed=sample,
        )
        tally, summary = opened.team.on_root(work)
        opened.terminal.warn()
        where = f" Its path is in {files.path_file(sample)}." if files else ""
        if tally.failed:
            raise SimulationError(f"Failed: {describe_failure(tally.failed[0])}.{where}")
        opened.terminal.say(f"Sample {sample} ran to the end.{where}")
        return _result(outcome(tally), summary)

    def _check_step(self, tally: Tally) -> None:
        """Estimate the step error on the first sample that completed, unless the folder has it from before."""
        provenance, folder, start = self._session.provenance, self._session.folder, time.perf_counter()
        error = folder.notes.get("step_error") if folder else None
        if error is None:
            sample = min(tally.done - {failure["sample"] for failure in tally.failed})
            steps = self._even_steps[compared_frames(self._even_steps)]
            pilot = Pilot(self._problem, self._covariance)
            error = pilot.step_error(sample, steps, self._pilot_frames.pop(sample, None))
        if isinstance(error, str):
            notice(f"The step error is not known, as its pilot failed at half the step: {error}. Take more time.steps.")
        else:
            provenance.step_error = error
            if folder:
                folder.note("step_error", error)
        provenance.timing["check"] = time.perf_counter() - start

    def _keep(self, path: Trajectory) -> None:
        if path.sample == 0 and self._session.case.time.check and not self._session.case.output.times:
            self._pilot_frames[0] = path.frames[compared_frames(self._even_steps)]
        if self._files and path.sample < self._session.case.output.keep and not path.failure:
            self._files.write_path(path)

    def _restore_paths(self, samples: Iterable[int], tally: Tally) -> None:
        """Run, uncounted, those of the samples whose paths are wanted and are not there."""
        if not (files := self._files):
            return
        team, failed = self._session.team, {failure["sample"] for failure in tally.failed}
        wanted = sorted(n for n in samples if n < self._session.case.output.keep and n not in failed)
        lacking = team.on_root(lambda: [n for n in wanted if not files.path_file(n).exists()])

        def share() -> None:
            for sample in lacking[team.rank :: team.size]:
                self._keep(*self._integrator.run([sample], self._watch, lambda _: team.check()))

        team.each(share)

    def _publish(self, outcome: Outcome) -> Table:
        summary, folder = run_summary(outcome, self._session.provenance), self._session.folder
        if folder and self._files:
            self._files.publish(folder, outcome, summary)
            if outcome.case.output.figures and not outcome.all_failed:
                draw_figures(folder.path)
        return summary


def _result(outcome: Outcome, summary: Table) -> Result:
    domain = outcome.problem.domain
    return Result(summary, outcome.times, outcome.tables, outcome.frames, lambda: domain)
