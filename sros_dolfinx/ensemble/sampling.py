"""The work of an ordinary ensemble: run each sample, and add it to the statistics."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..engines.integrator import Integrator
from ..engines.trajectory import Trajectory, Watch
from ..runtime.arrays import Array
from ..schemes.summary import CORRECTIONS
from ..space.budget import imbalance
from ..space.discretisation import Discretisation
from ..space.quadrature import VertexRule
from .columns import species_columns
from .moments import Moments
from .tally import Tally
from .team import Team

BAND_SAMPLES = 4096  # this bounds the memory that probes take, whatever the number of samples


class Sampling:
    """Runs samples for `Schedule`. `keep` is offered each path before it is counted."""

    def __init__(
        self, problem: Discretisation, integrator: Integrator, watch: Watch, keep: Callable[[Trajectory], None]
    ) -> None:
        self._problem, self._integrator, self._watch, self._keep = problem, integrator, watch, keep
        self._columns = species_columns(problem.case)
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
            record = path.summary
            tally.add_moments("u", path.frames)
            for column in self._columns:
                for index, threshold in enumerate(column.thresholds):
                    tally.add_sum(f"{column.prefix}exceedance{index}", column.of(path.frames) > threshold)
            if path.curves.size:
                tally.add_moments("probes", path.curves)
                if path.sample < BAND_SAMPLES:
                    tally.rows[path.sample] = path.curves
            tally.add_sum("iterations", record.iterations)
            tally.add_sum("retries", record.retries)
            tally.add_maximum("iterations", record.most)
            tally.add_maximum("extremes", [*-record.low, *record.high, -record.least_shift])
            tally.add_maximum("initial", [-path.initial_range[0], path.initial_range[1]])
            tally.add_sum("corrections", [getattr(record, kind) for kind in CORRECTIONS])
            if path.budget is not None:
                tally.add_sum("budget", path.budget)
                tally.add_maximum("imbalance", np.apply_along_axis(imbalance, -1, path.budget))


def l2_norms(problem: Discretisation, values: Array) -> Array:
    """The L² norm of each species in a frame."""
    rule = VertexRule(problem.domain)
    return np.array([rule.norm(part) for part in values.reshape(-1, problem.domain.size)])


def l2_error(problem: Discretisation, moments: Moments) -> float:
    """The L² norm of the standard error of the mean, at the end time, over all species."""
    return math.hypot(*l2_norms(problem, moments.standard_error(-1)))


def meets_target(team: Team, problem: Discretisation, tally: Tally) -> bool:
    """Whether all ranks' samples together are accurate enough."""
    last = Moments.empty((1, len(problem.species_operators) * problem.domain.size))
    if own := tally.moments.get("u"):
        last.merge(Moments(own.count, own.mean[-1:], own.squares[-1:]))
    last = team.reduce(last, Moments.merge)
    return team.broadcast(last.count > 1 and l2_error(problem, last) < (problem.case.ensemble.target_error or 0))
