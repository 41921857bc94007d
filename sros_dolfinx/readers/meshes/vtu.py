"""VTU files, through VTK's own reader."""

import re
from dataclasses import replace
from pathlib import Path

from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from ...model.mesh_file import MeshFile
from ...runtime.errors import InputError
from ...runtime.machine import require_memory
from ..text import decode
from .vtk_grid import from_grid, run_reader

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


def read_vtu(data: bytes, path: Path, tags: str | None) -> MeshFile:
    """The contents of a VTU file, at its first time step."""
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
    reader = vtkXMLUnstructuredGridReader()
    mesh = from_grid(run_reader(reader, data, path, faults="ERROR"), path, tags, "VTU")
    steps = reader.GetNumberOfTimeSteps()
    names = [*mesh.point_arrays, *mesh.blocks[0].arrays] if steps > 1 else []
    return replace(mesh, time_steps=dict.fromkeys(names, f"the first of {steps} time steps"))
