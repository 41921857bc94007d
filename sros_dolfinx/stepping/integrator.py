"""The time loop."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Self

import numpy as np

from ..arrays import Array, Sparse
from ..errors import bad
from ..model.case import Case
from ..noise.covariance import Covariance
from ..noise.paths import increments
from ..space.budget import Budget
from ..space.operators import Operators
from ..space.problem import Problem
from .failure import range_failure
from .layout import choose_layout
from .linear_implicit import LinearImplicit
from .milstein import SrosMilstein
from .petsc_engine import PetscEngine
from .record import Record
from .scheme import Scheme
from .sers import Sers
from .sros import Sros
from .system import System

_BUILT_IN: dict[str, type[Scheme]] = {
    "sros": Sros,
    "linear-implicit": LinearImplicit,
    "sers": Sers,
    "sros-milstein": SrosMilstein,
}


def scheme_class(scheme: Any) -> type[Scheme]:
    """The class that a case's scheme names."""
    return _BUILT_IN[scheme] if isinstance(scheme, str) else scheme


def batched_obstacle(problem: Problem, scheme: Any) -> str | None:
    """Why the batched engine cannot run a case, if it cannot."""
    case: Case = problem.case
    if case.transport.mass != "lumped":
        return 'it needs transport.mass = "lumped", so that samples differ only on the diagonal'
    if scheme not in ("sros", "sros-milstein", "linear-implicit"):
        return f"it has no kernel for the scheme {scheme_class(scheme).name}"
    if problem.varies:
        return "its samples share one matrix, and per_sample gives each its own"
    for law in filter(None, (problem.reaction, problem.amplitude)):
        if not law.trees:
            return f"it compiles {law.key}, which must be an expression and not a Python function"
    return "it has no KSP for solver.petsc_options to act on" if case.solver.petsc_options else None


def spaced_steps(count: int, steps: int) -> Array:
    """Step 0 and up to `count` more, evenly spread, the last at the end."""
    count = min(count, steps)
    return (2 * np.arange(count + 1) * steps + count) // (2 * count)


@dataclass(frozen=True)
class Watch:
    """What to record of each path: the whole state at some steps, and `probes` @ state at others."""

    frame_steps: Array
    probe_steps: Array | None = None
    probes: Sparse = None


@dataclass
class Trajectory:
    """One sample's path. After a failure, only the first `reached` frames hold values."""

    sample: int
    frames: Array
    curves: Array
    reached: int = 0
    failure: dict[str, Any] | None = None
    record: Record | None = None
    budget: Array | None = None


class Integrator:
    """Runs samples of a problem by one scheme at one step size.

    Attributes:
        width: How many samples `run` takes at once.
    """

    def __init__(self, problem: Problem, covariance: Covariance | None, scheme: Any, steps: int) -> None:
        self._problem, self._covariance, self._scheme, self._steps = problem, covariance, scheme, steps
        self._dt = problem.case.time.end / steps
        if problem.case.solver.engine == "batched" and (obstacle := batched_obstacle(problem, scheme)):
            raise bad("solver.engine", "batched", f'{obstacle}. Use "petsc".')
        self._layout = choose_layout(problem.operators, self._dt)
        self._build(problem.operators)
        self.width: int = self._engine.width

    def _build(self, operators: Operators) -> None:
        problem, case = self._problem, self._problem.case
        self._operators = operators
        self.budget = Budget(operators, case.time.end, self._steps)
        self._engine: Any
        if case.solver.engine == "batched":
            from .batched import BatchedEngine

            self._engine = BatchedEngine(
                problem, self._covariance, self._scheme, self._dt, self._layout, self.budget.watched
            )
        else:
            system = System(problem, operators, self._covariance, self._dt, self._layout, self.budget.watched)
            self._engine = PetscEngine(
                system, scheme_class(self._scheme), operators.conditions, case.transport.valid_range
            )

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
        if (operators := problem.operators_for(samples[0])) is not self._operators:
            self._engine.destroy()
            self._build(operators)
        engine, initials = self._engine, [problem.initial(sample) for sample in samples]
        frame_at = {step: index for index, step in enumerate(watch.frame_steps.tolist())}
        probe_at = {} if watch.probe_steps is None else {s: i for i, s in enumerate(watch.probe_steps.tolist())}
        probed = np.unique(watch.probes.indices) if probe_at else np.empty(0, dtype=int)
        weights = watch.probes[:, probed] if probe_at else np.empty((0, 0))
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
            path.record = record = engine.record(lane)
            if record.booked == self._steps:  # a user's scheme may keep no books
                path.budget = self.budget.terms(initials[lane], path.frames[-1], record.ledger)
        return paths
