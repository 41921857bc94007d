"""Physical numbers in formats that hold them as an ordinary cell array."""

from dataclasses import replace

import numpy as np

from ...model.mesh_file import Block
from ...runtime.arrays import Numbers
from ...runtime.errors import bad, find_name

_USUAL = ("gmsh:physical", "materialids", "cellentityids", "physical", "name_to_read", "region", "tags")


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
