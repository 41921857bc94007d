"""Grids that other libraries write, and formats that are only named."""

import gzip
import io
import pickle
import sys
import zipfile

import numpy as np
import pytest

import sros_dolfinx as sros
from sros_dolfinx.readers.grids import read_grid

ROWS = 1.5 + np.arange(12.0).reshape(3, 4)  # south first
HOLED = np.where(ROWS == 2.5, np.nan, ROWS)
X, Y = 105.0 + 10 * np.arange(4), -17.5 + 5 * np.arange(3)

pytestmark = pytest.mark.filterwarnings("ignore:Dataset has no geotransform", "ignore:numpy.ndarray size changed")


def read(path, **keys):
    return read_grid(sros.GridFile(file=path, **keys))


def assert_placed(grid, rows=HOLED):
    np.testing.assert_array_equal(grid.values, rows.T)
    np.testing.assert_allclose([grid.origin, grid.size], [(100, -20), (40, 15)], rtol=0, atol=1e-9)
    assert grid.format and grid.orientation


def write_raster(path, bands, transform=(10, 0, 100, 0, -5, -5), driver="GTiff", scale=None, **options):
    rasterio = pytest.importorskip("rasterio")
    transform = transform and rasterio.Affine(*transform)
    with rasterio.open(path, "w", driver, 4, 3, len(bands), None, transform, bands[0].dtype, **options) as raster:
        raster.write(np.array(bands))
        if scale:
            raster.scales, raster.offsets = [scale], [1.5]
    return path


@pytest.mark.parametrize(("driver", "blank"), [("GTiff", -9999.0), ("GSBG", 1.70141e38), ("GS7BG", 1.70141e38)])
def test_a_raster_has_its_position_and_no_data(tmp_path, driver, blank):
    band = np.nan_to_num(HOLED, nan=blank)[::-1].astype("f4")
    path = write_raster(tmp_path / "k", [band], driver=driver, nodata=blank)
    assert_placed(read(path))
    (tmp_path / "k.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert_placed(read(tmp_path / "k.gz"))
    (tmp_path / "cut").write_bytes(path.read_bytes()[:-20])
    with pytest.raises(sros.InputError, match="cut short or damaged"):
        read(tmp_path / "cut")


def test_a_surfer_text_grid_as_gdal_writes_it(tmp_path):
    source = write_raster(tmp_path / "k.tif", [np.nan_to_num(HOLED, nan=1.70141e38)[::-1]])
    pytest.importorskip("rasterio.shutil").copy(source, tmp_path / "k.grd", driver="GSAG")
    assert_placed(read(tmp_path / "k.grd"))


def test_geotiff_bands_packing_and_orientation(tmp_path):
    assert_placed(read(write_raster(tmp_path / "up.tif", [HOLED], (10, 0, 100, 0, 5, -20))))
    assert_placed(read(write_raster(tmp_path / "packed.tif", [(2 * ROWS - 3)[::-1].astype("i2")], scale=0.5)), ROWS)
    path = write_raster(tmp_path / "bands.tif", [ROWS, HOLED[::-1]])
    assert_placed(read(path, column=2))
    with pytest.raises(sros.InputError, match=r"2 bands\. Choose with column"):
        read(path)
    with pytest.raises(sros.InputError, match="rotated"):
        read(write_raster(tmp_path / "turned.tif", [ROWS], (10, 1, 100, 1, -5, -5)))


def test_a_tiff_is_placed_by_its_world_file(tmp_path):
    path = write_raster(tmp_path / "k.tif", [HOLED[::-1]], None)
    assert read(path).origin is None
    np.testing.assert_array_equal(read(path).values, HOLED.T)
    (tmp_path / "k.tfw").write_text("10\n0\n0\n-5\n105\n-7.5\n")
    assert_placed(read(path))
    assert read(path).sources == (tmp_path / "k.tfw",)


def write_netcdf(path, dimensions, values, format="NETCDF4", **variables):
    """A variable k, and others given as (dimensions, values, attributes)."""
    with pytest.importorskip("netCDF4").Dataset(path, "w", format=format) as dataset:
        for name, (along, array, attributes) in (variables | {"k": (dimensions, values, {})}).items():
            for dimension, count in zip(along.split(), np.shape(array)):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, count)
            variable = dataset.createVariable(name, "f8", along.split(), fill_value=-1.0)
            variable.setncatts(attributes)
            variable[:] = np.ma.masked_invalid(array)
    return path


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_follows_its_coordinates(tmp_path, format):
    x, north_first = ("x", X, {}), ("y", Y[::-1], {})
    path = write_netcdf(tmp_path / "a", "y x", HOLED[::-1], format, x=x, y=north_first)
    assert_placed(read(path))
    named = {"a": ("a", X, {"axis": "X"}), "b": ("b", Y, {"standard_name": "projection_y_coordinate"})}
    assert_placed(read(write_netcdf(tmp_path / "b", "a b", HOLED.T, format, **named)))
    (tmp_path / "cut").write_bytes(path.read_bytes()[:-20])
    with pytest.raises(sros.InputError, match="cut short or damaged"):
        read(tmp_path / "cut")


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
def test_a_small_netcdf_file_with_a_long_header_is_whole_until_it_is_cut(tmp_path, format):
    for length in range(0, 9000, 450):
        path = write_netcdf(tmp_path / "a", "y x", HOLED, format, x=("x", X, {"note": "a" * length}), y=("y", Y, {}))
        assert_placed(read(path))
        data = path.read_bytes()
        end = data.index(np.array(12.5, ">f8").tobytes()) + 8  # unused bytes may follow the last value
        for lost in (1, 100, 160, 300):
            (tmp_path / "cut").write_bytes(data[: end - lost])
            with pytest.raises(sros.InputError):
                read(tmp_path / "cut")


