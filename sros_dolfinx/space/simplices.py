"""From a mesh file's elements to a clean mesh of simplices."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..model.mesh_file import SHAPES, Block, MeshFile
from ..runtime.arrays import Array, Indices, label_rows, place
from ..runtime.errors import InputError, notice

_FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "prism": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}


@dataclass(frozen=True)
class Simplices:
    """A conforming mesh of simplices in which every point is used.

    Attributes:
        boundaries: For each name, arrays whose rows are the nodes of facets, edges or single points.
        regions: For each name, its cells.
    """

    points: Array
    cells: Indices
    boundaries: dict[str, list[Indices]] = field(default_factory=dict)
    regions: dict[str, Indices] = field(default_factory=dict)
    point_arrays: dict[str, Array] = field(default_factory=dict)
    cell_arrays: dict[str, Array] = field(default_factory=dict)


def components(pairs: tuple[Indices, Indices], count: int) -> Indices:
    """A label for each of `count` things, the same for those that the pairs join."""
    graph = sp.coo_array((np.ones(pairs[0].size, dtype=bool), (pairs[0].ravel(), pairs[1].ravel())), (count, count))
    return connected_components(graph, directed=False)[1]


def simplify(mesh: MeshFile, source: str) -> Simplices:
    """Split, reduce and tidy the elements of the file `source`."""
    blocks = [block for block in mesh.blocks if len(block.nodes)]
    dimension = max((SHAPES[block.shape][0] for block in blocks), default=0)
    if dimension == 0:
        raise InputError(f"{source}: there are no cells. Mesh the geometry before you save it.")
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(mesh.points) for block in blocks):
        raise InputError(f"{source}: a cell names a node that the file does not hold. Export it again.")
    top = [block for block in blocks if SHAPES[block.shape][0] == dimension]
    if any(block.nodes.shape[1] > SHAPES[block.shape][1] for block in top):
        notice(f"{source}: cells of second or higher order were reduced to first order, with straight sides.")
    for shape in sorted({block.shape for block in top if SHAPES[block.shape][1] > dimension + 1}):
        notice(f"{source}: {shape} cells were split into {'triangles' if dimension == 2 else 'tetrahedra'}.")
    used = np.unique(np.concatenate([block.nodes[:, : SHAPES[block.shape][1]].ravel() for block in top]))
    points = _flatten(mesh, used, dimension, source)
    alias = _join_pieces(points, top, used, source)

    cells, regions, boundaries = [], defaultdict(list), defaultdict(list)
    arrays: dict[str, list[tuple[int, Array]]] = defaultdict(list)
    count = 0
    for block in blocks:
        own = SHAPES[block.shape][0]
        pieces, parents = _split(replace(block, nodes=alias[block.nodes]), points if own == dimension else None)
        for number, rows in block.groups.items():
            chosen = np.flatnonzero(np.isin(parents, rows))
            for name in dict.fromkeys([mesh.names.get((own, number), str(number)), str(number)]):
                if own == dimension:
                    regions[name].append(count + chosen)
                else:
                    boundaries[name, own].append(pieces[chosen])
        if own == dimension:
            for name, values in block.arrays.items():
                arrays[name].append((count, values[parents]))
            cells.append(pieces)
            count += len(pieces)

    # Gmsh 2.2 and XDMF list a cell again for each further group that it is in.
    listed = np.concatenate(cells)
    _, first, merged = np.unique(label_rows(listed), return_index=True, return_inverse=True)
    used = np.unique(listed)
    renumber = np.full(len(points), -1)
    renumber[used] = np.arange(len(used))
    cell_arrays = {}
    for name, chunks in arrays.items():
        cell_arrays[name] = np.full((len(first), *chunks[0][1].shape[1:]), np.nan)
        for start, values in chunks:
            cell_arrays[name][merged[start : start + len(values)]] = values
    # Where one number is used in two dimensions, the higher has it and the lower keeps its name.
    named = {name: parts for (name, _), parts in sorted(boundaries.items(), key=lambda item: item[0][1])}
    result = Simplices(
        points[used],
        renumber[listed[first]],
        {name: [renumber[rows][(renumber[rows] >= 0).all(axis=1)] for rows in parts] for name, parts in named.items()},
        {name: np.unique(merged[np.concatenate(parts)]) for name, parts in regions.items()},
        {name: values[used] for name, values in mesh.point_arrays.items()},
        cell_arrays,
    )
    _check_cells(result, source)
    return result


def spanned_axes(mesh: MeshFile) -> Indices:
    """The file's axes along which its cells extend. They become x, y and z, in that order."""
    blocks = [block for block in mesh.blocks if len(block.nodes)]
    dimension = max(SHAPES[block.shape][0] for block in blocks)
    corners = [
        block.nodes[:, : SHAPES[block.shape][1]].ravel() for block in blocks if SHAPES[block.shape][0] == dimension
    ]
    extent = np.ptp(mesh.points[np.unique(np.concatenate(corners))], axis=0)
    return np.flatnonzero(extent > 1e-9 * extent.max())


