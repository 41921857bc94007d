"""Where wells and rivers lie in a mesh, as weights on its nodes."""

from dataclasses import dataclass
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from ...model.expressions.functions import SpaceTime, is_ufl
from ...model.sites import River, Well
from ...runtime.arrays import Array, Indices, padded, place
from ...runtime.errors import InputError, bad
from ..domain import Domain
from ..fields import Sampler
from ..sources import region_cells

type Point = tuple[float, ...]

_ON_FACET = 1e-7  # a barycentric coordinate below this is 0 but for rounding


@dataclass(frozen=True)
class Patches:
    """Small parts of a point, line, surface or region, each within one cell.

    Attributes:
        cells: The cell of each part.
        corners: Its nodes, a row each.
        weights: ∫ φ over the part, for each of those nodes.
    """

    cells: Indices
    corners: Indices
    weights: Array

    def lump(self, density: Array) -> tuple[Indices, Array]:
        """The nodes that the parts touch, and ∫ density φ at each, for a density on each part."""
        touched = self.weights > 0
        nodes, index = np.unique(self.corners[touched], return_inverse=True)
        return nodes, np.bincount(index, (density[:, None] * self.weights)[touched])

    def centres(self, domain: Domain) -> Array:
        """The centre of each part."""
        return np.einsum("pa,pad->pd", self.weights, domain.points[self.corners]) / self.weights.sum(axis=1)[:, None]


# Each sample with a medium of its own asks for the same places.
_points: WeakKeyDictionary[Domain, dict[Point, tuple[Indices, Array]]] = WeakKeyDictionary()
_lines: WeakKeyDictionary[Domain, dict[tuple[Point, ...], Patches]] = WeakKeyDictionary()


def point_weights(domain: Domain, key: str, at: Point) -> tuple[Indices, Array]:
    """The nodes around a point, and their positive weights, which sum to 1."""
    known = _points.setdefault(domain, {})
    if at not in known:
        if len(at) != domain.dimension:
            raise bad(key, list(at), f"the mesh is {domain.dimension}D. Give {domain.dimension} coordinate(s).")
        matrix, inside = domain.locate(np.array([at]))
        if not inside[0]:
            if domain.whole and domain.whole[0].locate(np.array([at]))[1][0]:
                raise bad(key, list(at), "lies in cells that are left out, with no permeability or no data. Move it.")
            raise bad(key, list(at), f"lies outside the mesh, which {_span(domain)}. Move it inside.")
        kept = matrix.data > _ON_FACET
        known[at] = matrix.indices[kept], matrix.data[kept] / matrix.data[kept].sum()
    return known[at]


def well_weights(domain: Domain, key: str, well: Well, permeability: Array) -> tuple[Indices, Array]:
    """The nodes of a well, and their shares of its rate. A screen shares it by transmissivity."""
    dimension = domain.dimension
    if well.screen is None and (dimension, len(well.at)) != (3, 2):
        return point_weights(domain, f"{key}.at", well.at)
    if len(well.at) != dimension - 1:
        fix = (
            "Give at = [x, y] on a 3D mesh, or at = [x] on a vertical section. On a map or a column, remove the screen."
        )
        raise bad(f"{key}.at", list(well.at), f"does not suit a screen on a {dimension}D mesh. {fix}")
    low, high = well.screen or domain.bounds[:, -1]
    patches = _line(domain, ((*well.at, low), (*well.at, high)))
    if not len(patches.cells):
        name, value = ("screen", well.screen) if well.screen else ("at", well.at)
        hole = ", and some of its cells are left out" if domain.whole else ""
        cause = f"the screen at {place(np.array(well.at))} meets no cell. The mesh {_span(domain)}{hole}. Move it."
        raise bad(f"{key}.{name}", list(value), cause)
    horizontal = np.abs(np.linalg.det(permeability[patches.cells, :-1, :-1])) ** (1 / (dimension - 1))
    if not horizontal.any():
        raise InputError(f"{key}: the horizontal permeability is 0 all along its screen. Move the screen.")
    nodes, transmissivity = patches.lump(horizontal)
    return nodes, transmissivity / transmissivity.sum()


def river_conductance(sampler: Sampler, key: str, river: River) -> tuple[Indices, Array]:
    """The nodes of a river, and the conductance of the bed around each."""
    domain = sampler.domain
    patches = _river_patches(domain, key, river)
    key = f"{key}.conductance"
    if is_ufl(river.conductance):
        density = sampler.scalar(key, river.conductance)[patches.cells]
    else:
        density = SpaceTime(key, river.conductance)(padded(patches.centres(domain)).T)
    if not (np.isfinite(density).all() and density.min() >= 0 and density.any()):
        raise bad(key, river.conductance, "must be finite and not negative along the river, and above 0 somewhere.")
    return patches.lump(density)


