"""Whether the cells of a mesh meet facet to facet, and the joining of pieces that were meshed apart.

A piece is a set of cells that are connected through shared facets.
"""

from dataclasses import replace
from itertools import chain, combinations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..model.mesh_file import Block
from ..runtime.arrays import Array, Indices, basis_gradients, label_rows, place
from ..runtime.errors import InputError, notice
from .splitting import split

_SAME = 1e-6  # nodes coincide if they are within this share of the shortest edge at either
_TOUCH = 1e-4  # a facet touches what lies within this share of its cell's least height
_GAP = 0.25  # the same, between nodes that two pieces have in common: the gap behind a chord of a curve
_CHUNK = 20_000
_FUSE = "Make neighbouring parts share their nodes: in Gmsh, use BooleanFragments or Coherence, and mesh again."


def components(pairs: tuple[Indices, Indices], count: int) -> Indices:
    """A label for each of `count` things, the same for those that the pairs join."""
    graph = sp.coo_array((np.ones(pairs[0].size, dtype=bool), (pairs[0].ravel(), pairs[1].ravel())), (count, count))
    return connected_components(graph, directed=False)[1]


def facets(cells: Indices) -> tuple[Indices, Indices]:
    """Every cell's facets, as positions in `cells.ravel()`, and a label that is equal for a shared one."""
    corners = cells.shape[1]
    slots = np.arange(cells.size).reshape(cells.shape)[:, list(combinations(range(corners), corners - 1))]
    slots = slots.reshape(-1, corners - 1)
    return slots, label_rows(cells.ravel()[slots])


