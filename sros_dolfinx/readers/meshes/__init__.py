"""Mesh files. The format is told from the contents."""

import re
from pathlib import Path

from ...model.mesh_file import MeshFile
from ...runtime.errors import bad, notice
from ..grids import netcdf
from ..text import decode, read_bytes
from .others import refusal


def read_mesh(path: Path, tags: str | None = None) -> tuple[MeshFile, list[Path]]:
    """A mesh file's contents, and every file that was read for it.

    Args:
        path: A Gmsh, XDMF, VTU, legacy VTK or Exodus file.
        tags: The cell array that holds physical numbers, for any format but Gmsh's.
    """
    mesh, sources = _read(read_bytes(path), path, tags)
    for step in dict.fromkeys(mesh.time_steps.values()):
        names = ", ".join(name for name, own in mesh.time_steps.items() if own == step)
        notice(f"{path}: the values of {names} are those of {step}.")
    return mesh, sources


def _read(data: bytes, path: Path, tags: str | None) -> tuple[MeshFile, list[Path]]:
    head = data[:4096].replace(b"\0", b"").lower()
    if netcdf.matches(data):
        if b"num_nodes" not in data:
            raise refusal(data, path)
        from .exodus import read_exodus

        return read_exodus(data, path, tags), [path]
    if b"$meshformat" in head:
        from .gmsh import read_gmsh

        if tags:
            raise bad("mesh.tags", tags, "a Gmsh file has physical groups instead. Remove it.")
        return read_gmsh(data, path), [path]
    if b"<xdmf" in head:
        from .xdmf import read_xdmf

        return read_xdmf(decode(data, path), path, tags)
    if b"<vtkfile" in head:
        from .vtu import read_vtu

        return read_vtu(data, path, tags), [path]
    if re.search(rb"#\W*vtk\W+datafile", head):
        from .legacy_vtk import read_legacy_vtk

        return read_legacy_vtk(data, path, tags), [path]
    raise refusal(data, path)
