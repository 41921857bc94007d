"""Mesh files. The format is told from the contents."""

from pathlib import Path

from ...model.mesh_file import MeshFile
from ...runtime.errors import InputError, bad
from ..text import decode, read_bytes


def read_mesh(path: Path, tags: str | None = None) -> tuple[MeshFile, list[Path]]:
    """A mesh file's contents, and every file that was read for it.

    Args:
        path: A Gmsh, XDMF or VTU file.
        tags: The cell array that holds physical numbers, for XDMF and VTU.
    """
    data = read_bytes(path)
    head = data[:4096].replace(b"\0", b"").lower()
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
    cause = "it is not a Gmsh 2.2 or 4.1, XDMF or VTU mesh" if data.strip() else "the file is empty"
    raise InputError(f"{path}: {cause}. Export the mesh in one of those three formats.")
