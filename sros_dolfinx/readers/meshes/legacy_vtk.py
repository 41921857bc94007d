"""Legacy VTK files, through VTK's own reader.

meshio refuses many that VTK 9 writes: those with pixels or voxels, with arrays of type long, or of structured data.
"""

import math
import re
from pathlib import Path

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataSet, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader

from ...model.mesh_file import MeshFile
from ...runtime.errors import InputError, notice
from ...runtime.machine import require_memory
from ..text import decode
from .vtk_grid import from_grid, run_reader

_COUNTS = rb"(?im)^\s*(?:POINTS|CELLS|CELL_TYPES|VERTICES|LINES|POLYGONS|[XYZ]_COORDINATES|\w+_DATA)((?:[ \t]+-?\d+)+)"
_FIELD = rb"(?m)^\S+ (-?\d+) (-?\d+) [a-z]\w+\s"  # an array's name, components, rows and type
# meshio writes these type names after "vtktype", and VTK does not know them.
_MESHIO_TYPES = {
    b"int8": b"signed_char", b"int16": b"short", b"int32": b"int",
    b"uint8": b"unsigned_char", b"uint16": b"unsigned_short", b"uint32": b"unsigned_int",
}  # fmt: skip


def read_legacy_vtk(data: bytes, path: Path, tags: str | None) -> MeshFile:
    """The contents of a legacy VTK file."""
    binary = re.match(rb"(?i)(.*\n){2}\s*BINARY", data)
    if not binary:
        data = decode(data, path).replace("\xa0", " ").lstrip().encode()
        if not data[-1:].isspace():
            notice(f"{path}: its last line has no line ending. If the file was cut short, its last value is wrong.")
        data = re.sub(rb"(?<=[\d.])[dD](?=[-+]\d)", b"e", data) + b"\n"
    for theirs, known in _MESHIO_TYPES.items():
        data = data.replace(b" vtktype" + theirs, b" " + known)
    # VTK allocates what a count promises before it reads the values.
    counts = [int(count) for line in re.findall(_COUNTS, data) for count in line.split()]
    counts += [int(width) * int(rows) for width, rows in re.findall(_FIELD, data)]
    if any(not 0 <= count <= len(data) for count in counts) or not _cell_lists_add_up(data, bool(binary)):
        raise InputError(
            f"{path}: its values do not match their counts, so it is truncated or damaged. Export it again."
        )
    if lattice := re.search(rb"(?im)^\s*DIMENSIONS\s+(-?\d+)\s+(-?\d+)\s+(-?\d+)", data[:4096]):
        if min(sizes := [float(size) for size in lattice.groups()]) < 1:
            raise InputError(f"{path}: its DIMENSIONS are not all 1 or more, so it is damaged. Export it again.")
        count = math.prod(sizes)
        require_memory(600 * count, f"{path}: its {count:.3g} points", "Use a coarser mesh.")
    reader = vtkDataSetReader()
    for kind in ("Scalars", "Vectors", "Normals", "Tensors", "TCoords", "Fields"):
        getattr(reader, f"SetReadAll{kind}")(True)  # by default it reads only the first of each kind
    grid = run_reader(reader, data, path, faults="ERROR|Warning")
    return from_grid(_unstructured(grid), path, tags, f"legacy VTK, {'binary' if binary else 'ASCII'}")


def _cell_lists_add_up(data: bytes, binary: bool) -> bool:
    """Whether each list of cells, as a node count and then nodes, has the promised length. VTK crashes otherwise."""
    if re.match(rb"# vtk DataFile Version [5-9]\.\d", data):  # it has offsets instead
        return True
    for header in re.finditer(rb"(?im)^[ \t]*(?:CELLS|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS)\s(.*)\n", data):
        rest = data[header.end() :]
        try:
            count, size = map(int, header[1].split())
            values = np.frombuffer(rest, ">i4", size).tolist() if binary else rest.split(maxsplit=size)[:size]
            at = 0
            for _ in range(count):
                if (nodes := int(values[at])) < 0:
                    return False
                at += 1 + nodes
        except (ValueError, IndexError):
            return False
        if at != size:
            return False
    return True


def _unstructured(grid: vtkDataSet) -> vtkUnstructuredGrid:
    if grid.IsA("vtkUnstructuredGrid"):
        return grid
    append = vtkAppendFilter()
    append.SetOutputPointsPrecision(append.DOUBLE_PRECISION)
    append.AddInputData(grid)
    append.Update()
    return append.GetOutput()