def join_pieces(points: Array, blocks: list[Block], source: str) -> tuple[Indices, Indices]:
    """Merge the coincident nodes along which pieces meet. Those within one piece are a slit, and are kept.

    Returns:
        The node that stands in for each node, and the lowest node that coincides with each.
    """
    alias = np.arange(len(points))
    cells, elements = _simplices(points, blocks, alias)
    twin = _coincident(points, cells)
    if (twin == alias).all():
        return alias, twin
    before = _pieces(cells, elements)
    after = _pieces(*_simplices(points, blocks, twin))
    # Coincident nodes are merged if they are in several pieces, which merging makes one. A mere corner joins nothing.
    nodes, owners = cells.ravel(), np.repeat(elements, cells.shape[1])
    _, group = np.unique(twin[nodes] * len(after) + after[owners], return_inverse=True)
    joins = np.bincount(np.unique(group * len(before) + before[owners]) // len(before))[group] > 1
    lowest = np.full(group.max() + 1, len(points))
    np.minimum.at(lowest, group, nodes)
    np.minimum.at(alias, nodes[joins], lowest[group[joins]])
    while (alias[alias] != alias).any():
        alias = alias[alias]
    kept = np.unique(alias[nodes])
    if merged := len(np.unique(nodes)) - len(kept):
        notice(f"{source}: {merged} coincident nodes were merged, to join the mesh's pieces.")
    if apart := len(kept) - len(np.unique(twin[kept])):
        notice(f"{source}: {apart} nodes coincide with others, and are kept apart, as a slit that nothing crosses.")
    return alias, twin


def _simplices(points: Array, blocks: list[Block], alias: Indices) -> tuple[Indices, Indices]:
    """The simplices of some blocks, and the element that each came from, counted through all of them."""
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    parts = [split(replace(block, nodes=alias[block.nodes]), points) for block in blocks]
    elements = [start + rows for start, (_, rows) in zip(starts, parts)]
    return np.concatenate([cells for cells, _ in parts]), np.concatenate(elements)


def _coincident(points: Array, cells: Indices) -> Indices:
    """For each node, the lowest one that is at the same place, to within rounding."""
    twin, used = np.arange(len(points)), np.unique(cells)
    distinct, inverse = np.unique(points[used], axis=0, return_inverse=True)
    position = np.zeros(len(points), dtype=np.int64)
    position[used] = inverse.ravel()
    shortest = np.full(len(distinct), np.inf)
    for start, end in combinations(position[cells].T, 2):
        lengths = np.linalg.norm(distinct[start] - distinct[end], axis=1)
        np.minimum.at(shortest, start, lengths)
        np.minimum.at(shortest, end, lengths)
    reach = _SAME * shortest + 16 * np.finfo(float).eps * np.abs(distinct).max()
    pairs = KDTree(distinct).query_pairs(reach.max(), output_type="ndarray")
    close = np.linalg.norm(distinct[pairs[:, 0]] - distinct[pairs[:, 1]], axis=1) <= reach[pairs].min(axis=1)
    cluster = components((pairs[close, 0], pairs[close, 1]), len(distinct))[position[used]]
    twin[used] = used[np.unique(cluster, return_index=True)[1]][cluster]
    return twin


def _pieces(cells: Indices, elements: Indices, labels: Indices | None = None) -> Indices:
    """The piece of each element, from its simplices and, if they are at hand, the labels of their facets."""
    labels = facets(cells)[1] if labels is None else labels
    count = int(elements.max()) + 1
    graph = np.repeat(elements, cells.shape[1]), count + labels
    return components(graph, count + int(labels.max()) + 1)[:count].astype(np.int64)


def require_conforming(points: Array, cells: Indices, twin: Indices, source: str) -> None:
    """Refuse cells that have no volume, that overlap, or that touch without sharing a facet.

    Args:
        twin: A label for each node, the same for those that coincide.
    """
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    flat = np.abs(np.linalg.det(edges)) <= 1e-13 * np.linalg.norm(edges, axis=2).prod(axis=1)
    if flat.any():
        where = place(points[cells[flat.argmax(), 0]])
        raise InputError(f"{source}: {flat.sum()} cell(s) have no volume, the first at {where}. Remesh there.")
    slots, labels = facets(cells)
    sharing = np.bincount(labels)[labels]
    if (sharing > 2).any():
        where = place(points[cells.ravel()[slots[sharing.argmax(), 0]]])
        raise InputError(f"{source}: cells overlap at {where}, where three share one facet. Remesh there.")
    piece = _pieces(cells, np.arange(len(cells)), labels)
    if contact := _contact(points, cells, slots[sharing == 1], piece, twin):
        raise InputError(
            f"{source}: the mesh does not conform at {contact}: cells touch or overlap there without sharing a "
            f"facet, so nothing would flow between them. {_FUSE}"
        )
    if (count := len(np.unique(piece))) > 1:
        notice(f"{source}: the mesh is in {count} pieces that share no facet. If they should be one: {_FUSE}")


def _contact(points: Array, cells: Indices, exterior: Indices, piece: Indices, twin: Indices) -> str | None:
    """A place, if there is one, where just outside an exterior facet lies another piece or another exterior facet."""
    corners = cells.shape[1]
    owner, nodes = exterior[:, 0] // corners, cells.ravel()[exterior]
    opposite = corners * (corners - 1) // 2 - (exterior % corners).sum(axis=1)
    gradients = basis_gradients(points[cells[owner]])
    slopes = np.linalg.norm(gradients, axis=2)  # one over each of the cell's heights
    rows = np.arange(len(owner))
    outward = -gradients[rows, opposite] / (slopes[rows, opposite] * slopes.max(axis=1))[:, None]

    touching = np.unique(twin[nodes] * (piece.max() + 1) + piece[owner, None]) // (piece.max() + 1)
    seam = (np.bincount(touching)[twin[nodes]] > 1).all(axis=1) & (corners > 2)
    slit = (np.bincount(twin)[twin[nodes]] > 1).any(axis=1)
    centres, steps = points[nodes].mean(axis=1), np.where(seam, _GAP, _TOUCH)[:, None] * outward

    probes = centres + steps
    scale = np.median(np.ptp(points[cells[owner]], axis=1), axis=0)  # so that flat cells have round neighbourhoods
    tree = KDTree(probes / scale)
    candidates = np.arange(len(cells)) if np.ptp(piece) else np.unique(owner)
    for start in range(0, len(candidates), _CHUNK):
        chunk = candidates[start : start + _CHUNK]
        low, high = (extreme(points[cells[chunk]], axis=1) for extreme in (np.min, np.max))
        near = tree.query_ball_point((low + high) / 2 / scale, 0.501 * ((high - low) / scale).max(axis=1), p=np.inf)
        row = np.repeat(np.arange(len(chunk)), [len(found) for found in near])
        facet = np.fromiter(chain.from_iterable(near), dtype=np.int64, count=len(row))
        boxed = ((low[row] <= probes[facet]) & (probes[facet] <= high[row])).all(axis=1)
        cell, facet = chunk[row[boxed]], facet[boxed]
        inside = _depth(points[cells[cell]], probes[facet]) > -1e-9
        cell, facet = cell[inside], facet[inside]
        facing = (_depth(points[cells[cell]], centres[facet] - steps[facet]) < 0) & ~seam[facet] & ~slit[facet]
        if (wrong := (facing & (cell != owner[facet])) | (piece[cell] != piece[owner[facet]])).any():
            return place(centres[facet[wrong.argmax()]])
    return None


def _depth(corners: Array, points: Array) -> Array:
    """The least barycentric coordinate of each point in its simplex, which is negative outside."""
    weights = np.einsum("cad,cd->ca", basis_gradients(corners), points - corners[:, 0])
    weights[:, 0] += 1
    return weights.min(axis=1)
