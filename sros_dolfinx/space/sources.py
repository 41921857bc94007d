"""The regions of sources of solute."""

import numpy as np

from ..runtime.arrays import Array, Indices
from ..runtime.errors import bad, find_name
from .domain import Domain


def region_cells(domain: Domain, key: str, region: str) -> Indices:
    """The cells of a region that are not left out."""
    whole, parents, _ = domain.whole or (domain, np.arange(len(domain.cells)), None)
    cells = np.flatnonzero(np.isin(parents, whole.regions[find_name(region, whole.regions, key, "region")]))
    if not len(cells):
        raise bad(key, region, "all of its cells are left out. Name another region.")
    return cells


def region_shares(domain: Domain, cells: Indices, thickness: Array) -> Array:
    """Each node's share of the volume of some cells."""
    inside = np.zeros(len(domain.cells))
    inside[cells] = thickness[cells]
    volumes = domain.lump(inside)
    return volumes / volumes.sum()
