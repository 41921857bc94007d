"""The mass budget of a path."""

from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array
from ..runtime.sparse import Entries, entries, some_rows
from .edges import column_sums
from .operators import Operators

GENERAL_TERMS = 5  # so many terms of a budget come before those with `names`


@dataclass
class BudgetSums:
    """Sums over a path's steps, which the engines keep.

    Attributes:
        exposure: ∫ u dt at the `MassBudget.watched` nodes.
        sources: What reaction and noise added at each Dirichlet node.
        reaction: What reaction added in all.
        noise: What noise added in all.
        returned: What the sinks gave back, as they had taken more than there was. Below 0, what the sources took back.
    """

    exposure: Array
    sources: Array
    reaction: float = 0.0
    noise: float = 0.0
    returned: float = 0.0


class MassBudget:
    """Turns the sums over some steps into gains of mass. No term is found as the remainder of the others.

    Args:
        operators: Those of the steps.
        dt: The step.
        span: The steps that this budget covers.

    Attributes:
        names: The boundaries, which cover the whole boundary without overlap, then wells, rivers and sources.
        watched: The nodes whose time integral those terms need.
    """

    def __init__(self, operators: Operators, dt: float, span: range) -> None:
        conditions, size = operators.conditions, operators.domain.size
        fixed, self.names, self._share = conditions.fixed, conditions.accounts, conditions.share
        parts = [some_rows(operators.stiffness, fixed), entries(conditions.leaving), _divergence(operators)]
        self.watched = np.unique(np.concatenate([fixed, *(part.columns for part in parts)])).astype(np.int32)
        self._fixed_stiffness, self._leaving, self._divergence = (part.among(self.watched) for part in parts)
        self._fixed_mass = some_rows(operators.mass, fixed)
        self._weights = operators.mass @ np.ones(size)
        self._supplied, loads = np.zeros(len(self.names)), np.zeros(size)
        for account, nodes, load in conditions.supplies((step * dt, step * dt + dt) for step in span):
            self._supplied[account] += load.sum() * dt * len(span)
            loads[nodes] += load
        self._fixed_load = loads[fixed] * dt * len(span)

    def terms(self, start: Array, finish: Array, sums: BudgetSums) -> Array:
        """Initial mass, storage, reaction, noise, divergence, then what came in under each of the `names`."""
        # What it takes to hold each fixed node. Such a node takes back the load and the sources that are put into it.
        holding = self._fixed_mass @ (finish - start) + self._fixed_stiffness @ sums.exposure
        holding -= self._fixed_load + sums.sources
        inflow = self._share @ holding + self._supplied - self._leaving @ sums.exposure
        held = self._weights @ start, self._weights @ (finish - start)
        gains = np.array([sums.reaction, sums.noise, *(self._divergence @ sums.exposure), *inflow])
        shares_of_return = np.maximum(-np.sign(sums.returned) * gains, 0)
        return np.array([*held, *(gains + sums.returned * shares_of_return / (shares_of_return.sum() or 1.0))])


def _divergence(operators: Operators) -> Entries:
    """The sources of a given velocity, as one row. They are what K takes beyond what the boundary does."""
    divergence = np.zeros(0)
    if operators.flow and operators.flow.pressure is None:
        taken, sizes = column_sums(operators.stiffness)
        divergence = column_sums(operators.conditions.leaving)[0] - taken
        divergence[np.abs(divergence) <= 1e-12 * sizes] = 0
    nodes = np.flatnonzero(divergence)
    return Entries(np.zeros_like(nodes), nodes, divergence[nodes], 1)


def imbalance(terms: Array) -> Array:
    """Storage less all gains, over the sum of the sizes of all terms, for one species or a row for each.

    A species that nothing supplies may be used up as it is made. Its terms are then rounding, so it is measured
    against the largest species.
    """
    sizes = np.abs(terms).sum(axis=-1)
    supplied = np.abs(terms[..., 0]) + np.maximum(terms[..., GENERAL_TERMS:], 0).sum(axis=-1) > 0.1 * sizes
    scale = np.where(supplied, sizes, sizes.max() or 1.0)
    return np.abs(terms[..., 1] - terms[..., 2:].sum(axis=-1)) / scale
