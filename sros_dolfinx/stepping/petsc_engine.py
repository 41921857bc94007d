"""The default engine: one sample at a time, by any scheme."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..space.conditions import Conditions
from .failure import StepFailure, range_failure
from .record import Record
from .scheme import Scheme
from .system import System


class PetscEngine:
    """Steps one sample. It has the methods of `BatchedEngine`, with a single lane."""

    width = 1

    def __init__(
        self, system: System, scheme: type[Scheme], conditions: Conditions, valid: tuple[float, float]
    ) -> None:
        self._system, self._kind, self._conditions, self._valid = system, scheme, conditions, valid

    def start(self, initials: list[Array]) -> None:
        """Begin a sample."""
        (self._u,) = initials
        self._system.restart(self._u)
        self._scheme = self._kind(self._system)

    def step(self, t: float, increments: dict[int, Array | None]) -> dict[int, str]:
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

    def states(self, nodes: Array | slice = slice(None)) -> Array:
        """The state at some nodes, with shape (nodes, lanes)."""
        return self._u[nodes, None]

    def record(self, lane: int) -> Record:
        """The totals of a lane."""
        return self._system.record

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._system.destroy()
