"""A steady flow on a domain."""

from dataclasses import dataclass

from ...runtime.arrays import Array, Indices, Sparse
from ..boundaries import by_piece, pieces
from ..domain import Domain


@dataclass(frozen=True)
class FlowField:
    """A flow.

    Attributes:
        velocity: The Darcy velocity on each cell.
        outflow: Pieces × nodes: the water that leaves through each boundary piece at each node.
        names: The boundaries that carry a flow condition.
        pressure: At the nodes, unless the velocity was given.
        permeability: A tensor on each cell, unless the velocity was given.
    """

    velocity: Array
    outflow: Sparse
    names: tuple[str, ...] = ()
    pressure: Array | None = None
    permeability: Array | None = None

    def boundary_flux(self, domain: Domain) -> dict[str, float]:
        """The net outward flux through each named boundary."""
        each = self.outflow.sum(axis=1)
        return {name: float(each[pieces(domain, boundary)].sum()) for name, boundary in domain.boundaries.items()}


def through_facets(domain: Domain, velocity: Array, facets: Indices) -> Sparse:
    """Pieces × nodes: the water that the velocity of their own cells carries out through some facets."""
    flux = (velocity[domain.facet_cells[facets]] * domain.facet_normals[facets]).sum(axis=1)
    return by_piece(domain, facets, flux[:, None] / domain.dimension)
