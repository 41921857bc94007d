"""Uniform refinement of a mesh file, and the way from a mesh to a refinement of it.

Each simplex is cut at the midpoints of its edges, by Bey's rule (Computing 55, 1995). Triangles keep their shape,
and the descendants of a tetrahedron have at most three shapes. DOLFINx's `uniform_refine` flattens tetrahedra
further with each pass, and its `refine` does not say where new nodes come from, which lines and point arrays need.
"""

import numpy as np
import scipy.sparse as sp

from ..model.case import Case
from ..model.mesh_file import SHAPES, MeshFile
from ..model.stored_fields import MeshArray
from ..runtime.arrays import Indices, Mask, Sparse, snapped
from ..runtime.errors import bad
from .domain import Domain
from .simplices import Simplices

# For each dimension, the children of a simplex. "02" is the midpoint of corners 0 and 2, and "00" is corner 0.
_CHILDREN = (
    ("00",),
    ("00 01", "01 11"),
    ("00 01 02", "01 11 12", "02 12 22", "01 02 12"),
    (
        "00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33",
        "01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23",
    ),
)  # fmt: skip
_TOURS = np.array([[0, 1, 2, 3], [0, 1, 3, 2], [0, 2, 1, 3]])  # the three ways round a tetrahedron's corners
# The number of nodes for each cell of a fine mesh.
_NODES = {
    "line": 1, "triangle": 1 / 2, "quadrilateral": 1,
    "tetrahedron": 1 / 6, "pyramid": 1 / 3, "prism": 1 / 2, "hexahedron": 1,
}  # fmt: skip


def refine(mesh: Simplices, times: int) -> tuple[Simplices, Sparse]:
    """The mesh with its edges halved so many times, and the matrix that interpolates nodal values to it."""
    interpolation = sp.eye_array(len(mesh.points), format="csr")
    for done in range(times):
        # Later passes must keep the order of corners that the rule gives, as that is what limits the shapes.
        mesh, step = _halve(mesh, mesh.cells if done else _shortest_tours(mesh))
        interpolation = step @ interpolation
    return mesh, interpolation


def _shortest_tours(mesh: Simplices) -> Indices:
    """The cells, with each tetrahedron's corners in the order that gives it compact children."""
    if mesh.cells.shape[1] < 4:
        return mesh.cells
    corners = mesh.points[mesh.cells]
    lengths = [np.linalg.norm(corners[:, tour] - corners[:, np.roll(tour, 1)], axis=2).sum(axis=1) for tour in _TOURS]
    return np.take_along_axis(mesh.cells, _TOURS[np.argmin(lengths, axis=0)], axis=1)


def _child_keys(simplices: Indices, size: int) -> Indices:
    """The children, parent by parent. The node midway between nodes i ≤ j has the key i × size + j."""
    children = _CHILDREN[simplices.shape[1] - 1]
    corners = [[[int(corner) for corner in pair] for pair in child.split()] for child in children]
    ends = simplices.astype(np.int64)[:, corners]
    return (ends.min(axis=3) * size + ends.max(axis=3)).reshape(-1, simplices.shape[1])


def _halve(mesh: Simplices, cells: Indices) -> tuple[Simplices, Sparse]:
    size, count = len(mesh.points), 2 ** mesh.points.shape[1]
    keys, children = np.unique(_child_keys(cells, size), return_inverse=True)
    ends = np.concatenate(np.divmod(keys, size))
    step = sp.csr_array((np.full(len(ends), 0.5), (np.tile(np.arange(len(keys)), 2), ends)), (len(keys), size))

    def divided(rows: Indices) -> list[Indices]:
        """A line that is no edge of the mesh has no midpoint there, so its nodes stay as single points."""
        wanted = _child_keys(rows, size)
        nodes, found = np.searchsorted(keys, wanted), np.isin(wanted, keys)
        whole = found.all(axis=1)
        return [nodes[whole], nodes[found & ~whole[:, None]][:, None]]

    finer = Simplices(
        step @ mesh.points,
        children.reshape(-1, cells.shape[1]),
        {name: [new for rows in parts for new in divided(rows)] for name, parts in mesh.boundaries.items()},
        {name: (count * rows[:, None] + np.arange(count)).ravel() for name, rows in mesh.regions.items()},
        {
            name: (step @ values.reshape(size, -1)).reshape(-1, *values.shape[1:])
            for name, values in mesh.point_arrays.items()
        },
        {name: np.repeat(values, count, axis=0) for name, values in mesh.cell_arrays.items()},
    )
    return finer, step


def refined_size(contents: MeshFile, times: int) -> tuple[float, int]:
    """About how many nodes a file's mesh will have when it is refined, and its dimension."""
    blocks = [block for block in contents.blocks if len(block.nodes) and block.shape in _NODES]
    dimension = max((SHAPES[block.shape][0] for block in blocks), default=1)
    nodes = sum(len(block.nodes) * _NODES[block.shape] for block in blocks if SHAPES[block.shape][0] == dimension)
    return nodes * 2.0 ** (dimension * times), dimension


def refuse_averaged_markers(case: Case, contents: MeshFile) -> None:
    """Refuse a point array with a `nodata` marker, which refinement would average with real values."""
    nodal = {name.lower() for name in contents.point_arrays}
    for key, field in case.find(MeshArray):
        if field.nodata is not None and field.array.lower() in nodal:
            cause = "mesh.refine would average this marker with real values. Write NaN in its place in the file."
            raise bad(f"{key}.nodata", field.nodata, cause)


def prolongation(coarse: Domain, fine: Domain) -> tuple[Sparse, Mask]:
    """The matrix that takes nodal values to a nested finer mesh, and whether each fine node is in the coarse one."""
    matrix, inside = coarse.locate(fine.points)
    places = np.unique(snapped(fine.points, fine.bounds), axis=0, return_inverse=True)[1]
    twinned = np.bincount(places)[places] > 1
    if not twinned.any():
        return matrix, inside
    # A position does not tell the two sides of a slit apart. There, extrapolate from inside one of the node's cells.
    cell_of = np.empty(fine.size, dtype=int)
    cell_of[fine.cells] = np.arange(len(fine.cells))[:, None]
    centres = fine.midpoints()[cell_of]
    far, covered = coarse.locate(centres)
    near = coarse.locate((centres + fine.points) / 2)[0]
    chosen = sp.diags_array((twinned & covered).astype(float))
    return sp.csr_array(matrix + chosen @ (2 * near - far - matrix)), inside
