"""What an engine knows of a sample besides its state."""

from dataclasses import dataclass

from ..space.budget import Ledger


@dataclass
class Record:
    """Running totals over a sample's steps.

    Attributes:
        ledger: The sums for the mass budget.
        booked: How many steps the ledger holds.
        low, high: The extremes of u.
        iterations: BiCGStab iterations, or Krylov products for SERS.
        most: The most in one step.
        retries: Solves that needed a fresh ILU or a direct solver.
        least_shift: The lowest Δt J. Below −1 a step turns growth round.
    """

    ledger: Ledger
    low: float
    high: float
    booked: int = 0
    iterations: int = 0
    most: int = 0
    retries: int = 0
    least_shift: float = 0.0
