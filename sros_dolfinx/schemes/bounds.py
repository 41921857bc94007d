"""Keeps the result of a step within its bounds, and keeps its mass."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..space.budget import BudgetSums
from ..space.operators import Operators
from .equation import Chemistry
from .repair import CRUMB, Repair
from .summary import PathSummary


class Reacted(NamedTuple):
    """The totals that reactions and noise alone would leave after a step, and what the reactions added."""

    alone: Array
    gain: Array


class Bounds:
    """The correction at the end of a step. States have shape (species, nodes)."""

    def __init__(self, operators: Sequence[Operators], chemistry: Chemistry, dt: float) -> None:
        self._operators, self._groups, self._sorption = operators, chemistry.kinetics.groups, chemistry.sorption
        self._repairs = [Repair(one, dt) for one in operators]

    @staticmethod
    def widen(path: PathSummary, low: Array, high: Array) -> None:
        """Let the bounds follow the reaction and the noise, which alone would take u to these extremes."""
        path.ceiling = np.clip(high, path.ceiling, path.highest_ceiling)
        path.floor = np.clip(low, path.lowest_floor, path.floor)

    def enforce(
        self, path: PathSummary, sums: Sequence[BudgetSums], new: Array, error: Array, overdrawn: Reacted | None
    ) -> bool:
        """Bring `new` within the path's bounds, in place. Returns whether it was past them by more than `error`.

        Args:
            path: The sample.
            sums: Its budget, which takes what the reactions and the boundaries give back.
            new: The result of the step.
            error: The solver's tolerance for each species.
            overdrawn: Given if u is kept non-negative, and the reactions alone take a node below 0.
        """
        below = bool((new.min(axis=1) < path.floor - error).any())
        if past := below or bool((new.max(axis=1) > path.ceiling + error).any()):
            self._repair(path, sums, new, error, overdrawn if below else None)
        else:
            np.clip(new, path.floor[:, None], path.ceiling[:, None], out=new)
        return past

    def _repair(
        self, path: PathSummary, sums: Sequence[BudgetSums], new: Array, error: Array, overdrawn: Reacted | None
    ) -> None:
        totals = np.ascontiguousarray(self._sorption.total(new))
        before = None if self._operators[0].rule.lumped else totals.copy()
        if overdrawn:
            self._give_back(sums, totals, *overdrawn)
        for side, bounds in ((1, path.floor), (-1, path.ceiling)):
            sorbed = self._sorption.sorbed(np.broadcast_to(bounds[:, None], new.shape)) if self._sorption else None
            for species, bound in enumerate(bounds.tolist()):
                if math.isfinite(bound):
                    level = bound if sorbed is None else bound + sorbed[species]
                    given, lacking = self._repairs[species].lift(totals[species], level, side, CRUMB * error[species])
                    sums[species].sources -= side * given
                    sums[species].returned += side * lacking
        for species, change in enumerate(() if before is None else totals - before):
            self._mend_budget(species, sums[species], change)
        np.clip(self._sorption.dissolved(totals, new), path.floor[:, None], path.ceiling[:, None], out=new)

    def _give_back(self, sums: Sequence[BudgetSums], new: Array, alone: Array, reacted: Array) -> None:
        """Where reactions took more than a node had, scale them back together, which keeps their stoichiometry."""
        for group in self._groups:
            nodes = np.flatnonzero((new[group] < 0).any(axis=0))
            block = np.ix_(group, nodes)
            gain = reacted[block]
            owed = np.minimum(-new[block], -alone[block])
            share = np.divide(owed, -gain, out=np.zeros(gain.shape), where=(gain < 0) & (owed > 0))
            for species, change in zip(group, -np.minimum(share.max(axis=0), 1) * gain):
                fixed, mass = self._operators[species].conditions.fixed, self._repairs[species].mass[nodes]
                held = np.isin(nodes, fixed)
                new[species, nodes[~held]] += change[~held]
                sums[species].reaction += float(mass @ change)
                sums[species].sources[np.searchsorted(fixed, nodes[held])] += (mass * change)[held]

    def hold(self, species: int, sums: BudgetSums, state: Array, values: Array) -> None:
        """Set a species' fixed nodes to other values than the step's solve used, with mass from the boundary."""
        fixed, before = self._operators[species].conditions.fixed, self._sorption.total(state)[species].copy()
        state[species, fixed] = values
        change = self._sorption.total(state)[species] - before
        sums.sources -= (self._repairs[species].mass * change)[fixed]
        self._mend_budget(species, sums, change)

    def _mend_budget(self, species: int, sums: BudgetSums, change: Array) -> None:
        """The budget reads M (u⁺ − u) in the fixed rows as inflow, which a change outside the solve is not."""
        operators = self._operators[species]
        if len(fixed := operators.conditions.fixed):
            sums.sources += (operators.mass @ change)[fixed]
