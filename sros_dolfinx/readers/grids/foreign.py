"""Formats that are known and not read as grids, so that a refusal can name them."""

import re
from pathlib import Path

from ...runtime.errors import InputError

_RASTER = "Convert it to GeoTIFF, for example with gdal_translate."
_SHEET = "Save it as .xlsx or CSV."
_ARRAY = "Save the array as .npy, NetCDF or CSV."
_UNPACK = "Unpack it, and name the grid inside. Only gzip is unpacked for you."
_VECTOR = "Make a GeoTIFF of it, for example with gdal_rasterize."
_PICTURE = "Colours are not values. Export the values as GeoTIFF or CSV."
_MESH = 'Name it as mesh.file, and take its values with { array = "NAME" }.'

# Each entry has a pattern for the start of the file, the format, and the fix.
_BINARY = [
    (rb"\x89PNG", "a PNG image", _PICTURE),
    (rb"\xff\xd8\xff", "a JPEG image", _PICTURE),
    (rb"GIF8[79]a", "a GIF image", _PICTURE),
    (rb"BM.{4}\0{4}", "a BMP image", _PICTURE),
    (rb"%PDF-", "a PDF document", _PICTURE),
    (rb"\0\0\0\x0cjP  ", "a JPEG 2000 image", _RASTER),
    (rb"\xd0\xcf\x11\xe0", "an Excel 97 (.xls) or encrypted Office file", _SHEET),
    (rb"PK\x03\x04.*opendocument", "an OpenDocument (.ods) file", _SHEET),
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb"BZh\d1AY", "a bzip2 archive", _UNPACK),
    (rb"\xfd7zXZ", "an xz archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"\0\0\x27\x0a", "an ESRI shapefile", _VECTOR),
    (rb"SQLite format 3", "a GeoPackage or SQLite database", _RASTER),
    (rb"EHFA_HEADER_TAG", "an Erdas Imagine raster", _RASTER),
    (rb"RUU CROSS SYSTEM", "a PCRaster map", _RASTER),
    (rb"GRIB.{3}[\x01\x02]", "a GRIB file", _RASTER),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", _RASTER),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _ARRAY),
    (rb"PAR1\x15", "a Parquet table", _SHEET),
    (rb"ARROW1\0", "an Arrow or Feather table", _SHEET),
    (rb"\x80[\x02-\x05]", "a Python pickle", _ARRAY),
    (rb"(RD[XA]\d\n)?X\n\0\0\0", "an R data file", _ARRAY),
    (rb"roff-(bin|asc)", "a ROFF grid", "Export the property as GRDECL text."),
    (rb"\0\0\0\x10.{12}(INTE|REAL|DOUB|CHAR|LOGI)", "a binary Eclipse file", "Export the property as GRDECL text."),
    (rb"GRID DIS[VU]? +\nVERSION", "a MODFLOW 6 binary grid file", "Name the package file that holds the array."),
    (rb".{16,28} {3,}(HEAD|DRAWDOWN)|.{16,28}(HEAD|CONCENTRATION) {3}", "binary MODFLOW output", _ARRAY),
    (rb"\$MeshFormat", "a Gmsh mesh", _MESH),
    (rb"# vtk DataFile", "a legacy VTK file", _MESH),
    (rb"(<\?xml[^>]*>\s*)?<VTKFile", "a VTK file", _MESH),
]
_TEXT = [
    (r"<.*<Xdmf|<Xdmf", "an XDMF mesh", _MESH),
    (r"<VRTDataset", "a GDAL virtual raster", _RASTER),
    (r"<(\?xml|!doctype|html)", "an XML or HTML document", _SHEET),
    (r'\{\s*".*"Feature(Collection)?"', "GeoJSON", _VECTOR),
    (r'\{\s*"|\[\s*\[[^\]]*\]\s*,', "JSON", _ARRAY),
    (r"version https://git-lfs", "a Git LFS pointer", "Fetch the file itself with git lfs pull."),
    (r"north:.*\nsouth:", "a GRASS ASCII raster", _RASTER),
    (r"(![^\n]*\n\s*)*@[^\n]*,\s*GRID\s*,", "a ZMAP+ grid", _RASTER),
    (r"-996\s+\d+\s+[\d.]+\s+[\d.]+ *\n", "an Irap classic grid", _RASTER),
    (r"ENVI\s*\n", "the header of an ENVI raster", _RASTER),
    (r"netcdf \S+ \{", "NetCDF's text form, CDL", "Convert it with ncgen."),
    (r"(TITLE\s*=[^\n]*\n\s*)?VARIABLES\s*=.*\n\s*ZONE", "a Tecplot file", _SHEET),
    (r"GOCAD \w+ \d", "a GOCAD object", _ARRAY),
    (r"%%MatrixMarket", "a Matrix Market file", _ARRAY),
]
# These have no signature.
_SUFFIXES = {
    ".flt": ("an ESRI binary raster", _RASTER),
    ".bil": ("an ESRI binary raster", _RASTER),
    ".adf": ("an ArcInfo binary grid", _RASTER),
    ".sdat": ("a SAGA raster", _RASTER),
    ".rst": ("an Idrisi raster", _RASTER),
    ".idf": ("an iMOD raster", _ARRAY),
    ".dbf": ("a dBASE table", _SHEET),
    ".xlsb": ("a binary Excel workbook", _SHEET),
}


def refuse_binary(data: bytes, path: Path) -> None:
    """Refuse a file whose first bytes or suffix mark a format that is not read."""
    if path.suffix.lower() in _SUFFIXES and b"\0" in data[:4096]:
        raise _refusal(path, *_SUFFIXES[path.suffix.lower()])
    for start, name, fix in _BINARY:
        if re.match(start, data[:512], re.S):
            raise _refusal(path, name, fix)


def refuse_text(text: str, path: Path) -> None:
    """Refuse a text whose first lines mark a format that is not read."""
    for start, name, fix in _TEXT:
        if re.match(start, text[:2000].lstrip(), re.S | re.I):
            raise _refusal(path, name, fix)


def _refusal(path: Path, name: str, fix: str) -> InputError:
    return InputError(f"{path}: it is {name}, which is not read as a grid. {fix}")
