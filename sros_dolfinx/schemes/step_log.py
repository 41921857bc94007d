"""What is known of the step that is under way."""

from dataclasses import dataclass
from typing import NamedTuple

from ..runtime.arrays import Array
from .stages import Stage


@dataclass
class StepLog:
    """What the stages of one step did. Gains are at the quadrature points.

    Attributes:
        old: The state before the step.
        exposure: ∫ u dt over the step, as terms of a length of time and a state.
        tolerance: For each species, the size that the solver's error may have.
        pace: A factor on the reactions of each species at each node, in the second stage.
        limits_noise: Whether the noise may take no more than there is.
    """

    t: float
    old: Array
    stages: list[Stage]
    nonnegative: bool
    limits_noise: bool
    exposure: list[tuple[float, Array]]
    tolerance: Array
    reacted: Array | None = None
    noise: Array | None = None
    pace: Array | None = None
    iterations: int = 0
    retries: int = 0
    least_shift: float = 0.0
    greatest_shift: float = 0.0
    relinearised: bool = False
    unsettled: bool = False


class Linearised(NamedTuple):
    """A stage's result, with what its linearised reaction took and its linearised isotherms hold at each point."""

    values: Array
    taken: Array
    sorbed: Array | float = 0.0