def _flatten(mesh: MeshFile, used: Indices, dimension: int, source: str) -> Array:
    points = mesh.points
    if not np.isfinite(points[used]).all():
        raise InputError(f"{source}: a node's coordinates are not finite numbers. Export the mesh again.")
    axes = spanned_axes(mesh)
    if len(axes) != dimension:
        raise InputError(
            f"{source}: the cells are {dimension}D, but their nodes span {len(axes)} axes. A flat mesh must lie "
            "in a coordinate plane. Gmsh saves only physical groups: check that the interior is in one."
        )
    if (axes != np.arange(dimension)).any():
        moves = ", ".join(f"its {'xyz'[old]} is {'xyz'[new]}" for new, old in enumerate(axes) if new != old)
        notice(f"{source}: the mesh is flat, so here {moves}.")
    return np.asarray(points[:, axes], dtype=float)


def _join_pieces(points: Array, blocks: list[Block], used: Indices, source: str) -> Indices:
    """Each node's stand-in: coincident nodes are merged if the mesh would otherwise fall apart."""
    alias = np.arange(len(points))
    _, first, inverse = np.unique(points[used], axis=0, return_index=True, return_inverse=True)
    if len(first) == len(used):
        return alias
    starts = np.concatenate([np.repeat(block.nodes[:, 0], block.nodes.shape[1]) for block in blocks])
    piece = components((starts, np.concatenate([block.nodes.ravel() for block in blocks])), len(points))
    twin = used[first[inverse.ravel()]]
    if (piece[twin] != piece[used]).any():
        alias[used] = twin
        notice(f"{source}: {len(used) - len(first)} coincident nodes were merged, to join the mesh's pieces.")
    else:
        notice(f"{source}: {len(used) - len(first)} nodes coincide with others, and are kept as a closed slit.")
    return alias


def _halves(quads: Indices, start: Indices) -> list[Indices]:
    """The two triangles of each quadrilateral, cut from the corner `start`."""
    turned = np.take_along_axis(quads, (start[:, None] + np.arange(4)) % 4, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _split(block: Block, points: Array | None) -> tuple[Indices, Indices]:
    """Simplices, and the row that each came from.

    Every quadrilateral face is cut from its lowest-numbered node, and a solid is the cone from its
    lowest-numbered node over its faces. Neighbours therefore agree on the face between them.
    """
    nodes = block.nodes[:, : SHAPES[block.shape][1]]
    if block.shape in _FACES:
        pieces = []
        for corners in _FACES[block.shape]:
            face, apex = nodes[:, corners], nodes.min(axis=1, keepdims=True)
            triangles = [face] if len(corners) == 3 else _halves(face, face.argmin(axis=1))
            pieces += [np.hstack([apex, triangle]) for triangle in triangles]
    elif block.shape == "quadrilateral":
        start = nodes.argmin(axis=1)
        if points is not None:  # in the plane either cut conforms, but a dart has only one that stays inside
            areas = [np.linalg.det(points[half[:, 1:]] - points[half[:, :1]]) for half in _halves(nodes, start)]
            start = start + (areas[0] * areas[1] <= 1e-9 * (areas[0] + areas[1]) ** 2)
        pieces = _halves(nodes, start)
    else:
        return nodes, np.arange(len(nodes))
    simplices = np.concatenate(pieces)
    proper = (np.diff(np.sort(simplices, axis=1), axis=1) > 0).all(axis=1)
    return simplices[proper], np.tile(np.arange(len(nodes)), len(pieces))[proper]


def _facets(cells: Indices) -> tuple[Indices, Indices]:
    """Every cell's facets, as positions in `cells.ravel()`, and a label that is equal for a shared one."""
    corners = cells.shape[1]
    slots = np.arange(cells.size).reshape(cells.shape)[:, list(combinations(range(corners), corners - 1))]
    slots = slots.reshape(-1, corners - 1)
    return slots, label_rows(cells.ravel()[slots])


def _check_cells(mesh: Simplices, source: str) -> None:
    edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    flat = np.abs(np.linalg.det(edges)) <= 1e-13 * np.linalg.norm(edges, axis=2).prod(axis=1)
    if flat.any():
        where = place(mesh.points[mesh.cells[flat.argmax(), 0]])
        raise InputError(f"{source}: {flat.sum()} cell(s) have no volume, the first at {where}. Remesh there.")
    slots, labels = _facets(mesh.cells)
    if (crowded := np.bincount(labels)[labels] > 2).any():
        where = place(mesh.points[mesh.cells.ravel()[slots[crowded.argmax(), 0]]])
        raise InputError(f"{source}: cells overlap at {where}, where three share one facet. Remesh there.")


def separate_corners(cells: Indices) -> tuple[Indices, Indices]:
    """Give cells that touch only at a corner or an edge their own nodes there, so nothing leaks across.

    Returns:
        The cells in new node numbers, and the old number of each new node.
    """
    slots, labels = _facets(cells)
    slots = np.take_along_axis(slots, np.argsort(cells.ravel()[slots], axis=1), axis=1)
    order = np.argsort(labels, kind="stable")
    shared = labels[order[1:]] == labels[order[:-1]]
    nodes = components((slots[order[1:][shared]], slots[order[:-1][shared]]), cells.size)
    old = np.empty(nodes.max() + 1, dtype=np.int64)
    old[nodes] = cells.ravel()
    return nodes.reshape(cells.shape), old
