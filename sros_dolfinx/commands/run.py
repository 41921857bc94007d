"""Run an ensemble."""

import time
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..ensemble.schedule import hopeless
from ..ensemble.simulation import Simulation, is_random, l2_error, make_watch, meets_target
from ..ensemble.statistics import frame_statistics, mass_budget, probe_statistics, solver_work
from ..ensemble.tally import Tally
from ..errors import SimulationError, bad, notice
from ..io.figures import draw_figures
from ..io.folder import write_json
from ..io.paraview import Writer
from ..io.tables import write_probes
from ..io.terminal import run_report
from ..model.case import Case
from ..noise.wiener import cosine_modes, make_covariance
from ..space.domain import Domain
from ..space.problem import Problem
from ..stepping.integrator import Integrator, Trajectory, batched_obstacle
from .session import Location, Session, as_case, describe_failure, hopeless_message, session, warn_of_failures

_LONG_RUN = 30.0  # seconds of sampling, over all ranks, from which the batched engine is worth a word


@dataclass(frozen=True)
class Result:
    """The statistics of an ensemble, the same on every rank.

    Attributes:
        summary: The contents of summary.json.
        times: The times of the frames, from 0 to the end.
        probes: `time`, and `mean`, `standard_error`, `q05` and `q95` with shape (times, probes).
    """

    summary: dict[str, Any] = field(repr=False)
    times: Array = field(repr=False)
    probes: dict[str, Array] = field(repr=False)
    _case: Case = field(repr=False)
    _domain: Domain = field(repr=False)
    _tally: Tally = field(repr=False)

    def frame(self, index: int) -> dict[str, Any]:
        """The arrays of statistics.pvd at one of the `times`, as DOLFINx functions."""
        arrays = frame_statistics(self._case, self._tally, index)
        return {name: self._domain.function(values, name) for name, values in arrays.items()}

    @cached_property
    def _last(self) -> dict[str, Any]:
        return self.frame(-1)

    @property
    def mean(self) -> Any:
        """The mean at the end time."""
        return self._last["mean"]

    @property
    def variance(self) -> Any:
        """The unbiased variance at the end time."""
        return self._last["variance"]

    @property
    def standard_error(self) -> Any:
        """The standard error of the mean at the end time."""
        return self._last["standard_error"]

    @property
    def status(self) -> int:
        """The command line's exit status: 0, or 3 if samples failed."""
        return 3 if self._tally.failed else 0


def run(
    case: Case | Location,
    out: Location | None = None,
    *,
    overwrite: bool = False,
    sample: int | None = None,
    comm: Any = None,
    quiet: bool = False,
) -> Result:
    """Run a case's ensemble. Call it on every rank.

    Args:
        case: A case, or the path of a case file.
        out: The result folder. Samples that it holds are not run again. With none, nothing is written.
        overwrite: Replace the results in `out`.
        sample: Run this one sample alone, and leave the folder's ensemble as it is.
        comm: The ranks that share the samples. The default is `MPI.COMM_WORLD`.
        quiet: Print warnings only.

    Raises:
        InputError: The case, a file or the folder is wrong.
        SimulationError: The first samples all failed.
        Stopped: SIGTERM or Ctrl-C came.
    """
    if sample is not None and not (hasattr(sample, "__index__") and 0 <= sample < 10**9):
        raise bad("sample", sample, "must be a sample's number, from 0.")
    with session(as_case(case), out, overwrite, comm, quiet) as opened:
        job = opened.team.each(partial(_Run, opened, opened.load(opened.case)))
        return job.ensemble() if sample is None else job.replay(int(sample))


