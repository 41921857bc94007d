"""Exodus II files, through netCDF4.

meshio's reader drops side sets, and the numbers and names of blocks, which are this format's boundaries and regions.
"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...model.mesh_file import SHAPES, Block, MeshFile
from ...runtime.arrays import Array, Indices, Numbers
from ...runtime.errors import InputError, notice
from ...runtime.machine import require_memory
from ..grids.library import netcdf_dataset
from ..text import decode
from .arrays import by_row, last_step, with_groups

if TYPE_CHECKING:
    from netCDF4 import Dataset

# An element type is known by its first three letters.
_SHAPES = {
    "SPH": "point", "CIR": "point", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line", "TRI": "triangle",
    "QUA": "quadrilateral", "SHE": "quadrilateral", "TET": "tetrahedron", "PYR": "pyramid", "WED": "prism",
    "HEX": "hexahedron",
}  # fmt: skip
# The corners of each side, in the order in which Exodus numbers the sides.
_SIDES: dict[str, list[tuple[int, ...]]] = {
    "point": [],
    "line": [(0,), (1,)],
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quadrilateral": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetrahedron": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "pyramid": [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4), (0, 3, 2, 1)],
    "prism": [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    "hexahedron": [(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7), (0, 3, 2, 1), (4, 5, 6, 7)],
}
_BY_CORNERS = {1: "point", 2: "line", 3: "triangle", 4: "quadrilateral"}


def read_exodus(data: bytes, path: Path, tags: str | None) -> MeshFile:
    """The contents of an Exodus file. Element blocks are regions; side sets and node sets are boundaries."""
    with netcdf_dataset(data, str(path), "an Exodus file") as file:
        file.set_auto_chartostring(False)
        return _Exodus(file, path).read(tags)


class _Exodus:
    """One open file, and the names and time steps that have been met in it."""

    def __init__(self, file: "Dataset", path: Path) -> None:
        self._file, self._path = file, path
        self._names: dict[tuple[int, int], str] = {}
        self._time_steps: dict[str, str] = {}
        self._steps = self._count("time_step")

    def read(self, tags: str | None) -> MeshFile:
        """The mesh."""
        if self._count("num_processors") > 1:
            raise InputError(f"{self._path}: it is one part of a partitioned mesh. Join the parts with SEACAS's epu.")
        if "coord" in self._file.variables:
            points = self._reals("coord").T
        else:
            axes = [f"coord{axis}" for axis in "xyz"[: self._count("num_dim")]]
            points = np.column_stack([self._reals(name) for name in axes])
        listed = [entry for entry in self._listed("eb", "num_el_blk") if f"connect{entry[0]}" in self._file.variables]
        cells = [self._block(index, number) for index, number, _ in listed]
        if sum(len(block.nodes) for block in cells) != self._count("num_elem"):
            raise ValueError("its blocks do not hold as many elements as it promises")
        shells = [self._is_shell(index) for index, _, _ in listed]
        sets = self._side_sets(cells, shells) + self._node_sets()
        taken = {(SHAPES[block.shape][0], number) for block in sets for number in block.groups}
        for place, (_, number, name) in enumerate(listed):
            if (group := (SHAPES[cells[place].shape][0], number)) in taken:
                notice(f"{self._path}: element block {number} has the number of a set, so only the set can be named.")
                cells[place] = replace(cells[place], groups={})
            elif name and not tags:
                self._names[group] = name
        blocks = (with_groups(cells, tags) if tags else cells) + sets
        return MeshFile(points, blocks, self._names, self._node_arrays(len(points)), "Exodus", self._time_steps)

    def _block(self, index: int, number: int) -> Block:
        kind, nodes = self._kind(index), self._indices(f"connect{index}")
        shape = "line" if kind == "SHELL2" else _SHAPES.get(kind[:3])
        if shape is None or kind.startswith("HEXSHELL") or nodes.shape[1] < SHAPES[shape][1]:
            raise InputError(f"{self._path}: elements of type {kind} are not read. Tetrahedralize it in ParaView.")
        arrays = {}
        if f"attrib{index}" in self._file.variables:
            attributes = zip(self._strings(f"attrib_name{index}"), self._reals(f"attrib{index}").T)
            arrays = {name: values for name, values in attributes if name}
        for variable, name in enumerate(self._strings("name_elem_var"), 1):
            if self._steps and (stored := f"vals_elem_var{variable}eb{index}") in self._file.variables:
                arrays[name] = self._last(name, stored)
        if any(len(values) != len(nodes) for values in arrays.values()):
            raise ValueError(f"an array of block {number} has the wrong length")
        return Block(shape, nodes, {number: np.arange(len(nodes))}, arrays)

    def _kind(self, index: int) -> str:
        return str(self._file[f"connect{index}"].elem_type).strip().upper()

    def _is_shell(self, index: int) -> bool | None:
        """Whether a block's first two sides are its faces. Programs differ on that for triangles in space: None."""
        kind = self._kind(index)
        if "SHELL" in kind:
            return True
        return None if kind.startswith("TRI") and self._count("num_dim") == 3 else False

    def _side_sets(self, cells: list[Block], shells: list[bool | None]) -> list[Block]:
        starts = np.cumsum([0, *(len(block.nodes) for block in cells)])
        sets = [
            (number, name, self._indices(f"elem_ss{index}"), self._indices(f"side_ss{index}"))
            for index, number, name in self._listed("ss", "num_side_sets")
            if f"elem_ss{index}" in self._file.variables
        ]
        if any(((elements < 0) | (elements >= starts[-1])).any() for _, _, elements, _ in sets):
            raise ValueError("a side set names an element that the file does not hold")
        owners = [np.searchsorted(starts, elements, side="right") - 1 for _, _, elements, _ in sets]
        doubtful = np.flatnonzero([shell is None for shell in shells])
        used = {side for own, (*_, sides) in zip(owners, sets) for side in sides[np.isin(own, doubtful)].tolist()}
        dimension = max(SHAPES[block.shape][0] for block in cells)
        # Only a shell has a fourth or fifth side, and the faces of a flat mesh are no boundary.
        as_shells = dimension == 3 or max(used, default=0) > 2
        if used == {2} and not as_shells:
            raise InputError(
                f"{self._path}: side 3 of a triangle with three coordinates is its first edge in some programs and "
                "its third in others. Export the mesh with two coordinates, or with node sets instead of side sets."
            )
        blocks = []
        for own, (number, name, elements, sides) in zip(owners, sets):
            for place, side in np.unique(np.column_stack([own, sides]), axis=0).tolist():
                block, shell = cells[place], as_shells if shells[place] is None else shells[place]
                table = [tuple(range(SHAPES[block.shape][1]))] * (2 if shell else 0) + _SIDES[block.shape]
                if not 0 <= side < len(table):
                    raise ValueError(f"side set {number} names side {side + 1} of a {block.shape}")
                nodes = block.nodes[elements[(own == place) & (sides == side)] - starts[place]][:, table[side]]
                if SHAPES[_BY_CORNERS[nodes.shape[1]]][0] == dimension:
                    notice(f"{self._path}: side set {number} holds faces of the flat mesh, which are no boundary.")
                else:
                    blocks.append(self._set(nodes, number, name))
        return blocks

    def _node_sets(self) -> list[Block]:
        return [
            self._set(self._indices(f"node_ns{index}")[:, None], number, name)
            for index, number, name in self._listed("ns", "num_node_sets")
            if f"node_ns{index}" in self._file.variables
        ]

    def _set(self, nodes: Indices, number: int, name: str) -> Block:
        shape = _BY_CORNERS[nodes.shape[1]]
        if name:
            self._names[SHAPES[shape][0], number] = name
        return Block(shape, nodes, {number: np.arange(len(nodes))})

    def _node_arrays(self, count: int) -> dict[str, Array]:
        arrays = {}
        for index, name in enumerate(self._strings("name_nod_var") if self._steps else ()):
            if "vals_nod_var" in self._file.variables:
                arrays[name] = self._last(name, "vals_nod_var", index)
            else:
                arrays[name] = self._last(name, f"vals_nod_var{index + 1}")
            if len(arrays[name]) != count:
                raise ValueError(f"the array {name} has the wrong length")
        return arrays

    def _last(self, name: str, variable: str, *index: int) -> Array:
        """The values of an array at the last time step."""
        if self._steps > 1:
            self._time_steps[name] = last_step(self._steps, f"{self._reals('time_whole')[-1]:g}")
        return by_row(self._reals(variable, -1, *index))

    def _listed(self, prefix: str, dimension: str) -> list[tuple[int, int, str]]:
        """The place from 1, the user's number and the name of each block or set of one kind."""
        if not self._count(dimension):
            return []
        stored = np.ma.masked_array(self._values(f"{prefix}_prop1"))
        numbers = stored.compressed().tolist()
        if len(set(numbers)) < len(stored):  # meshio leaves them out
            numbers = list(range(1, len(stored) + 1))
        names = self._strings(f"{prefix}_names") or [""] * len(numbers)
        return [(index, int(number), name) for index, (number, name) in enumerate(zip(numbers, names, strict=True), 1)]

    def _count(self, dimension: str) -> int:
        return len(self._file.dimensions[dimension]) if dimension in self._file.dimensions else 0

    def _values(self, variable: str, *index: int) -> Numbers:
        size = float(np.prod(self._file[variable].shape[len(index) :], dtype=float))
        require_memory(100 * size, f"{self._path}: {variable}", "Use a coarser mesh.")
        return self._file[variable][*index, ...]

    def _reals(self, variable: str, *index: int) -> Array:
        return np.ma.filled(self._values(variable, *index).astype(float), np.nan)

    def _indices(self, variable: str) -> Indices:
        """Numbers that count from 1, as indices. One that was never written is -1."""
        return np.ma.filled(self._values(variable).astype(np.int64), 0) - 1

    def _strings(self, variable: str) -> list[str]:
        rows = np.ma.filled(self._values(variable), b"") if variable in self._file.variables else ()
        return [decode(row.tobytes().partition(b"\0")[0], self._path).strip() for row in rows]