def test_nodata_is_the_marker_before_values_are_unpacked(tmp_path):
    packed = np.nan_to_num(2 * HOLED - 3, nan=99).astype("i2")
    assert_placed(read(write_raster(tmp_path / "k.tif", [packed[::-1]], scale=0.5), nodata=99))
    path = write_netcdf(tmp_path / "k.nc", "y x", packed, x=("x", X, {}), y=("y", Y, {}))
    with pytest.importorskip("netCDF4").Dataset(path, "a") as dataset:
        dataset["k"].setncatts({"scale_factor": 0.5, "add_offset": 1.5})
    assert_placed(read(path, nodata=99))


def test_netcdf_variables_and_times_are_chosen(tmp_path):
    others = {"x": ("x", X, {}), "y": ("y", Y, {}), "phi": ("y x", ROWS, {})}
    path = write_netcdf(tmp_path / "k.nc", "time y x", [ROWS, HOLED], **others)
    assert_placed(read(path, column="k", realisation=2))
    for keys, message in (({}, r"Choose with column, from 1 \(phi\), 2 \(k\)"), ({"column": "k"}, "2 time records")):
        with pytest.raises(sros.InputError, match=message):
            read(path, **keys)


def test_netcdf_layers_run_downward_and_bounds_give_the_widths(tmp_path):
    bounds = {"x": ("x", [0.5, 2, 5, 11], {"bounds": "b"}), "b": ("x side", [[0, 1], [1, 3], [3, 7], [7, 15]], {})}
    grid = read(write_netcdf(tmp_path / "a", "layer x", ROWS, layer=("layer", [1, 2, 3], {}), **bounds))
    np.testing.assert_array_equal(grid.values[:, 0], ROWS[::-1].T)
    np.testing.assert_array_equal(grid.widths[0], [1, 2, 4, 8])
    grid = read(write_netcdf(tmp_path / "b", "d x", ROWS, d=("d", [1, 3, 5], {"positive": "down"})))
    np.testing.assert_array_equal(grid.values[:, 0], ROWS[::-1].T)
    assert (grid.origin[2], grid.size[2]) == (-6, 6)


def test_netcdf_with_unknown_axes(tmp_path):
    np.testing.assert_array_equal(read(write_netcdf(tmp_path / "a", "p q", ROWS)).values, ROWS.T)
    with pytest.raises(sros.InputError, match="does not say which dimension is x"):
        read(write_netcdf(tmp_path / "b", "p q", ROWS, p=("p", Y[::-1], {})))
    with pytest.raises(sros.InputError, match="scattered points"):
        read(write_netcdf(tmp_path / "c", "well", X, x=("well", X, {}), y=("well", X[::-1], {})))


def write_workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if value != value else value for value in row])
    book.save(path)
    return path


def test_a_workbook_is_read_as_its_tables(tmp_path):
    points = [[None, x, y, HOLED[j, i], "seen, twice"] for j, y in enumerate(Y) for i, x in enumerate(X)]
    table = [["Site 7"], [], [None, "x (m)", "y (m)", "K", "note"], *points]
    assert_placed(read(write_workbook(tmp_path / "one.xlsx", notes=[["Read me"]], points=table)))
    path = write_workbook(tmp_path / "two.xlsx", points=table, matrix=[["Layer 3"], *HOLED])
    np.testing.assert_array_equal(read(path, sheet="matrix").values, HOLED.T)
    with pytest.raises(sros.InputError, match=r"Choose with sheet, from 1 \(points\), 2 \(matrix\)"):
        read(path)
    with pytest.raises(sros.InputError, match="the formula in B2 has no saved result"):
        read(write_workbook(tmp_path / "sum.xlsx", k=[[1, 2, 3], [4, "=A1+1", 6], [7, 8, 9]]))


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    (tmp_path / "k.tif").write_bytes(b"II*\0" + bytes(40))
    with pytest.raises(sros.InputError, match=r"GeoTIFF is read with rasterio.*sros-dolfinx\[formats\]"):
        read(tmp_path / "k.tif")


def test_other_formats_are_named(tmp_path):
    from scipy.io import savemat

    matlab, archive = io.BytesIO(), io.BytesIO()
    savemat(matlab, {"k": ROWS})
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr("k.csv", "1,2")
    files = {
        "MATLAB": matlab.getvalue(),
        "zip archive": archive.getvalue(),
        "pickle": pickle.dumps(ROWS),
        "PNG": b"\x89PNG\r\n\x1a\n" + bytes(20),
        "Gmsh mesh": b"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n",
        "GRASS": "north: 2\nsouth: 0\neast: 2\nwest: 0\nrows: 2\ncols: 2\n1 2\n3 4\n".encode("utf-16"),
        "JSON": b"[[1.5, 2.5], [3.5, 4.5]]",
    }
    for name, data in files.items():
        (tmp_path / "k").write_bytes(data)
        with pytest.raises(sros.InputError, match=f"it is .*{name}.*, which is not read as a grid"):
            read(tmp_path / "k")
