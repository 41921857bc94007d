"""VTU files, through VTK's own reader."""

import re
import tempfile
from pathlib import Path

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkFieldData, vtkUnstructuredGrid
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from ...model.mesh_file import SHAPES, Block, MeshFile
from ...runtime.arrays import Numbers
from ...runtime.errors import InputError
from ...runtime.machine import require_memory
from ..text import decode
from .arrays import VTK_SYMMETRIC, by_row, with_groups

_TYPES = {
    number: shape
    for shape, numbers in {
        "point": (1,), "line": (3, 21, 68), "triangle": (5, 22, 34, 69), "quadrilateral": (8, 9, 23, 28, 70),
        "tetrahedron": (10, 24, 71), "hexahedron": (11, 12, 25, 29, 72), "prism": (13, 26, 32, 73), "pyramid": (14, 27),
    }.items()
    for number in numbers
}  # fmt: skip
_APPEND = "not an unstructured grid. In ParaView, apply Append Datasets and save the result as .vtu."
_OTHERS = {
    "Collection": "a ParaView collection (.pvd). Give one of the .vtu files that it lists.",
    "PUnstructuredGrid": "the index of a partitioned grid (.pvtu). Open it in ParaView, and save it as one .vtu file.",
    "vtkMultiBlockDataSet": "a VTK multiblock file (.vtm). In ParaView, apply Merge Blocks and save it as .vtu.",
    "PolyData": f"VTK polygonal data (.vtp), {_APPEND}",
    "ImageData": f"a VTK image (.vti), {_APPEND}",
    "RectilinearGrid": f"a VTK rectilinear grid (.vtr), {_APPEND}",
    "StructuredGrid": f"a VTK structured grid (.vts), {_APPEND}",
}
_POLYGON = 7
_REORDER = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels number their corners by axis


def _arrays(data: vtkFieldData) -> dict[str, Numbers]:
    found = (data.GetArray(i) for i in range(data.GetNumberOfArrays()))
    arrays = {str(array.GetName()): np.array(vtk_to_numpy(array)) for array in found if array is not None}
    return {name: by_row(values, VTK_SYMMETRIC) for name, values in arrays.items()}


def _load(data: bytes, path: Path) -> tuple[vtkUnstructuredGrid, int]:
    """The grid at its first time step, and the number of steps."""
    if b"<AppendedData" not in data:
        data = re.sub(r"^\s*(<\?xml[^>]*\?>)?", "", decode(data, path)).encode()
    if b"</VTKFile>" not in data[-2000:]:
        raise InputError(f"{path}: it has no closing </VTKFile>, so it is truncated. Copy or export it again.")
    kind = re.search(rb"""<VTKFile[^>]*\stype\s*=\s*["'](\w+)""", data)
    if kind and (other := _OTHERS.get(kind[1].decode())):
        raise InputError(f"{path}: this is {other}")
    if not kind or kind[1] != b"UnstructuredGrid" or b"<!ENTITY" in data[:4096]:
        raise InputError(f"{path}: it is not a plain VTK unstructured grid. Save it as one .vtu file.")
    count = sum(map(float, re.findall(rb'NumberOf(?:Points|Cells)="\s*(\d+)', data)))
    require_memory(300 * count, f"{path}: its {count:.3g} points and cells", "Use a coarser mesh.")
    # VTK reports a fault by printing it, and goes on.
    messages, window, verbosity = (
        vtkStringOutputWindow(),
        vtkOutputWindow.GetInstance(),
        vtkLogger.GetCurrentVerbosityCutoff(),
    )
    vtkOutputWindow.SetInstance(messages)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        with tempfile.NamedTemporaryFile(suffix=".vtu") as file:
            file.write(data)
            file.flush()
            reader = vtkXMLUnstructuredGridReader()
            reader.SetFileName(file.name)
            reader.Update()
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
    if "ERROR" in messages.GetOutput() or not reader.GetOutput().GetNumberOfCells():
        cause = re.search(r"\): (.*)", messages.GetOutput())
        raise InputError(f"{path}: VTK cannot read it ({cause[1] if cause else 'no cells'}). Export it again.")
    return reader.GetOutput(), reader.GetNumberOfTimeSteps()


def read_vtu(data: bytes, path: Path, tags: str | None) -> MeshFile:
    """The contents of a VTU file."""
    grid, steps = _load(data, path)
    offsets, nodes = (
        vtk_to_numpy(a) for a in (grid.GetCells().GetOffsetsArray(), grid.GetCells().GetConnectivityArray())
    )
    kinds = np.column_stack([[grid.GetCellType(i) for i in range(grid.GetNumberOfCells())], np.diff(offsets)])
    arrays, blocks = _arrays(grid.GetCellData()), []
    for kind, count in np.unique(kinds, axis=0).tolist():
        shape = {3: "triangle", 4: "quadrilateral"}.get(count) if kind == _POLYGON else _TYPES.get(kind)
        if shape is None or count < SHAPES[shape][1]:
            raise InputError(
                f"{path}: cells of VTK type {kind} with {count} nodes are not read. Tetrahedralize it in ParaView."
            )
        rows = np.flatnonzero((kinds == (kind, count)).all(axis=1))
        corners = nodes[offsets[rows, None] + _REORDER.get(kind, np.arange(count))].astype(np.int64)
        blocks.append(Block(shape, corners, {}, {name: values[rows] for name, values in arrays.items()}))
    points = np.array(vtk_to_numpy(grid.GetPoints().GetData()), dtype=float)
    point_arrays = {name: values.astype(float) for name, values in _arrays(grid.GetPointData()).items()}
    time_steps = dict.fromkeys([*point_arrays, *arrays] if steps > 1 else (), f"the first of {steps} time steps")
    return MeshFile(points, with_groups(blocks, tags), {}, point_arrays, "VTU", time_steps)