class _Run:
    def __init__(self, opened: Session, domain: Domain) -> None:
        self._session, self._case, self._out = opened, opened.case, opened.out
        case = self._case
        make_watch(case, domain)  # a stray probe is refused before the Darcy solve
        self._problem = problem = Problem(case, opened.files, domain)
        self._watch = make_watch(case, problem.domain)
        covariance = make_covariance(case, problem.domain)
        self._integrator = opened.stack.enter_context(
            Integrator(problem, covariance, case.time.scheme, case.time.steps)
        )
        self._times = self._watch.frame_steps / case.time.steps * case.time.end

    @cached_property
    def _writer(self) -> Writer:
        return Writer(self._problem.domain)

    def _path_file(self, sample: int) -> Path:
        return (self._out or Path()) / "samples" / f"{sample:06d}.pvd"

    def _write_path(self, path: Trajectory) -> None:
        if self._out:
            frames = ({"u": values} for values in path.frames[: path.reached])
            self._writer.write_series(self._path_file(path.sample), self._times, frames)

    def _keep(self, path: Trajectory) -> None:
        if path.sample < self._case.output.keep and not path.failure:
            self._write_path(path)

    def ensemble(self) -> Result:
        opened, case, problem = self._session, self._case, self._problem
        team, schedule = opened.team, opened.schedule()
        opened.terminal.say(
            f"{problem.domain.size:,} nodes, {case.time.steps:,} steps, {case.ensemble.samples:,} sample(s) "
            f"on {team.size} rank(s), seed {case.ensemble.seed}."
        )
        simulation = Simulation(problem, self._integrator, self._watch, self._keep)
        accurate = partial(meets_target, team, problem) if case.ensemble.target_error else None
        tally = opened.sample(schedule, simulation, accurate)
        if self._out:
            self._restore_paths(schedule.saved - {failure["sample"] for failure in tally.failed})
        summary = team.on_root(lambda: self._publish(tally, schedule.resumed))
        opened.terminal.warn()
        if hopeless(tally):
            raise SimulationError(hopeless_message(case, tally))
        opened.terminal.say(run_report(summary, self._out))
        busy = summary["timing"]["sampling"] * team.size > _LONG_RUN and case.ensemble.samples >= 8 * team.size
        if busy and case.solver.engine == "petsc" and not batched_obstacle(problem, case.time.scheme):
            opened.terminal.say(
                "This case can use the batched engine, which is several times faster: --set solver.engine=batched"
            )
        return self._result(tally, summary)

    def _restore_paths(self, saved: set[int]) -> None:
        """Run again, uncounted, the saved samples whose paths are wanted and are not there."""
        team, wanted = self._session.team, sorted(n for n in saved if n < self._case.output.keep)
        lacking = team.on_root(lambda: [n for n in wanted if not self._path_file(n).exists()])

        def share() -> None:
            for sample in lacking[team.rank :: team.size]:
                self._keep(*self._integrator.run([sample], self._watch, lambda _: team.check()))

        team.each(share)

    def replay(self, sample: int) -> Result:
        opened = self._session
        if opened.new_seed and is_random(self._problem):
            raise bad("sample", sample, "a replay needs the ensemble's seed. Give its folder, or set ensemble.seed.")
        alone = not opened.schedule().saved

        def work() -> tuple[Tally, dict[str, Any]]:
            tally, start = Tally(), time.perf_counter()
            Simulation(self._problem, self._integrator, self._watch, self._write_path)([sample], lambda _: None)(tally)
            opened.timing["sampling"] = time.perf_counter() - start
            summary = self._publish(tally, 0, sample) if alone else self._summary(tally, 0, sample)
            if self._out:
                write_json(self._path_file(sample).with_suffix(".json"), summary)
            return tally, summary

        tally, summary = opened.team.on_root(work)
        opened.terminal.warn()
        where = f" Its path is in {self._path_file(sample)}." if self._out else ""
        if tally.failed:
            raise SimulationError(f"Failed: {describe_failure(tally.failed[0])}.{where}")
        opened.terminal.say(f"Sample {sample} ran to the end.{where}")
        return self._result(tally, summary)

    def _probes(self, tally: Tally) -> dict[str, Array]:
        steps, time = self._watch.probe_steps, self._case.time
        return {} if steps is None else {"time": steps / time.steps * time.end} | probe_statistics(tally)

    def _result(self, tally: Tally, summary: dict[str, Any]) -> Result:
        return Result(summary, self._times, self._probes(tally), self._case, self._problem.domain, tally)

    def _summary(self, tally: Tally, resumed: int, replayed: int | None) -> dict[str, Any]:
        case, problem, domain = self._case, self._problem, self._problem.domain
        summary = self._session.summary(tally, resumed)
        if replayed is not None:
            summary["samples"] |= {"requested": 1, "replayed": replayed}
        if case.noise and case.noise.covariance == "cosine":
            summary["case"]["noise"]["modes"] = list(cosine_modes(case, domain))
        summary["mesh"] = {
            "dimension": domain.dimension,
            "nodes": domain.size,
            "cells": len(domain.cells),
            "cells_left_out": problem.left_out,
        }
        flow = problem.operators.flow
        summary["flow"] = {
            "boundary_flux": flow.boundary_flux(domain) if flow else {},
            "per_sample": problem.varies,
        }
        if hopeless(tally):
            return summary
        warn_of_failures(tally)
        error, (low, high, growth) = l2_error(problem, tally.moments["u"]), tally.maxima["extremes"].tolist()
        if growth >= 1 and case.time.scheme != "sers":
            notice(
                f"The reaction grows u too fast for this step: Δt f′ fell to {-growth:.3g}, and must stay above −1. "
                "Take more time.steps."
            )
        if low > 0.01 * abs(high) and problem.may_undershoot():
            notice(
                f"u fell to {-low:.3g} from values of 0 or more. Where diffusion or dispersion is stronger along a "
                "direction that the mesh's edges do not follow, sharp fronts undershoot. Refine the mesh there."
            )
        if tally.completed == 1 and is_random(problem) and replayed is None:
            notice("One sample cannot show a variance, so it is written as 0. Raise ensemble.samples.")
        if (target := case.ensemble.target_error) and replayed is None:
            summary["samples"]["target_met"] = met = tally.completed > 1 and error < target
            if not met:
                notice(
                    f"ensemble.target_error = {target:g} was not reached: the error is {error:.3g}. "
                    "Raise ensemble.samples."
                )
        if case.output.probes:
            summary["samples"]["in_probe_band"] = len(tally.rows)
        return summary | {
            "standard_error": error,
            "range": {"min": -low + 0.0, "max": high},
            "solver": solver_work(case, tally),
            "mass_budget": mass_budget(tally, self._integrator.budget.names),
        }

    def _publish(self, tally: Tally, resumed: int, replayed: int | None = None) -> dict[str, Any]:
        """Write the results. While summary.json is there, the files beside it are the ones that it describes."""
        summary, folder, case = self._summary(tally, resumed, replayed), self._session.folder, self._case
        if folder is None:
            return summary
        out = folder.path
        (out / "summary.json").unlink(missing_ok=True)
        folder.remove(lambda name: name.startswith(("statistics", "figures/", "probes")))
        if flow := self._problem.operators.flow:
            self._writer.write_flow(out / "flow.vtu", flow)
        if not hopeless(tally):
            frames = (frame_statistics(case, tally, index) for index in range(len(self._times)))
            self._writer.write_series(out / "statistics.pvd", self._times, frames)
            if case.output.probes:
                write_probes(out / "probes.csv", case.output.probes, self._probes(tally))
        write_json(out / "summary.json", summary)
        if case.output.figures and not hopeless(tally):
            draw_figures(out)
        return summary