def _river_patches(domain: Domain, key: str, river: River) -> Patches:
    dimension = domain.dimension
    if river.along:
        points = [list(point) for point in river.along]
        if any(len(point) != dimension for point in points):
            raise bad(f"{key}.along", points, f"the mesh is {dimension}D. Give each point {dimension} coordinate(s).")
        patches = _line(domain, river.along)
        if not len(patches.cells):
            raise bad(f"{key}.along", points, f"crosses no cell of the domain, which {_span(domain)}. Move it.")
        return patches
    if river.region is not None:
        cells = region_cells(domain, f"{key}.region", river.region)
        return _evenly(cells, domain.cells[cells], domain.volumes[cells])
    name, boundary = domain.boundary(river.boundary or "", f"{key}.boundary")
    if dimension == 1:
        cells = np.array([(domain.cells == node).any(axis=1).argmax() for node in boundary.nodes])
        return _evenly(cells, boundary.nodes[:, None], np.ones(len(cells)))
    if len(boundary.loose):
        cause = f"has {len(boundary.loose)} node(s) on no outer facet. Inside the mesh, use along or region."
        raise bad(f"{key}.boundary", name, cause)
    facets = boundary.facets
    return _evenly(domain.facet_cells[facets], domain.facet_nodes[facets], domain.facet_areas[facets])


def _evenly(cells: Indices, corners: Indices, measures: Array) -> Patches:
    return Patches(cells, corners, np.broadcast_to(measures[:, None] / corners.shape[1], corners.shape))


def _span(domain: Domain) -> str:
    return f"spans {place(domain.bounds[0])} to {place(domain.bounds[1])}"


def _line(domain: Domain, points: tuple[Point, ...]) -> Patches:
    """The parts of a polyline that lie in the domain."""
    known = _lines.setdefault(domain, {})
    if points not in known:
        corners = domain.points[domain.cells]
        low, high = corners.min(axis=1), corners.max(axis=1)
        margin = _ON_FACET * (high - low)
        low, high = low - margin, high + margin
        found = []
        for start, end in pairwise(np.array(points)):
            near = ((low <= np.maximum(start, end)) & (high >= np.minimum(start, end))).all(axis=1)
            found.append(_segment(domain, np.flatnonzero(near), start, end))
        cells, weights = map(np.concatenate, zip(*found))
        known[points] = Patches(cells, domain.cells[cells], weights)
    return known[points]


def _segment(domain: Domain, cells: Indices, start: Array, end: Array) -> tuple[Indices, Array]:
    """Which of some cells a segment crosses, and ∫ φ ds in each. Cells share a stretch along their common edge."""
    gradients, origins = domain.gradients(cells), domain.points[domain.cells[cells, 0]]
    first, last = (np.einsum("cad,cd->ca", gradients, point - origins) for point in (start, end))
    for barycentric in (first, last):
        barycentric[:, 0] += 1
        barycentric[np.abs(barycentric) < _ON_FACET] = 0
    with np.errstate(all="ignore"):
        crossing = first / (first - last)  # the fraction of the segment at which each coordinate is 0
    enters, leaves = np.where(first < 0, crossing, 0).max(axis=1), np.where(last < 0, crossing, 1).min(axis=1)
    crossed = np.flatnonzero(~((first < 0) & (last < 0)).any(axis=1) & (leaves > enters))
    marks = np.unique([enters[crossed], leaves[crossed]])
    begin, stop = np.searchsorted(marks, enters[crossed]), np.searchsorted(marks, leaves[crossed])
    stretch = np.concatenate([np.empty(0, dtype=int), *map(np.arange, begin, stop)])
    owner = np.repeat(crossed, stop - begin)
    lengths = np.diff(marks)[stretch] * np.linalg.norm(end - start) / np.bincount(stretch)[stretch]
    middle = (marks[stretch] + marks[stretch + 1]) / 2
    basis = first[owner] + middle[:, None] * (last - first)[owner]
    basis[basis < _ON_FACET] = 0
    kept = lengths > _ON_FACET * domain.volumes[cells[owner]] ** (1 / domain.dimension)
    return cells[owner[kept]], (lengths[:, None] * basis / basis.sum(axis=1, keepdims=True))[kept]
