"""What an engine knows of a sample besides its state."""

from dataclasses import dataclass

from ..space.budget import BudgetSums


@dataclass
class PathSummary:
    """Running totals over a sample's steps.

    Attributes:
        sums: The sums for the mass budget.
        budgeted_steps: How many steps the sums holds.
        low, high: The extremes of u.
        iterations: BiCGStab iterations, or Krylov products for SERS.
        most: The most in one step.
        retries: Solves that needed a fresh ILU or a direct solver.
        least_shift: The lowest Δt J. Below −1 a step turns growth round.
    """

    sums: BudgetSums
    low: float
    high: float
    budgeted_steps: int = 0
    iterations: int = 0
    most: int = 0
    retries: int = 0
    least_shift: float = 0.0
