"""Where a source of solute acts."""

import numpy as np

from ..model.sites import Source
from ..runtime.arrays import Array, Indices
from ..runtime.errors import bad, find_name
from .domain import Domain


def point_weights(domain: Domain, key: str, point: tuple[float, ...]) -> tuple[Indices, Array]:
    """The nodes of the cell that holds a point, and the share of each in it."""
    if len(point) != domain.dimension:
        raise bad(key, list(point), f"the mesh is {domain.dimension}D. Give that many coordinates.")
    matrix, inside = domain.locate(np.array([point]))
    if not inside[0]:
        left_out = domain.whole and domain.whole[0].locate(np.array([point]))[1][0]
        where = "in cells that are left out" if left_out else "outside the mesh"
        raise bad(key, list(point), f"this point is {where}. Move it into the domain.")
    kept = matrix.data > 1e-9
    return matrix.indices[kept], matrix.data[kept] / matrix.data[kept].sum()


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
