"""From a mesh file's elements to a clean mesh of simplices."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from ..model.mesh_file import SHAPES, MeshFile
from ..runtime.arrays import Array, Indices, label_rows
from ..runtime.errors import InputError, notice
from .conformity import components, facets, join_pieces, require_conforming
from .splitting import split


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
    if not (np.abs(mesh.points[used]) < 1e50).all():
        raise InputError(f"{source}: a node's coordinates are not finite numbers of a usable size. Export it again.")
    axes = _flat_axes(mesh, dimension, source)
    points = np.asarray(mesh.points[:, axes], dtype=float)
    alias, twin = join_pieces(points, top, source)

    cells, regions, boundaries = [], defaultdict(list), defaultdict(list)
    arrays: dict[str, list[tuple[int, Array]]] = defaultdict(list)
    count = 0
    for block in blocks:
        own = SHAPES[block.shape][0]
        pieces, parents = split(replace(block, nodes=alias[block.nodes]), points if own == dimension else None)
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
            if values.shape[1:] != cell_arrays[name].shape[1:]:
                raise InputError(f"{source}: the arrays named {name} differ in their components. Rename one.")
            given = ~np.isnan(values.reshape(len(values), -1)).all(axis=1)
            cell_arrays[name][merged[start + np.flatnonzero(given)]] = values[given]
    # Where one number is used in two dimensions, the higher has it and the lower keeps its name.
    named = {name: parts for (name, _), parts in sorted(boundaries.items(), key=lambda item: item[0][1])}
    result = Simplices(
        points[used],
        renumber[listed[first]],
        {name: [renumber[rows][(renumber[rows] >= 0).all(axis=1)] for rows in parts] for name, parts in named.items()},
        {name: np.unique(merged[np.concatenate(parts)]) for name, parts in regions.items()},
        _turned({name: values[used] for name, values in mesh.point_arrays.items()}, axes, source),
        _turned(cell_arrays, axes, source),
    )
    require_conforming(result.points, result.cells, twin[used], source)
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


def _flat_axes(mesh: MeshFile, dimension: int, source: str) -> Indices:
    axes = spanned_axes(mesh)
    if len(axes) != dimension:
        raise InputError(
            f"{source}: the cells are {dimension}D, but their nodes span {len(axes)} axes. A flat mesh must lie "
            "in a coordinate plane. Gmsh saves only physical groups: check that the interior is in one."
        )
    if (axes != np.arange(dimension)).any():
        moves = ", ".join(f"its {'xyz'[old]} is {'xyz'[new]}" for new, old in enumerate(axes) if new != old)
        notice(f"{source}: the mesh is flat, so here {moves}.")
    return axes


def _turned(arrays: dict[str, Array], axes: Indices, source: str) -> dict[str, Array]:
    """The arrays of a flat mesh, with their vectors and 3 × 3 tensors reduced to its axes."""
    turned, across = dict(arrays), np.setdiff1d(range(3), axes)
    for name, values in arrays.items() if len(across) else ():
        if values.shape[1:] == (3,):
            turned[name], lost = values[:, axes], values[:, across]
        elif values.shape[1:] == (9,) and len(axes) == 2 and _is_padded(values):
            turned[name], lost = values[:, :4].reshape(-1, 2, 2), values[:, 4:]
        elif values.shape[1:] == (9,):
            rows = values.reshape(-1, 3, 3)[:, axes]
            turned[name], lost = rows[:, :, axes], rows[:, :, across]
        else:
            continue
        if np.abs(np.nan_to_num(lost)).max() > 1e-9 * np.abs(np.nan_to_num(values)).max():
            normal = " and ".join("xyz"[axis] for axis in across)
            notice(f"{source}: the array {name} has components along the file's {normal}, which are not used.")
    return turned


def _is_padded(rows: Array) -> bool:
    """Whether rows of nine hold a 2 × 2 tensor and five zeros, as DOLFINx writes it. As 3 × 3, yx would lack its yy."""
    given = np.nan_to_num(rows).any(axis=0)
    return bool(given[3] and not given[4:].any())


def separate_corners(cells: Indices) -> tuple[Indices, Indices]:
    """Give cells that touch only at a corner or an edge their own nodes there, so nothing leaks across.

    Returns:
        The cells in new node numbers, and the old number of each new node.
    """
    slots, labels = facets(cells)
    slots = np.take_along_axis(slots, np.argsort(cells.ravel()[slots], axis=1), axis=1)
    order = np.argsort(labels, kind="stable")
    shared = labels[order[1:]] == labels[order[:-1]]
    nodes = components((slots[order[1:][shared]], slots[order[:-1][shared]]), cells.size)
    old = np.empty(nodes.max() + 1, dtype=np.int64)
    old[nodes] = cells.ravel()
    return nodes.reshape(cells.shape), old
