"""The work of an ordinary ensemble: run each sample, and add it to the statistics."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..errors import bad
from ..model.case import Case
from ..model.fields import per_sample
from ..space.budget import imbalance
from ..space.domain import Domain
from ..space.problem import Problem
from ..space.quadrature import VertexRule
from ..stepping.integrator import Integrator, Trajectory, Watch, spaced_steps
from .moments import Moments
from .tally import Tally
from .team import Team

# These two bound the memory that probes take, whatever the numbers of steps and samples.
PROBE_TIMES = 512
BAND_SAMPLES = 4096


def is_random(problem: Problem) -> bool:
    """Whether samples differ."""
    return bool(problem.case.noise) or problem.varies or per_sample(problem.case.transport.initial)


def make_watch(case: Case, domain: Domain) -> Watch:
    """The frames and probes that a case asks for."""
    frames = spaced_steps(case.output.frames, case.time.steps)
    if not case.output.probes:
        return Watch(frames)
    for probe in case.output.probes:
        if len(probe) != domain.dimension:
            raise bad("output.probes", list(probe), f"each probe is a list of {domain.dimension} coordinate(s).")
    matrix, inside = domain.locate(np.array(case.output.probes))
    if not inside.all():
        cause = f"this probe is outside the mesh, which lies within {domain.bounds.T.tolist()}. Move it inside."
        raise bad("output.probes", list(case.output.probes[inside.argmin()]), cause)
    return Watch(frames, spaced_steps(PROBE_TIMES, case.time.steps), matrix)


class Simulation:
    """Runs samples for `Schedule`. `keep` is offered each path before it is counted."""

    def __init__(
        self, problem: Problem, integrator: Integrator, watch: Watch, keep: Callable[[Trajectory], None]
    ) -> None:
        self._problem, self._integrator, self._watch, self._keep = problem, integrator, watch, keep
        self.width = integrator.width

    def __call__(self, samples: Sequence[int], tick: Callable[[float], None]) -> Callable[[Tally], None]:
        paths = self._integrator.run(samples, self._watch, tick)
        for path in paths:
            self._keep(path)
        return partial(self._enter, paths)

    def _enter(self, paths: list[Trajectory], tally: Tally) -> None:
        while paths:  # each is let go at once: a path can be as large as the statistics
            path = paths.pop(0)
            tally.done.add(path.sample)
            if path.failure:
                tally.failed.append(path.failure)
                continue
            record = path.record
            assert record
            tally.add_moments("u", path.frames)
            for index, threshold in enumerate(self._problem.case.output.thresholds):
                tally.add_sum(f"exceedance{index}", path.frames > threshold)
            if path.curves.size:
                tally.add_moments("probes", path.curves)
                if path.sample < BAND_SAMPLES:
                    tally.rows[path.sample] = path.curves
            tally.add_sum("iterations", record.iterations)
            tally.add_sum("retries", record.retries)
            tally.add_maximum("iterations", record.most)
            tally.add_maximum("extremes", [-record.low, record.high, -record.least_shift])
            if path.budget is not None:
                tally.add_sum("budget", path.budget)
                tally.add_maximum("imbalance", imbalance(path.budget))


def l2_error(problem: Problem, moments: Moments) -> float:
    """The L² norm of the standard error of the mean, at the end time."""
    return VertexRule(problem.domain).norm(moments.standard_error(-1))


def meets_target(team: Team, problem: Problem, tally: Tally) -> bool:
    """Whether all ranks' samples together are accurate enough."""
    last = Moments.empty((1, problem.domain.size))
    if own := tally.moments.get("u"):
        last.merge(Moments(own.count, own.mean[-1:], own.squares[-1:]))
    last = team.reduce(last, Moments.merge)
    return team.broadcast(last.count > 1 and l2_error(problem, last) < (problem.case.ensemble.target_error or 0))
