"""What VTK's two formats share: running one of its readers, and taking the grid that it gives."""

import re
import tempfile
from pathlib import Path

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkDataSet, vtkFieldData, vtkUnstructuredGrid
from vtkmodules.vtkCommonExecutionModel import vtkAlgorithm

from ...model.mesh_file import SHAPES, Block, MeshFile
from ...runtime.arrays import Numbers
from ...runtime.errors import InputError
from .arrays import VTK_SYMMETRIC, by_row, with_groups

_TYPES = {
    number: shape
    for shape, numbers in {
        "point": (1,), "line": (3, 21, 68), "triangle": (5, 22, 34, 69), "quadrilateral": (8, 9, 23, 28, 70),
        "tetrahedron": (10, 24, 71), "hexahedron": (11, 12, 25, 29, 72), "prism": (13, 26, 32, 73), "pyramid": (14, 27),
    }.items()
    for number in numbers
}  # fmt: skip
_POLYGON = 7
_REORDER = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels number their corners by axis


def _arrays(data: vtkFieldData) -> dict[str, Numbers]:
    found = (data.GetArray(i) for i in range(data.GetNumberOfArrays()))
    arrays = {str(array.GetName()): np.array(vtk_to_numpy(array)) for array in found if array is not None}
    return {name: by_row(values, VTK_SYMMETRIC) for name, values in arrays.items()}


def run_reader(reader: vtkAlgorithm, data: bytes, path: Path, faults: str) -> vtkDataSet:
    """The grid in some bytes. VTK reports a fault by printing it, and goes on: `faults` matches those reports."""
    messages, window = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(messages)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        with tempfile.NamedTemporaryFile() as file:
            file.write(data)
            file.flush()
            reader.SetFileName(file.name)
            reader.Update()
            grid = reader.GetOutputDataObject(0)
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
    printed = messages.GetOutput()
    printed = printed.decode(errors="replace") if isinstance(printed, bytes) else printed
    if re.search(faults, printed) or grid is None or not grid.GetNumberOfCells() or not grid.GetNumberOfPoints():
        cause = re.search(r"line \d+\n(?:vtk.*?\): )?(.{1,200})", printed.replace(file.name, path.name))
        raise InputError(f"{path}: VTK cannot read it ({cause[1].strip() if cause else 'no cells'}). Export it again.")
    for arrays, count in (grid.GetPointData(), grid.GetNumberOfPoints()), (grid.GetCellData(), grid.GetNumberOfCells()):
        for array in map(arrays.GetAbstractArray, range(arrays.GetNumberOfArrays())):
            if array.GetNumberOfTuples() != count:
                raise InputError(f"{path}: the array {array.GetName()} does not fit the mesh. Export it again.")
    return grid


def from_grid(grid: vtkUnstructuredGrid, path: Path, tags: str | None, format: str) -> MeshFile:
    """The contents of a grid."""
    offsets, nodes = (
        vtk_to_numpy(a) for a in (grid.GetCells().GetOffsetsArray(), grid.GetCells().GetConnectivityArray())
    )
    if offsets[0] != 0 or offsets[-1] > len(nodes) or (np.diff(offsets) < 0).any():
        raise InputError(f"{path}: the offsets of its cells do not fit their nodes, so it is damaged. Export it again.")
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
    return MeshFile(points, with_groups(blocks, tags), {}, point_arrays, format)
