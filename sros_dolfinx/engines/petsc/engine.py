"""The default engine: one sample at a time, by any scheme."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from ...runtime.arrays import Array, Indices
from ...runtime.errors import InputError
from ...schemes.failure import StepFailure, range_failure
from ...schemes.scheme import Scheme
from ...schemes.summary import PathSummary
from ...schemes.system import System
from ...space.discretisation import Discretisation
from ...space.operators import Operators
from ..engine import Stepping
from .linear import LinearSolver


class PetscEngine:
    """An `Engine` with one lane, for any scheme."""

    width: ClassVar[int] = 1

    def __init__(self, stepping: Stepping, operators: Operators, watched: Indices) -> None:
        problem, dt = stepping.problem, stepping.dt
        solver = LinearSolver(operators, dt, stepping.layout, problem.case.solver)
        self._system = System(problem, operators, stepping.covariance, dt, solver, watched)
        self._kind, self._conditions = stepping.scheme, operators.conditions
        self._valid = problem.case.transport.valid_range

    @staticmethod
    def obstacle(problem: Discretisation, scheme: type[Scheme]) -> str | None:
        return None

    def start(self, states: Sequence[Array]) -> None:
        """Begin a sample."""
        (self._u,) = states
        self._system.restart(self._u)
        self._scheme = self._kind(self._system)

    def step(self, t: float, increments: Mapping[int, Array | None]) -> dict[int, str]:
        """Take the step from t. Returns the cause of failure of each lane that failed."""
        try:
            u = np.array(self._scheme.step(t, self._u, increments[0]), dtype=float)
        except StepFailure as failure:
            return {0: str(failure)}
        if u.shape != self._u.shape:
            raise InputError(f"time.scheme: {self._kind.name}.step gave shape {u.shape}. Return one value a node.")
        u[self._conditions.fixed] = self._conditions.at(t + self._system.dt)[0]
        low, high = float(u.min()), float(u.max())
        if cause := range_failure(low, high, self._valid):
            return {0: cause}
        record = self._system.record
        record.low, record.high = min(record.low, low), max(record.high, high)
        self._u = u
        return {}

    def states(self, nodes: Indices | slice = slice(None)) -> Array:
        """The state at some nodes, with shape (nodes, lanes)."""
        return self._u[nodes, None]

    def summary(self, lane: int) -> PathSummary:
        """The totals of a lane."""
        return self._system.record

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._system.destroy()
