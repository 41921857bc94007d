"""The mass budget of a path."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array
from .boundaries import pieces, shares
from .operators import Operators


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
    """Turns a sums into gains of mass. No term is found as the remainder of the others.

    Attributes:
        names: Boundaries that cover the whole boundary without overlap.
        watched: The nodes whose time integral the boundary terms need.
    """

    def __init__(self, operators: Operators, end: float, steps: int) -> None:
        domain, conditions, flow = operators.domain, operators.conditions, operators.flow
        fixed = conditions.fixed
        # Boundaries with a condition come first, then names before the numbers that repeat them.
        owner = np.full(len(domain.facets) + domain.size, -1)
        parts = [(claim.name, claim.part) for claim in conditions.claims]
        others = sorted(domain.boundaries, key=lambda name: (name == "everywhere", name.isdigit()))
        parts += [(name, domain.boundaries[name]) for name in (*(flow.names if flow else ()), *others)]
        carriers = len(conditions.claims) + len(flow.names if flow else ())
        self.names: list[str] = []
        for index, (name, part) in enumerate(parts):
            own = pieces(domain, part) if index < carriers else part.facets
            own = own[owner[own] < 0]
            name = "elsewhere" if name == "everywhere" and index >= carriers else name
            if len(own) or index < len(conditions.claims):
                self.names += [name] * (name not in self.names)
                owner[own] = self.names.index(name)
        owned = np.flatnonzero(owner >= 0)
        collect = sp.csr_array((np.ones(len(owned)), (owner[owned], owned)), (len(self.names), len(owner)))
        self._share = (collect @ shares(domain, conditions.claims))[:, fixed]

        leaving = collect @ flow.outflow if flow else sp.csr_array((len(self.names), domain.size))
        for name, matrix in conditions.robin.items():
            row = sp.csr_array(([1.0], ([self.names.index(name)], [0])), (len(self.names), 1))
            leaving += row @ sp.csr_array(matrix.sum(axis=0)[None])
        # A given velocity may have sources, which are what K takes beyond what the boundary does.
        divergence = np.zeros(domain.size)
        if flow and flow.pressure is None:
            divergence = leaving.sum(axis=0) - operators.stiffness.sum(axis=0)
            divergence[np.abs(divergence) <= 1e-12 * abs(operators.stiffness).sum(axis=0)] = 0
        rates = sp.vstack([self._share @ operators.stiffness[fixed] - leaving, sp.csr_array(divergence[None])]).tocsr()
        self.watched = np.union1d(rates.indices, fixed).astype(np.int32)
        self._rates = rates[:, self.watched]
        self._fixed_mass = self._share @ operators.mass[fixed]
        self._weights = operators.mass.sum(axis=0)

        supplied = conditions.supplied(end, steps)
        self._supplied = np.array([supplied.get(name, 0.0) for name in self.names])
        corners = np.isin(conditions.loaded, fixed)  # a Dirichlet node takes back the flux put into it
        if corners.any():
            times = [end] if conditions.steady else np.arange(1, steps + 1) * (end / steps)
            taken = end * sum(conditions.at(t)[1][corners] for t in times) / len(times)
            self._supplied -= self._share[:, np.searchsorted(fixed, conditions.loaded[corners])] @ taken

    def terms(self, start: Array, finish: Array, sums: BudgetSums) -> Array:
        """Initial mass, storage, reaction, noise, divergence, then the inflow through each boundary."""
        rates = self._rates @ sums.exposure
        inflow = rates[:-1] + self._supplied + self._fixed_mass @ (finish - start) - self._share @ sums.sources
        held = self._weights @ start, self._weights @ (finish - start)
        gains = np.array([sums.reaction, sums.noise, rates[-1], *inflow])
        shares_of_return = np.maximum(-np.sign(sums.returned) * gains, 0)
        return np.array([*held, *(gains + sums.returned * shares_of_return / (shares_of_return.sum() or 1.0))])


def imbalance(terms: Array) -> float:
    """Storage less all gains, over the sum of the sizes of all terms."""
    return float(abs(terms[1] - terms[2:].sum()) / (np.abs(terms).sum() or 1.0))
