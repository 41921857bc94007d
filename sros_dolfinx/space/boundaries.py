"""Which condition holds where, and how what crosses at nodes is shared among boundaries.

A *piece* is an exterior facet, or a node that takes a condition on its own (a well, say). Pieces are
numbered facets first, and each has one owner, so sums over pieces count nothing twice.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..model.boundary import Inflow
from ..model.expressions.functions import Formula, SpaceTime, is_ufl
from ..runtime.arrays import Array, Indices, Sparse, place
from ..runtime.errors import InputError, bad, notice
from ..runtime.sparse import summed
from .domain import Boundary, Domain
from .fields import Sampler


@dataclass(frozen=True)
class Claim:
    """The part of a boundary where one condition holds.

    Attributes:
        key: The condition's key in the case.
        name: The boundary's name.
        fixes: Whether the condition gives a value, not a flux.
        data: What the case gives for it.
    """

    key: str
    name: str
    fixes: bool
    data: Any
    part: Boundary


def claim(domain: Domain, conditions: Iterable[tuple[str, str, bool, Any]]) -> list[Claim]:
    """Share the boundary among (key, name, fixes, data): `everywhere` gives way, then the earlier does."""
    ordered = sorted(conditions, key=lambda condition: condition[1].lower() != "everywhere")
    found = [domain.boundary(name, key) for key, name, _, _ in ordered]
    # Water also enters at fixed heads inside the mesh, so an inflow everywhere covers those nodes too.
    names = tuple((name, name == "everywhere" and isinstance(one[3], Inflow)) for one, (name, _) in zip(ordered, found))
    parts = domain.kept(("parts of the boundary", names), (), lambda: _parts(domain, names))
    claims = []
    for (key, _, fixes, data), (name, boundary), part in zip(ordered, found, parts):
        if len(boundary.loose) and not fixes and not isinstance(data, Inflow):
            raise InputError(
                f"{key}: a flux needs facets on the outside of the mesh, and {name} has "
                f"{len(boundary.loose)} node(s) on none. Fix a value there, or name another in mesh.boundaries."
            )
        if not len(boundary.facets) and name[1:] in ("min", "max"):
            notice(f"{key}: the mesh has no flat side at {name}, so this holds at {len(boundary.loose)} node(s) only.")
        if len(part.nodes):
            claims.append(Claim(key, name, fixes, data, part))
        else:
            notice(f"{key} has no effect, because later conditions cover all of {name}.")
    return claims


def _parts(domain: Domain, names: Sequence[tuple[str, bool]]) -> list[Boundary]:
    """What is left of each boundary when the later ones have taken theirs. Those with True get every loose node."""
    owner = np.full(len(domain.facets), -1)
    for index, (name, _) in enumerate(names):
        owner[domain.boundaries[name].facets] = index
    every_loose = np.unique(np.concatenate([boundary.loose for boundary in domain.boundaries.values()]))
    parts = []
    for index, (name, has_every_loose) in enumerate(names):
        facets, loose = (
            np.flatnonzero(owner == index),
            every_loose if has_every_loose else domain.boundaries[name].loose,
        )
        parts.append(Boundary(facets, np.union1d(domain.facet_nodes[facets], loose), loose))
    return parts


def boundary_data(sampler: Sampler, key: str, source: Formula, nodes: Indices) -> tuple[Callable[[float], Array], bool]:
    """A boundary value at some nodes as a function of time, and whether it is steady."""
    if isinstance(source, float) and math.isfinite(source):
        return lambda _: np.full(len(nodes), source), True
    domain = sampler.domain
    x = domain.x[:, nodes]
    function = None if is_ufl(source) else SpaceTime(key, source)

    def values(t: float) -> Array:
        result = function(x, t) if function else sampler.on_nodes(key, source)[nodes]
        if not (finite := np.isfinite(result)).all():
            where = place(domain.points[nodes[finite.argmin()]])
            raise bad(key, source, f"is not finite at {where}, t = {t:g}. Keep it finite on all of the boundary.")
        return result

    return values, function is None or function.steady


def pieces(domain: Domain, boundary: Boundary) -> Indices:
    """The numbers of a boundary's pieces."""
    return np.concatenate([boundary.facets, len(domain.facets) + boundary.loose])


def facets_by_name(domain: Domain) -> list[tuple[str, Indices]]:
    """The boundaries in the order in which a budget credits them: names, then numbers, then "elsewhere"."""
    names = sorted(domain.boundaries, key=lambda name: (name == "everywhere", name.isdigit()))
    return [("elsewhere" if name == "everywhere" else name, domain.boundaries[name].facets) for name in names]


def by_piece(domain: Domain, on_facets: Array, on_nodes: Array) -> Sparse:
    """A pieces × nodes matrix from a value at each corner of each facet, and one at each node on its own."""
    corners, nodes, count = np.flatnonzero(on_facets != 0), np.flatnonzero(on_nodes != 0), len(domain.facets)
    parts = [
        (corners // domain.dimension, domain.facet_nodes.take(corners), on_facets.take(corners)),
        (count + nodes, nodes, on_nodes[nodes]),
    ]
    return summed(parts, (count + domain.size, domain.size))


class Shares(NamedTuple):
    """How a quantity at each fixed node is dealt out: to its facets by their area, or to the node if it has none."""

    on_facets: Array
    on_nodes: Array


def shares(domain: Domain, claims: list[Claim]) -> Shares:
    """The shares of the pieces where some claims fix a value."""

    def deal() -> Shares:
        areas, loose = np.zeros(domain.facet_nodes.shape), np.zeros(domain.size)
        for part in (one.part for one in claims if one.fixes):
            areas[part.facets], loose[part.loose] = domain.facet_areas[part.facets, None], 1.0
        totals = at_nodes(domain, areas)
        return Shares(areas / np.where(totals > 0, totals, 1.0)[domain.facet_nodes], loose * (totals == 0))

    return domain.kept(("shares", outline(claims)), (), deal)


def at_nodes(domain: Domain, on_facets: Array) -> Array:
    """The sum at each node of a value at each corner of each facet."""
    return np.bincount(domain.facet_nodes.ravel(), on_facets.ravel(), domain.size)


def outline(claims: list[Claim]) -> tuple[tuple[str, bool, bool], ...]:
    """What decides where some claims hold, whatever their values."""
    return tuple((one.name, one.fixes, isinstance(one.data, Inflow)) for one in claims)
