"""The time loop."""

from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from typing import Self

import numpy as np

from ..model.controls import SchemeChoice
from ..noise.covariance import Covariance
from ..noise.paths import increments
from ..runtime.arrays import Array
from ..runtime.errors import bad
from ..schemes.catalogue import scheme_class
from ..schemes.failure import range_failure
from ..space.budget import MassBudget
from ..space.discretisation import Discretisation
from ..space.operators import Operators
from .batched.engine import BatchedEngine
from .engine import Engine, Stepping
from .layout import choose_layout
from .petsc.engine import PetscEngine
from .trajectory import Trajectory, Watch

ENGINES: dict[str, type[Engine]] = {"petsc": PetscEngine, "batched": BatchedEngine}


class Integrator:
    """Runs samples of a problem by one scheme at one step size.

    Attributes:
        width: How many samples `run` takes at once.
    """

    def __init__(
        self, problem: Discretisation, covariance: Covariance | None, scheme: SchemeChoice, steps: int
    ) -> None:
        self._problem, self._covariance, self._steps = problem, covariance, steps
        self._dt, name = problem.case.time.end / steps, problem.case.solver.engine
        self._kind = ENGINES[name]
        if obstacle := self._kind.obstacle(problem, scheme_class(scheme)):
            raise bad("solver.engine", name, f'{obstacle}. Use "petsc".')
        layout = choose_layout(problem.operators, self._dt)
        self._stepping = Stepping(problem, covariance, scheme_class(scheme), self._dt, layout)
        self._build(problem.operators)
        self.width = self._kind.width

    def _build(self, operators: Operators) -> None:
        self._operators = operators
        self.budget = MassBudget(operators, self._problem.case.time.end, self._steps)
        self._engine = self._kind(self._stepping, operators, self.budget.watched)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._engine.destroy()

    def _noise(self, sample: int, finest: int | None) -> Iterator[Array | None]:
        case, covariance = self._problem.case, self._covariance
        if covariance is None:
            return repeat(None)
        return covariance.along(
            increments(case.ensemble.seed or 0, sample, covariance.size, case.time.end, self._steps, finest)
        )

    def run(
        self, samples: Sequence[int], watch: Watch, tick: Callable[[float], None], finest: int | None = None
    ) -> list[Trajectory]:
        """The paths of up to `width` samples.

        Args:
            samples: Their numbers.
            watch: What to record.
            tick: Called before each step with the fraction done. It may raise to stop.
            finest: The step count of the Brownian path, if finer than this integrator's.
        """
        problem = self._problem
        if (operators := next(problem.periods(samples[0], self._steps)).operators) is not self._operators:
            self._engine.destroy()
            self._build(operators)
        engine, initials = self._engine, [problem.initial(sample) for sample in samples]
        frame_at = {step: index for index, step in enumerate(watch.frame_steps.tolist())}
        probe_at = {} if watch.probe_steps is None else {s: i for i, s in enumerate(watch.probe_steps.tolist())}
        probed = np.unique(watch.probes.indices) if watch.probes is not None else np.empty(0, dtype=int)
        weights = watch.probes[:, probed] if watch.probes is not None else np.empty((0, 0))
        paths = [
            Trajectory(
                sample,
                np.empty((len(frame_at), problem.domain.size)),
                np.empty((len(probe_at), weights.shape[0])),
            )
            for sample in samples
        ]
        noises = {lane: self._noise(sample, finest) for lane, sample in enumerate(samples)}
        engine.start(initials)
        valid = problem.case.transport.valid_range
        failures = {lane: cause for lane, u in enumerate(initials) if (cause := range_failure(u.min(), u.max(), valid))}
        with np.errstate(all="ignore"):
            for step in range(self._steps + 1):
                t = step * self._dt
                for lane, cause in failures.items():
                    paths[lane].failure = {"sample": int(samples[lane]), "time": t, "cause": cause}
                    del noises[lane]
                if step in frame_at:
                    states = engine.states()
                    for lane in noises:
                        paths[lane].frames[frame_at[step]] = states[:, lane]
                        paths[lane].reached += 1
                if step in probe_at:
                    values = weights @ engine.states(probed)
                    for lane in noises:
                        paths[lane].curves[probe_at[step]] = values[:, lane]
                if step == self._steps or not noises:
                    break
                tick(step / self._steps)
                failures = engine.step(t, {lane: next(noise) for lane, noise in noises.items()})
        for lane in noises:
            path = paths[lane]
            path.summary = record = engine.summary(lane)
            if record.budgeted_steps == self._steps:  # a user's scheme may keep no books
                path.budget = self.budget.terms(initials[lane], path.frames[-1], record.sums)
        return paths


def batched_obstacle(problem: Discretisation) -> str | None:
    """Why the batched engine cannot run a case, if it cannot."""
    return BatchedEngine.obstacle(problem, scheme_class(problem.case.time.scheme))
