"""What is known of a sample besides its state."""

from dataclasses import dataclass

from ..runtime.arrays import Array


@dataclass
class PathSummary:
    """Running totals over a sample's steps. Arrays have an entry for each species.

    Attributes:
        low, high: The extremes of u.
        floor, ceiling: The bounds that u is held within, which may be infinite.
        lowest_floor, highest_ceiling: How far reaction and noise may move those bounds.
        nonnegative: Whether u is kept from falling below 0.
        budgeted_steps: How many steps the mass budget holds.
        iterations: BiCGStab iterations, or Krylov products for SERS.
        most: The most in one step.
        retries: Solves that needed a fresh ILU or a direct solver.
        least_shift: The lowest Δt J. Below −1 a step turns growth round.
        corrected: Steps that were corrected in any of the next three ways.
        relinearised: Steps that were solved again, as the linearised reaction took too much.
        noise_limited: Steps that were solved again, as the noise took more than there was.
        repaired: Steps after which nodes were past a bound.
        unsettled: Steps whose repeated solves did not settle.
    """

    low: Array
    high: Array
    floor: Array
    ceiling: Array
    lowest_floor: Array
    highest_ceiling: Array
    nonnegative: bool
    budgeted_steps: int = 0
    iterations: int = 0
    most: int = 0
    retries: int = 0
    least_shift: float = 0.0
    corrected: int = 0
    relinearised: int = 0
    noise_limited: int = 0
    repaired: int = 0
    unsettled: int = 0

    def count_work(self, iterations: int) -> None:
        """Enter the iterations of one step."""
        self.iterations += iterations
        self.most = max(self.most, iterations)


CORRECTIONS = ("corrected", "relinearised", "noise_limited", "repaired", "unsettled")
