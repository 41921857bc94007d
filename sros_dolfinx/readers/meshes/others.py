"""Formats that are not read as meshes, so that a refusal can name the one that it met."""

import re
from pathlib import Path

from ...runtime.errors import InputError

_CONVERT = "Convert it to VTU, with ParaView or `meshio convert`."
_EXPORT = "Export the mesh from that program as VTU."
_MESH_IT = "Mesh it with Gmsh, and give the .msh file."
_FIELD = "Give mesh.size and mesh.cells, and name this file in a field, as { file = ... }."

# What a file is, the fix, a pattern that its start matches, and the suffixes that name it if no pattern matches.
_KNOWN = [
    ("a Gmsh 1 mesh", "Save it from Gmsh with -format msh41.", rb"\A\s*\$NOD\b", ""),
    ("a Gmsh geometry script", _MESH_IT, rb"^\s*(SetFactory\s*\(|Point\s*\(\w+\)\s*=)", ".geo"),
    ("a CAD geometry", _MESH_IT, rb"\AISO-10303-21|CASCADE Topology", ".step .stp .iges .igs .brep .dxf"),
    ("a surface in STL, OBJ, OFF or PLY", _MESH_IT, rb"\A(solid\b|ply\s|OFF\s)", ".stl .obj .off .ply"),
    ("a GIS vector layer", _MESH_IT, rb"\A\x00\x00\x27\x0a", ".shp .gpkg .geojson"),
    ("an OpenGeoSys 5 mesh", "Convert it to VTU with the tools of OpenGeoSys 6.", rb"#FEM_MSH", ""),
    ("an ANSYS Fluent mesh", _CONVERT, rb'\A\s*\((0\s+"|1\s+"|2\s+[23]\s*\))', ".cas"),
    ("an Abaqus input file", _CONVERT, rb"^\*(heading|node)\b", ""),
    ("a Medit mesh", _CONVERT, rb"MeshVersionFormatted", ".mesh .meshb"),
    ("a Nastran bulk data file", _CONVERT, rb"^BEGIN BULK", ".bdf .nas"),
    ("an I-DEAS universal file", "Open it in Gmsh, and save it as .msh.", b"", ".unv"),
    ("a DOLFIN XML mesh", _CONVERT, rb"<dolfin", ""),
    ("a Netgen mesh", _CONVERT, rb"^mesh3d\s", ".vol"),
    ("an SU2 mesh", _CONVERT, rb"^NDIME\s*=", ".su2"),
    ("a Tecplot file", _CONVERT, rb"\A#!TDV|^\s*VARIABLES\s*=", ".tec .plt"),
    ("a TetGen or Triangle file", _CONVERT, b"", ".node .ele .poly"),
    ("a Salome MED file", _CONVERT, b"", ".med"),
    ("a CGNS file", _CONVERT, b"", ".cgns"),
    ("a VTKHDF file", _CONVERT, b"", ".vtkhdf"),
    ("an Abaqus or AVS input file", _CONVERT, b"", ".inp .avs"),
    ("a FEFLOW model", _EXPORT, rb"\APROBLEM:", ".fem .dac"),
    ("a COMSOL mesh", _EXPORT, b"", ".mphtxt .mphbin .mph"),
    ("a GMS or SMS mesh", _EXPORT, rb"\AMESH[23]D\s", ".2dm .3dm"),
    ("a MODFLOW discretisation file", _FIELD, rb"^\s*BEGIN\s+(DIMENSIONS|GRIDDATA)", ".dis .disv .disu .grb"),
    ("an Eclipse deck or grid", _FIELD, rb"^(RUNSPEC|SPECGRID|ZCORN|PERMX)\b", ".grdecl .egrid"),
    ("a grid of values", _FIELD, rb"\A(\s*ncols\s|DS[AB][AB]|DSRB|II\*\x00|MM\x00\*|\x93NUMPY)", ".asc .tif .grd"),
    ("a NetCDF file that holds no Exodus mesh", _FIELD, rb"\ACDF[\x01\x02\x05]", ".nc"),
    ("an HDF5 file", "If it belongs to an XDMF mesh, give the .xdmf file.", b"", ".h5 .hdf5"),
    ("a zip archive", "Unpack it, and give the mesh file.", rb"\APK\x03\x04", ""),
    ("a Git LFS pointer", "Fetch the file itself with `git lfs pull`.", rb"\Aversion https://git-lfs", ""),
]


def refusal(data: bytes, path: Path) -> InputError:
    """The error for a file in none of the formats that are read."""
    formats = "Gmsh 2.2 or 4.1, XDMF, VTU, legacy VTK or Exodus"
    if not data.strip():
        return InputError(f"{path}: the file is empty. Export the mesh again, as {formats}.")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    by_contents = [entry for entry in _KNOWN if entry[2] and re.search(entry[2], data[:4096], re.I | re.M)]
    for name, fix, _, _ in by_contents + [entry for entry in _KNOWN if suffix in entry[3].split()]:
        return InputError(f"{path}: this seems to be {name}, and a mesh must be {formats}. {fix}")
    return InputError(f"{path}: it is not a {formats} mesh. Export the mesh in one of those formats.")
