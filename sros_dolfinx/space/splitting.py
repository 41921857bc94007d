"""Quadrilaterals, pyramids, prisms and hexahedra as simplices that conform."""

import numpy as np

from ..model.mesh_file import SHAPES, Block
from ..runtime.arrays import Array, Indices

_FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "prism": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}


def _halves(quads: Indices, start: Indices) -> list[Indices]:
    """The two triangles of each quadrilateral, cut from the corner `start`."""
    turned = np.take_along_axis(quads, (start[:, None] + np.arange(4)) % 4, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def split(block: Block, points: Array | None) -> tuple[Indices, Indices]:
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
