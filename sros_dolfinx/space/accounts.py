"""Which entry of the mass budget each piece of the boundary and each held node counts for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..model.boundary import Inflow
from ..runtime.arrays import Indices, Sparse
from ..runtime.sparse import entries, summed
from .boundaries import Claim, by_piece, facets_by_name, outline, pieces, shares
from .conditions import Account
from .domain import Domain


@dataclass(frozen=True)
class Accounts:
    """The entries of a mass budget.

    Attributes:
        names: Boundaries that cover the whole boundary without overlap.
        listed: Their accounts, and then those of wells, rivers, sources and recharge.
        owner: For each piece, the index of its boundary. It is −1 for a node that takes no condition on its own.
        share: Accounts × held nodes: who supplies what it takes to hold each node.
    """

    names: list[str]
    listed: list[Account]
    owner: Indices
    share: Sparse

    def by_piece(self) -> Sparse:
        """The matrix that sums over the pieces of each of the `names`."""
        owned = np.flatnonzero(self.owner >= 0)
        return summed([(self.owner[owned], owned, np.ones(len(owned)))], (len(self.names), len(self.owner)))


def find_accounts(
    domain: Domain,
    claims: list[Claim],
    flow_names: tuple[str, ...],
    sites: Sequence[Account],
    held_sources: Mapping[str, Indices],
    fixed: Indices,
) -> Accounts:
    """Those of the boundaries and the `sites`. A held node counts for its boundaries, unless a source holds it."""

    def make() -> Accounts:
        names, owner = _boundary_owners(domain, claims, flow_names)
        listed = [*(Account("boundary_inflow", name) for name in names), *sites]
        source = np.full(domain.size, -1)
        for name, nodes in held_sources.items():
            source[nodes] = listed.index(Account("sources", name))
        dealt, held = entries(by_piece(domain, *shares(domain, claims))), np.flatnonzero(source >= 0)
        own = source[dealt.columns] < 0
        parts = [
            (owner[dealt.rows[own]], dealt.columns[own], dealt.values[own]),
            (source[held], held, np.ones(len(held))),
        ]
        return Accounts(names, listed, owner, summed(parts, (len(listed), domain.size))[:, fixed])

    purpose = ("accounts", outline(claims), flow_names, *sites, *held_sources)
    return domain.kept(purpose, tuple(nodes.tobytes() for nodes in held_sources.values()), make)


def _boundary_owners(domain: Domain, claims: list[Claim], flow_names: tuple[str, ...]) -> tuple[list[str], Indices]:
    """Boundaries with a condition come first, then those of the flow, then names before the numbers that repeat them.

    An inflow `everywhere` leaves each boundary its own name, so that inlets and outlets are counted apart.
    """
    owner = np.full(len(domain.facets) + domain.size, -1)
    claims = [one for one in claims if not (one.name == "everywhere" and isinstance(one.data, Inflow))]
    names = list(dict.fromkeys(one.name for one in claims))
    for one in claims:
        owner[pieces(domain, one.part)] = names.index(one.name)
    parts = [(name, pieces(domain, domain.boundaries[name])) for name in flow_names]
    for name, own in parts + facets_by_name(domain):
        if len(free := own[owner[own] < 0]):
            names += [name] * (name not in names)
            owner[free] = names.index(name)
    return names, owner
