"""The work of an ordinary ensemble: run each sample, and add it to the statistics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..engines.integrator import Integrator
from ..engines.trajectory import Trajectory, Watch
from ..schemes.summary import CORRECTIONS
from ..space.budget import imbalance
from ..space.discretisation import Discretisation
from .columns import species_columns
from .gauges import Gauges, Readings
from .peaks import Peaks
from .tally import Tally
from .watch import in_own_flow

BAND_SAMPLES = 4096  # this bounds the memory that probes take, whatever the number of samples


@dataclass
class Batch:
    """Samples that ran side by side.

    Attributes:
        peaks: By name, those of each species that has thresholds.
        answers: The drawn parameters and then the quantities of each completed sample.
    """

    paths: list[Trajectory]
    peaks: dict[str, Peaks]
    answers: dict[int, list[float]]


class Sampling:
    """Runs samples for `Schedule`. `keep` is offered each path before it is counted."""

    def __init__(
        self, problem: Discretisation, integrator: Integrator, watch: Watch, keep: Callable[[Trajectory], None]
    ) -> None:
        self._problem, self._integrator, self._keep = problem, integrator, keep
        self._watch = in_own_flow(watch, problem)
        self._columns = species_columns(problem.case)
        self._gauges = Gauges(problem)
        self.width = integrator.width

    def __call__(self, samples: Sequence[int], tick: Callable[[float], None]) -> Callable[[Tally], None]:
        return partial(self._enter, self.run(samples, tick))

    def run(self, samples: Sequence[int], tick: Callable[[float], None]) -> Batch:
        """Run up to `width` samples."""
        problem, case, watch = self._problem, self._problem.case, self._watch
        dt, shape = case.time.end / case.time.steps, (problem.domain.size, self.width)
        peaks = {one.name: Peaks(one, watch.frame_steps, dt, shape) for one in self._columns if one.thresholds}
        readings = [Readings(self._gauges, samples)] if case.quantities else []
        paths = self._integrator.run(samples, replace(watch, observers=[*peaks.values(), *readings]), tick)
        answers = {}
        for lane, path in enumerate(paths):
            self._keep(path)
            if not path.failure:
                quantities = readings[0].values(lane, path) if readings else []
                answers[path.sample] = [*problem.parameters(path.sample).values(), *quantities]
        return Batch(paths, peaks, answers)

    def _enter(self, batch: Batch, tally: Tally) -> None:
        tally.answers |= {sample: np.array(row) for sample, row in batch.answers.items() if row}
        for lane in range(len(batch.paths)):
            path = batch.paths.pop(0)  # each is let go at once: a path can be as large as the statistics
            tally.done.add(path.sample)
            if path.failure:
                tally.failed.append(path.failure)
                continue
            self._enter_path(path, tally)
            for one in batch.peaks.values():
                one.enter(lane, tally)
        batch.peaks.clear()

    def _enter_path(self, path: Trajectory, tally: Tally) -> None:
        tally.add_moments("u", path.frames)
        for column in self._columns:
            for index, threshold in enumerate(column.thresholds):
                tally.add_sum(f"{column.prefix}exceedance{index}", column.of(path.frames) > threshold)
        if path.curves.size:
            tally.add_moments("probes", path.curves)
            if path.sample < BAND_SAMPLES:
                tally.rows[path.sample] = path.curves
        enter_work(path, tally)
        if path.budget is not None:
            tally.add_sum("budget", path.budget)
            tally.add_maximum("imbalance", imbalance(path.budget))


def enter_work(path: Trajectory, tally: Tally) -> None:
    """Add what the solver did on a path, and the extremes that it met."""
    record = path.summary
    tally.add_sum("iterations", record.iterations)
    tally.add_sum("retries", record.retries)
    tally.add_maximum("iterations", record.most)
    tally.add_maximum("extremes", [*-record.low, *record.high, -record.least_shift])
    tally.add_maximum("initial", [-path.initial_range[0], path.initial_range[1]])
    tally.add_sum("corrections", [getattr(record, kind) for kind in CORRECTIONS])
