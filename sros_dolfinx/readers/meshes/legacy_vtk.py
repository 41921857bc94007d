"""Legacy VTK files, through meshio."""

import io
import re
import tempfile
from contextlib import redirect_stderr
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

import numpy as np

from ...model.mesh_file import SHAPES, Block, MeshFile
from ...runtime.arrays import Numbers
from ...runtime.errors import InputError
from ...runtime.machine import require_memory
from ..grids.library import reading_with
from ..text import decode
from .arrays import VTK_SYMMETRIC, by_row, with_groups

if TYPE_CHECKING:
    import meshio

_SHAPES = {
    "vertex": "point", "line": "line", "curve": "line", "triangle": "triangle", "quad": "quadrilateral",
    "quadrilateral": "quadrilateral", "tetra": "tetrahedron", "tetrahedron": "tetrahedron", "pyramid": "pyramid",
    "wedge": "prism", "hexahedron": "hexahedron",
}  # fmt: skip
_FIX = "Export it again, or open it in ParaView and save it as .vtu."


def read_legacy_vtk(data: bytes, path: Path, tags: str | None) -> MeshFile:
    """The contents of a legacy VTK file."""
    mesh = _load(data, path)
    counts = re.search(rb"(?im)^CELL_TYPES\s+(\d+)", data)
    if counts and int(counts[1]) != sum(map(len, mesh.cells)):
        raise InputError(f"{path}: it has fewer cells than its CELL_TYPES promises, so it is damaged. {_FIX}")
    runs: dict[tuple[str, int], list[int]] = {}  # meshio starts a new block at every change of type
    for index, cells in enumerate(mesh.cells):
        runs.setdefault((cells.type, cells.data.shape[1]), []).append(index)
    blocks = []
    for (kind, count), own in runs.items():
        name = kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
        shape = {3: "triangle", 4: "quadrilateral"}.get(count) if name == "polygon" else _SHAPES.get(name)
        if shape is None or count < SHAPES[shape][1]:
            raise InputError(f"{path}: {kind} cells with {count} nodes are not read. Tetrahedralize it in ParaView.")
        nodes = np.concatenate([mesh.cells[index].data for index in own]).astype(np.int64)
        arrays = {key: np.concatenate([parts[index] for index in own]) for key, parts in mesh.cell_data.items()}
        blocks.append(Block(shape, nodes, {}, _arrays(arrays)))
    point_arrays = {name: values.astype(float) for name, values in _arrays(mesh.point_data).items()}
    return MeshFile(mesh.points.astype(float), with_groups(blocks, tags), {}, point_arrays, "legacy VTK")


def _arrays(arrays: dict[str, Numbers]) -> dict[str, Numbers]:
    return {unquote(name): by_row(values, VTK_SYMMETRIC) for name, values in arrays.items()}


def _load(data: bytes, path: Path) -> "meshio.Mesh":
    if not re.match(rb"(?i)(.*\n){2}\s*BINARY", data):
        data = decode(data, path).lstrip().encode()
    if re.search(rb"(?i)DATASET\s+POLYDATA", data[:4096]):
        raise InputError(f"{path}: it is VTK polygonal data. In ParaView, apply Append Datasets and save it as .vtu.")
    if lattice := re.search(rb"(?i)DIMENSIONS\s+(\d+)\s+(\d+)\s+(\d+)", data[:4096]):
        count = float(lattice[1]) * float(lattice[2]) * float(lattice[3])
        require_memory(600 * count, f"{path}: its {count:.3g} points", "Use a coarser mesh.")
    # meshio reads from a real file, and prints a warning when it leaves cells out. `meshio.read` would exit.
    with tempfile.NamedTemporaryFile(suffix=".vtk") as file, redirect_stderr(io.StringIO()) as printed:
        file.write(data)
        file.flush()
        with reading_with("meshio", str(path), "a legacy VTK file") as library:
            mesh = library.vtk.read(file.name)
    if complaint := " ".join(printed.getvalue().split()):
        raise InputError(f"{path}: this legacy VTK file cannot be read in full ({complaint}). {_FIX}")
    return mesh
