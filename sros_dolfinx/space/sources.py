"""The regions of sources of solute."""

import numpy as np

from ..model.sites import Source
from ..runtime.arrays import Array, Indices
from ..runtime.errors import bad, find_name
from .domain import Domain


def region_cells(domain: Domain, key: str, source: Source) -> Indices:
    """The cells of a source's region."""
    assert source.region is not None
    cells = domain.regions[find_name(source.region, domain.regions, key, "region")]
    if not len(cells):
        raise bad(key, source.region, "no cell of the domain is in this region. Enlarge it, or refine the mesh.")
    return cells


def region_shares(domain: Domain, cells: Indices, thickness: Array) -> Array:
    """Each node's share of the volume of some cells."""
    inside = np.zeros(len(domain.cells))
    inside[cells] = thickness[cells]
    volumes = domain.lump(inside)
    return volumes / volumes.sum()
