"""What a `System` needs of a linear solver."""

from typing import NamedTuple, Protocol

from ..runtime.arrays import Array


class Solution(NamedTuple):
    """What a linear solve gives.

    Attributes:
        tolerance: For each species, the size that the solver's error may have.
        retried: Whether it needed a fresh ILU or a direct solver.
    """

    values: Array
    tolerance: Array
    iterations: int
    retried: bool


class StepSolver(Protocol):
    """Solves (M + h K + h M J) x = b for the length h of a stage, with the rows times `row_scale`."""

    def solve(self, b: Array, guess: Array, shift: Array | None, old: Array) -> Solution:
        """The solution for `shift` = h J, with an error that is small beside its change from `old`."""
