"""A mesh as its file holds it."""

from dataclasses import dataclass, field

from ..runtime.arrays import Array, Indices

# The dimension and the number of corners of each shape. Corners are in the order of Gmsh and VTK.
SHAPES = {
    "point": (0, 1), "line": (1, 2), "triangle": (2, 3), "quadrilateral": (2, 4),
    "tetrahedron": (3, 4), "pyramid": (3, 5), "prism": (3, 6), "hexahedron": (3, 8),
}  # fmt: skip


@dataclass(frozen=True)
class Block:
    """Elements of one shape.

    Attributes:
        shape: A key of `SHAPES`.
        nodes: Rows of indices into the mesh's points, corners first.
        groups: For each physical number, the rows that belong to it.
        arrays: Named values, a row each.
    """

    shape: str
    nodes: Indices
    groups: dict[int, Indices] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class MeshFile:
    """A mesh as its file holds it.

    Attributes:
        names: The name of each (dimension, physical number).
        format: The format's name, for people.
        time_steps: For each array that the file holds at several times, which of them was taken.
    """

    points: Array
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    point_arrays: dict[str, Array] = field(default_factory=dict)
    format: str = ""
    time_steps: dict[str, str] = field(default_factory=dict)
