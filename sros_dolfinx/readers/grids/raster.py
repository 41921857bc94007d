"""GeoTIFF and binary Surfer grids, through rasterio."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...model.grid import Grid
from ...model.stored_fields import GridFile
from ...runtime.errors import InputError
from ...runtime.machine import require_memory
from .library import reading_with
from .repeats import without_marker
from .source import agreed_shape, choose
from .surfer import BLANK

if TYPE_CHECKING:
    from rasterio import DatasetReader

# The format and GDAL's driver, by signature. Naming the driver keeps GDAL from trying those that open other resources.
_FORMATS = dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), ("GeoTIFF", "GTiff")) | {
    b"DSBB": ("Surfer 6 binary", "GSBG"),
    b"DSRB": ("Surfer 7 binary", "GS7BG"),
}


def matches(data: bytes) -> bool:
    """Whether the file is of one of these formats."""
    return data[:4] in _FORMATS


def read(data: bytes, spec: GridFile) -> Grid:
    """The grid of one band, with its own position."""
    format, driver = _FORMATS[data[:4]]
    path = Path(spec.file).absolute()
    with reading_with("rasterio", spec.file, format) as rasterio, ExitStack() as stack:
        if _is_stored_plainly(path, data):  # so that GDAL finds a world file beside it
            raster = stack.enter_context(rasterio.open(path, driver=driver))
            sidecars = tuple(map(Path, raster.files[1:]))
        else:
            raster = stack.enter_context(stack.enter_context(rasterio.MemoryFile(data)).open(driver=driver))
            sidecars = ()
        return _grid(raster, spec, format, sidecars)


def _is_stored_plainly(path: Path, data: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == data[:4]


def _grid(raster: "DatasetReader", spec: GridFile, format: str, sidecars: tuple[Path, ...]) -> Grid:
    shape = agreed_shape(spec, (raster.width, raster.height), spec.file)
    require_memory(48.0 * raster.width * raster.height, f"{spec.file}: {list(shape)} cells", "Crop or coarsen it.")
    transform = raster.transform
    if transform.b or transform.d or (transform.is_identity and (raster.gcps[0] or raster.rpcs)):
        raise InputError(f"{spec.file}: its cells are rotated or warped. Resample it north up, as gdalwarp does.")
    if raster.subdatasets:
        raise InputError(f"{spec.file}: it holds {len(raster.subdatasets)} images. Save the wanted one by itself.")
    band = choose(spec, "column", [name or "" for name in raster.descriptions], "band")
    if raster.dtypes[band].startswith("complex"):
        raise InputError(f"{spec.file}: it holds complex numbers. Save real ones.")
    values = raster.read(band + 1, masked=True).astype(float).filled(np.nan).T
    if format.startswith("Surfer"):
        values[values >= BLANK] = np.nan
    values = without_marker(values, spec.nodata) * raster.scales[band] + raster.offsets[band]
    if transform.is_identity:
        return Grid(values[:, ::-1], format="TIFF with no position", orientation="first row north", sources=sidecars)
    corner, lengths = np.array([transform.c, transform.f]), np.array([transform.a, transform.e]) * shape
    if not (np.isfinite(corner + lengths).all() and lengths.all()):
        raise InputError(f"{spec.file}: its position is not valid. Export it again.")
    values = np.flip(values, tuple(np.flatnonzero(lengths < 0)))
    origin, size = np.minimum(corner, corner + lengths).tolist(), np.abs(lengths).tolist()
    return Grid(values, tuple(origin), tuple(size), format, "by its own position", sidecars)
