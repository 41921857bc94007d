"""The arrays of a mesh file: their components, their time steps, and the physical numbers that they hold."""

import math
from dataclasses import replace

import numpy as np

from ...model.mesh_file import Block
from ...runtime.arrays import Numbers
from ...runtime.errors import bad, find_name

_USUAL = ("gmsh:physical", "materialids", "cellentityids", "physical", "name_to_read", "region", "tags")

# Where each entry of a 3 × 3 matrix is among the six components of a symmetric tensor.
VTK_SYMMETRIC = (0, 3, 5, 3, 1, 4, 5, 4, 2)  # xx, yy, zz, xy, yz, xz
XDMF_SYMMETRIC = (0, 1, 2, 1, 3, 4, 2, 4, 5)  # xx, xy, xz, yy, yz, zz


def by_row(values: Numbers, symmetric: tuple[int, ...] | None = None) -> Numbers:
    """A scalar or a row of components for each node or cell. Six components become nine, if their order is known."""
    rows = values.reshape(len(values), math.prod(values.shape[1:]))
    if rows.shape[1] == 6 and symmetric:
        return rows[:, symmetric]
    return rows[:, 0] if rows.shape[1] == 1 else rows


def last_step(count: int, time: str | None) -> str:
    """The words for having taken the last of several time steps."""
    return f"the last of {count} time steps" + (f", at time {time}" if time else "")


def groups_of(numbers: Numbers) -> dict[int, Numbers]:
    """The rows that hold each number."""
    return {int(number): np.flatnonzero(numbers == number) for number in np.unique(numbers)}


def with_groups(blocks: list[Block], chosen: str | None) -> list[Block]:
    """Blocks with groups from the chosen array, a usual one, or their only array of integers."""
    if chosen:
        chosen = find_name(chosen, {name for block in blocks for name in block.arrays}, "mesh.tags", "cell array")
    result = []
    for block in blocks:
        scalars = {name: values for name, values in block.arrays.items() if values.ndim == 1}
        integers = [name for name, values in scalars.items() if values.dtype.kind in "iu"]
        usual = [name for wanted in _USUAL for name in scalars if name.lower() == wanted]
        name = chosen or (usual[0] if usual else integers[0] if len(integers) == 1 else None)
        groups = {}
        if name in scalars:
            numbers = scalars[name]
            if np.isfinite(numbers).all() and not (numbers % 1).any() and len(np.unique(numbers)) <= 1000:
                groups = groups_of(numbers)
            elif chosen:
                raise bad("mesh.tags", chosen, "must hold whole numbers, of at most 1000 kinds.")
        result.append(replace(block, groups=groups, arrays={k: v.astype(float) for k, v in block.arrays.items()}))
    return result
