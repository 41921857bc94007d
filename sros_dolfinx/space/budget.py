"""The mass budget of a path."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array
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
        conditions, flow = operators.conditions, operators.flow
        fixed, leaving = conditions.fixed, conditions.leaving
        self.names = conditions.accounts
        self._share = conditions.share
        # A given velocity may have sources, which are what K takes beyond what the boundary does.
        divergence = np.zeros(operators.domain.size)
        if flow and flow.pressure is None:
            divergence = leaving.sum(axis=0) - operators.stiffness.sum(axis=0)
            divergence[np.abs(divergence) <= 1e-12 * abs(operators.stiffness).sum(axis=0)] = 0
        rates = sp.vstack([self._share @ operators.stiffness[fixed] - leaving, sp.csr_array(divergence[None])]).tocsr()
        self.watched = np.union1d(rates.indices, fixed).astype(np.int32)
        self._rates = rates[:, self.watched]
        self._fixed_mass = self._share @ operators.mass[fixed]
        self._weights = operators.mass.sum(axis=0)
        supplied = conditions.supplied((step * dt, step * dt + dt) for step in span) * (dt * len(span))
        taken_back = self._share @ supplied.sum(axis=0)[fixed]  # a held node takes back the load put into it
        self._supplied = supplied.sum(axis=1) - taken_back

    def terms(self, start: Array, finish: Array, sums: BudgetSums) -> Array:
        """Initial mass, storage, reaction, noise, divergence, then what came in under each of the `names`."""
        rates = self._rates @ sums.exposure
        inflow = rates[:-1] + self._supplied + self._fixed_mass @ (finish - start) - self._share @ sums.sources
        held = self._weights @ start, self._weights @ (finish - start)
        gains = np.array([sums.reaction, sums.noise, rates[-1], *inflow])
        shares_of_return = np.maximum(-np.sign(sums.returned) * gains, 0)
        return np.array([*held, *(gains + sums.returned * shares_of_return / (shares_of_return.sum() or 1.0))])


def imbalance(terms: Array) -> Array:
    """Storage less all gains, over the sum of the sizes of all terms, for one species or a row for each.

    A species that nothing supplies may be used up as it is made. Its terms are then rounding, so it is measured
    against the largest species.
    """
    sizes = np.abs(terms).sum(axis=-1)
    supplied = np.abs(terms[..., 0]) + np.maximum(terms[..., GENERAL_TERMS:], 0).sum(axis=-1) > 0.1 * sizes
    scale = np.where(supplied, sizes, sizes.max() or 1.0)
    return np.abs(terms[..., 1] - terms[..., 2:].sum(axis=-1)) / scale
