"""The default engine: one sample at a time, by any scheme."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from ...runtime.arrays import Array, Indices
from ...runtime.errors import InputError
from ...schemes.bounds import Bounds, Reacted
from ...schemes.failure import StepFailure, range_failure
from ...schemes.scheme import ImplicitMethod, Scheme, SchemeClass, recipe_of
from ...schemes.single import SingleSystem
from ...schemes.step_log import StepLog
from ...schemes.system import System
from ...space.budget import BudgetSums
from ...space.discretisation import Discretisation
from ...space.operators import Operators
from ..engine import Cause, Lane, Stepping
from .linear import LinearSolver


class PetscEngine:
    """An `Engine` with one lane."""

    width: ClassVar[int] = 1

    def __init__(self, problem: Discretisation, stepping: Stepping, operators: Sequence[Operators]) -> None:
        self._gamma = recipe_of(stepping.scheme).gamma
        self._solver = LinearSolver(
            operators, self._gamma * stepping.dt, stepping.layout, stepping.case.solver, stepping.equation.couplings()
        )
        self._take(stepping, operators)

    def _take(self, stepping: Stepping, operators: Sequence[Operators]) -> None:
        self._stepping, self._operators, dt = stepping, operators, stepping.dt
        self._fixed_loads = [one.rule.load_at(one.conditions.fixed) for one in operators]
        self._system = System(stepping.equation, operators, stepping.covariance, dt, self._gamma, self._solver)
        self._bounds = Bounds(operators, self._system.chemistry, dt)

    @staticmethod
    def obstacle(problem: Discretisation, scheme: SchemeClass) -> str | None:
        return None

    def start(self, lanes: Mapping[int, Lane]) -> None:
        stepping, operators, self._watched, self._u, self._path = lanes[0]
        if other_medium := operators != self._operators:
            self._solver.load(operators)
        if other_medium or stepping is not self._stepping:
            self._take(stepping, operators)
        kind = stepping.scheme
        self._solver.restart()
        self._system.restart()
        self._scheme = kind(self._system) if issubclass(kind, ImplicitMethod) else kind(SingleSystem(self._system))
        self._sums = [
            BudgetSums(np.zeros(len(nodes)), np.zeros(len(one.conditions.fixed)))
            for one, nodes in zip(self._operators, self._watched)
        ]

    def step(self, t: float, increments: Mapping[int, Array | None]) -> dict[int, Cause]:
        try:
            cause = self._step(t, increments[0])
        except InputError as error:
            return {0: error}
        return {0: cause} if cause else {}

    def _step(self, t: float, dw: Array | None) -> str | None:
        path = self._path
        try:
            # A user's scheme may remember its steps, so it cannot take one twice.
            new, log = self._attempt(t, dw, path.nonnegative and isinstance(self._scheme, Scheme))
            low = new.min(axis=1)
            if noise_limited := not log.limits_noise and self._noise_overdraws(low, log):
                new, log = self._attempt(t, dw, True)
                low = new.min(axis=1)
        except StepFailure as failure:
            return str(failure)
        high = new.max(axis=1)
        if not math.isfinite(sum(low.tolist() + high.tolist())):
            return "u is not finite"
        self._account(log)
        changed = self._stepping.bounded or (path.nonnegative and min(low.tolist()) < 0)
        repaired = changed and self._keep_within_bounds(new, log)
        for species, one in enumerate(self._operators):
            if not one.conditions.steady and one.conditions.held_jumps(t, t + self._system.dt):
                changed = True
                self._bounds.hold(species, self._sums[species], new, one.conditions.held(t + self._system.dt))
        path.relinearised += log.relinearised
        path.unsettled += log.unsettled
        path.noise_limited += noise_limited
        path.repaired += bool(repaired)
        path.corrected += bool(log.relinearised or noise_limited or repaired)
        if changed:
            low, high = new.min(axis=1), new.max(axis=1)
        if cause := range_failure(min(low.tolist()), max(high.tolist()), self._stepping.case.transport.valid_range):
            return cause
        path.low, path.high, self._u = np.minimum(path.low, low), np.maximum(path.high, high), new
        return None

    def _attempt(self, t: float, dw: Array | None, limits_noise: bool) -> tuple[Array, StepLog]:
        log = self._system.begin(t, self._u, self._path.nonnegative, limits_noise)
        if isinstance(self._scheme, ImplicitMethod):
            return self._scheme.step(t, self._u, dw), log
        new = np.array(self._scheme.step(t, self._u[0], None if dw is None else dw[0]), dtype=float)
        if new.shape != self._u[0].shape:
            raise InputError(
                f"time.scheme: {self._scheme.name}.step gave shape {new.shape}. Return one value per node."
            )
        new[self._operators[0].conditions.fixed] = log.stages[-1].held
        return new[None], log

    def _noise_overdraws(self, low: Array, log: StepLog) -> bool:
        if not log.nonnegative or log.noise is None or min((low + log.tolerance).tolist()) >= 0:
            return False
        return bool(
            ((self._system.at_points(self._system.total(log.old)) + log.noise).min(axis=1) < -log.tolerance).any()
        )

    def _account(self, log: StepLog) -> None:
        path = self._path
        path.count_work(log.iterations)
        path.retries += log.retries
        path.least_shift = min(path.least_shift, log.least_shift)
        if log.reacted is None or log.noise is None or len(log.exposure) != len(log.stages):
            return  # a user's scheme need not solve once per step, and then has no budget
        path.budgeted_steps += 1
        for species, (sums, one) in enumerate(zip(self._sums, self._operators)):
            reacted, noise = log.reacted[species], log.noise[species]
            sums.reaction += float(one.rule.weights @ reacted)
            sums.noise += float(one.rule.weights @ noise)
            sums.sources += self._fixed_loads[species](reacted) + self._fixed_loads[species](noise)
            for duration, state in log.exposure:
                sums.exposure += duration * state[species].take(self._watched[species])

    def _keep_within_bounds(self, new: Array, log: StepLog) -> bool:
        path, bounds = self._path, self._bounds
        reacted = self._nodal(log.reacted)
        alone = self._system.total(log.old) + self._nodal(log.noise) + reacted
        if self._stepping.bounded:
            dissolved = self._system.chemistry.sorption.dissolved(alone, log.old)
            bounds.widen(path, dissolved.min(axis=1), dissolved.max(axis=1))
        overdrawn = path.nonnegative and np.maximum(alone, new).min() < 0
        return bounds.enforce(path, self._sums, new, log.tolerance, Reacted(alone, reacted) if overdrawn else None)

    def _nodal(self, gain: Array | None) -> Array:
        """A gain at the quadrature points, as one at the nodes with the same mass."""
        rule = self._operators[0].rule
        if gain is None or rule.lumped:
            return np.zeros(self._u.shape) if gain is None else gain
        return (rule.load(gain[0]) / rule.load(np.ones(gain.shape[1])))[None]

    def states(self, nodes: Indices | slice = slice(None)) -> Array:
        return self._u[:, nodes, None]

    def sums(self, lane: int) -> list[BudgetSums]:
        return self._sums

    def destroy(self) -> None:
        self._solver.destroy()
