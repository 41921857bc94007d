"""Which condition holds where, and how what crosses at nodes is shared among boundaries.

A *piece* is an exterior facet, or a node that takes a condition on its own (a well, say). Pieces are
numbered facets first, and each has one owner, so sums over pieces count nothing twice.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..model.boundary import Inflow
from ..model.expressions.functions import Formula, SpaceTime, is_ufl
from ..runtime.arrays import Array, Indices, Sparse, place
from ..runtime.errors import InputError, bad, notice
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
    owner = np.full(len(domain.facets), -1)
    for index, (_, boundary) in enumerate(found):
        owner[boundary.facets] = index
    claims = []
    for index, ((key, _, fixes, data), (name, boundary)) in enumerate(zip(ordered, found)):
        if len(boundary.loose) and not fixes and not isinstance(data, Inflow):
            raise InputError(
                f"{key}: a flux needs facets on the outside of the mesh, and {name} has "
                f"{len(boundary.loose)} node(s) on none. Fix a value there, or name another in mesh.boundaries."
            )
        if not len(boundary.facets) and name[1:] in ("min", "max"):
            notice(f"{key}: the mesh has no flat side at {name}, so this holds at {len(boundary.loose)} node(s) only.")
        facets = np.flatnonzero(owner == index)
        loose = boundary.loose
        if name == "everywhere" and isinstance(data, Inflow):  # water also enters at fixed heads inside the mesh
            loose = np.unique(np.concatenate([other.loose for other in domain.boundaries.values()]))
        nodes = np.union1d(domain.facet_nodes[facets], loose)
        if len(nodes):
            claims.append(Claim(key, name, fixes, data, Boundary(facets, nodes, loose)))
        else:
            notice(f"{key} has no effect, because later conditions cover all of {name}.")
    return claims


def boundary_data(sampler: Sampler, key: str, source: Formula, nodes: Indices) -> tuple[Callable[[float], Array], bool]:
    """A boundary value at some nodes as a function of time, and whether it is steady."""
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


def by_piece(domain: Domain, facets: Indices, values: Array) -> Sparse:
    """A pieces × nodes matrix from a value at each node of some facets."""
    nodes = domain.facet_nodes[facets]
    entries = (
        np.broadcast_to(values, nodes.shape).ravel(),
        (np.repeat(facets, domain.dimension), nodes.ravel()),
    )
    return sp.csr_array(entries, (len(domain.facets) + domain.size, domain.size))


def shares(domain: Domain, claims: list[Claim]) -> Sparse:
    """A pieces × nodes matrix that deals out a quantity at each fixed node, by the area of its facets."""
    parts = [claim.part for claim in claims if claim.fixes]
    facets = np.concatenate([np.empty(0, dtype=int), *(part.facets for part in parts)])
    loose = np.concatenate([np.empty(0, dtype=int), *(part.loose for part in parts)])
    loose = np.setdiff1d(loose, domain.facet_nodes[facets])
    matrix = by_piece(domain, facets, domain.facet_areas[facets, None])
    matrix += sp.csr_array((np.ones(len(loose)), (len(domain.facets) + loose, loose)), matrix.shape)
    matrix.data /= matrix.sum(axis=0)[matrix.indices]
    return matrix
