"""A steady flow on a domain."""

from dataclasses import dataclass, field

import numpy as np

from ...runtime.arrays import Array, Indices, Sparse
from ...runtime.tables import Table
from ..boundaries import facets_by_name, pieces
from ..domain import Domain


@dataclass(frozen=True)
class Exchange:
    """The water that a well, a river or recharge exchanges with the aquifer.

    Attributes:
        name: `wells.NAME`, `rivers.NAME` or `recharge`.
        nodes: Where it acts, without repeats. They are the same in every period and sample.
        rates: The water that enters the aquifer at each of those nodes, per time.
        weights: For a well, each node's share of its rate. They sum to 1, also while the well is idle.
    """

    name: str
    nodes: Indices
    rates: Array
    weights: Array | None = None


@dataclass(frozen=True, eq=False)
class FlowField:
    """A flow. At every node, the discharge of a Darcy flow balances `outflow` and the `exchanges`.

    Attributes:
        velocity: The Darcy velocity on each cell.
        thickness: On each cell. Under a water table it is head − bottom.
        outflow: Pieces × nodes: the water that leaves through each boundary piece at each node.
        names: The boundaries that carry a flow condition. Where they overlap, the later one holds.
        pressure: At the nodes, unless the velocity was given.
        permeability: A tensor on each cell, unless the velocity was given.
        exchanges: Wells, rivers and recharge, by their names.
    """

    velocity: Array
    thickness: Array
    outflow: Sparse
    names: tuple[str, ...] = ()
    pressure: Array | None = None
    permeability: Array | None = None
    exchanges: dict[str, Exchange] = field(default_factory=dict)

    @property
    def discharge(self) -> Array:
        """Thickness × velocity on each cell."""
        return self.thickness[:, None] * self.velocity

    def boundary_flux(self, domain: Domain) -> dict[str, float]:
        """The net outward flux through each named boundary."""
        each = self.outflow.sum(axis=1)
        return {name: float(each[pieces(domain, boundary)].sum()) for name, boundary in domain.boundaries.items()}

    def budget(self, domain: Domain) -> Table:
        """The water that enters per time: `boundaries`, `wells` and `rivers` by name, `recharge`, and their sum."""
        budget: Table = {"boundaries": self._boundary_inflow(domain), "wells": {}, "rivers": {}, "recharge": 0.0}
        total = sum(budget["boundaries"].values())
        for key, exchange in self.exchanges.items():
            kind, dot, name = key.partition(".")
            rate = float(exchange.rates.sum())
            budget[kind] = budget[kind] | {name: rate} if dot else rate
            total += rate
        return budget | {"imbalance": total}

    def _boundary_inflow(self, domain: Domain) -> dict[str, float]:
        """Each piece counts once: for its condition if it has one, and for a name rather than a number."""
        leaving = self.outflow.sum(axis=1)
        parts = [(name, pieces(domain, domain.boundaries[name])) for name in reversed(self.names)]
        parts += facets_by_name(domain)
        counted = np.zeros(len(leaving), dtype=bool)
        inflow: dict[str, float] = {}
        for name, own in parts:
            if not counted[own].all():
                inflow[name] = inflow.get(name, 0.0) - float(leaving[own[~counted[own]]].sum())
                counted[own] = True
        return inflow


def through_facets(domain: Domain, thickness: Array, velocity: Array) -> Array:
    """The water that the discharge of its own cell carries out through each exterior facet, at each of its corners."""
    cells = domain.facet_cells
    flux = thickness[cells] * np.einsum("fd,fd->f", velocity[cells], domain.facet_normals)
    return np.repeat(flux[:, None] / domain.dimension, domain.dimension, axis=1)
