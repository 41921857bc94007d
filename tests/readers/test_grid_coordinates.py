"""Tables with coordinates. Cell (i, j) of each has the value 1.5 + i + 4 j, and its rows run from the north."""

import numpy as np
import pytest
from support import case, problem

import sros_dolfinx as sros
from sros_dolfinx.readers.grids import read_grid
from sros_dolfinx.runtime.errors import collect_notices

VALUES = 1.5 + np.arange(12.0).reshape(3, 4).T


def rows(pattern, x=(105, 115, 125, 135), y=(-17.5, -12.5, -7.5)):
    cells = [(i, j) for j in reversed(range(len(y))) for i in range(len(x))]
    return "".join(pattern.format(x=x[i], y=y[j], k=VALUES[i, j], n=n) + "\n" for n, (i, j) in enumerate(cells))


CSV, SPACED = rows("{x},{y},{k}"), rows("{x} {y} {k}")
LISTED = {"shape": [4, 3], "column": 3}
TABLES = {
    **{
        header: (f"{header},k\n{CSV}", {})
        for header in ("x,y", "x (m),y (m)", "Easting,Northing", "POINT_X,POINT_Y", "x_m,y_m", '"X [ft]","Y [ft]"')
    },
    **{header: (f"{header},k\n{CSV}", {}) for header in ("UTM_E,UTM_N", "X_UTM33,Y_UTM33", "CellCenterX,CellCenterY")},
    "depth": ("x,depth (m),k\n" + rows("{x},{y},{k}", y=(17.5, 12.5, 7.5)), {}),
    "empty depth": ("x,y,depth,k\n" + rows("{x},{y},,{k}"), {"column": "k"}),
    "pandas, saved twice": (",Unnamed: 0,x,y,k\n" + rows("{n},{n},{x},{y},{k}"), {}),
    "units between blanks": ("x (m) y (m) K (m/d)\n" + SPACED, {"column": "k"}),
    "row of units": ("Site 7\nx,y,k\nm,m,m/d\n" + CSV, {}),
    "comment": ("# x, y, k\n" + SPACED, {}),
    "comsol": ("% Model: site\n% x y k\n" + SPACED, {}),
    "gdal": ("X Y Z\n" + SPACED, {}),
    "gdal by column": ("X Y Z\n" + SPACED, LISTED | {"column": "Z"}),
    "gdal, no header": (SPACED, {}),
    "gdal, no header, by column": (SPACED, LISTED),
    "flip that describes the rows": ("x (m),y (m),k\n" + CSV, LISTED | {"flip": ["y"]}),
    "decimal commas": ("x;y;k\n" + rows("{x};{y};{k}").replace(".", ","), {}),
    "notes": ("x,y,k,note\n" + rows("{x},{y},{k},well #3; seen 1 2 and found to be in good order"), {}),
    "notes between blanks": ("x y k note\n" + SPACED.replace("10.5\n", "10.5 by hand\n"), {}),
    "names first": ("id,x,y,k,soil,note\n" + rows("B{n},{x},{y},{k},sand,ok"), {}),
    "pandas": (",x,y,k\n" + rows("{n},{x},{y},{k}"), {}),
    "surface": ("x,y,z,k\n" + rows("{x},{y},{n},{k}"), {"column": "k"}),
    "rounding": ("x,y,k\n" + CSV.replace("115,", "115.00000001,", 1), {}),
    "gslib": ("wells\n3\nXlocation\nYlocation\nK\n" + SPACED, {}),
    "pivot": ("y,105,115,125,135\n-7.5,9.5,10.5,11.5,12.5\n-12.5,5.5,6.5,7.5,8.5\n-17.5,1.5,2.5,3.5,4.5\n", {}),
}


@pytest.fixture
def saved(tmp_path):
    def save(text, **keys):
        (tmp_path / "k.txt").write_text(text)
        return sros.GridFile(file=tmp_path / "k.txt", **keys)

    return save


def laid(field, size, cells, origin=None):
    """The cell centres of a box, and the permeability there."""
    mesh = {"size": size, "cells": cells, "origin": origin or [0] * len(size)}
    built = problem(case(mesh=mesh, flow={"permeability": field, "pressure": {"xmin": 1.0}}))
    return built.domain.midpoints().T, built.operators.flow.permeability[:, 0, 0]


@pytest.mark.parametrize("name", TABLES)
def test_a_table_keeps_its_position_however_it_is_headed(saved, name):
    text, keys = TABLES[name]
    (x, y), k = laid(saved(text, **keys), [30, 10], [3, 2], [110, -20])
    np.testing.assert_array_equal(k, VALUES[(x - 100).astype(int) // 10, (y + 20).astype(int) // 5])


@pytest.mark.parametrize(("row", "keys"), [("135,-7.5,\n", {}), ("", {"nodata": -1})])
def test_an_empty_or_absent_cell_is_no_data(saved, row, keys):
    values = read_grid(saved("x,y,k\n" + CSV.replace("135,-7.5,12.5\n", row), **keys)).values
    np.testing.assert_array_equal(values, np.where(VALUES == 12.5, np.nan, VALUES))


SCATTERED = "0.3 0.4 10\n3.1 2.2 20\n1.7 2.9 30\n0.9 1.1 40\n2.2 0.2 50\n"


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("Easting Northing K\n" + SCATTERED, {"column": "K"}, "scattered points.*Grid them first"),
        ("wells\n3\nXlocation\nYlocation\nK\n" + SCATTERED, {"column": "K"}, "scattered points"),
        (SCATTERED + SCATTERED.replace(".", ".7"), {}, "may be x, y and a value at scattered points"),
        ("x,y,k\n" + rows("{x},{y},"), {}, "every cell is empty"),
        ("x,y,k,note\n" + rows("{x},{y},,ok"), {}, "every cell is empty"),
        ("x,y,k\n" + CSV + "105,-7.5,3\n", {}, "line 14: this row repeats"),
        ("x,y,k\n" + CSV.replace("135,-7.5,12.5\n", ""), {}, "1 of the .4, 3. cells have none.*nodata"),
        ("x,y,k\n" + CSV.replace("115", "", 1), {}, "line 3: this row has no x"),
        ("x,y,z,k\n" + rows("{x},{y},{n},{k}"), {}, "Choose with column"),
        ("lon,lat,Easting,Northing,k\n" + rows("{x},{y},{x},{y},{k}"), {}, "lon and Easting may each be"),
        ("x y k phi\n" + SCATTERED, {}, "line 2: this row has 3 value.s., but the header has 4 names"),
        ("a,b,k\n" + CSV, LISTED, "look like coordinates"),
        (rows("{y} {x} {k}"), {}, "look like coordinates"),
        (TABLES["pivot"][0][1:], {}, "its corner is empty"),
        *((corner + TABLES["pivot"][0][1:], {}, f"its corner is {corner}") for corner in ("0", "4", "nan")),
        ("x,y,k\n" + CSV, {}, r"spans \(100, -20\) to \(140, -5\), and the mesh"),
        ("x,y,k\n" + rows("{x},{y},{k}", range(4), range(3)), {}, "may be positions or cell numbers"),
    ],
)
def test_a_doubtful_table_is_refused(saved, text, keys, message):
    with pytest.raises(sros.InputError, match=message):
        laid(saved(text, **keys), [1, 1], [4, 3])


@pytest.mark.parametrize(
    ("x", "y", "told"), [(range(1, 5), range(1, 4), "cell numbers"), ((0, 10, 20, 30), (0, 10, 20), "corners")]
)
def test_cell_numbers_and_corners_span_the_mesh(saved, x, y, told):
    with collect_notices() as notices:
        centres, k = laid(saved("x,y,k\n" + rows("{x},{y},{k}", x, y)), [40, 30], [8, 6])
    np.testing.assert_array_equal(k, VALUES[tuple(centres.astype(int) // 10)])
    assert told in notices[0]


@pytest.mark.parametrize("depth", ["{n}", "5"])
def test_a_column_of_depths_does_not_change_what_flip_means(saved, depth):
    field = saved("x,y,depth,k\n" + rows(f"{{x}},{{y}},{depth},{{k}}"), column="k", shape=[4, 3], flip=["y"])
    (x, y), k = laid(field, [40, 15], [4, 3], [100, -20])
    np.testing.assert_array_equal(k, VALUES[(x - 100).astype(int) // 10, 2 - (y + 20).astype(int) // 5])


def test_a_map_of_the_same_lengths_is_moved_to_a_local_mesh_but_a_neighbouring_tile_is_not(saved):
    def tile(east, north):
        return saved("x,y,k\n" + rows("{x},{y},{k}", east + 5 + 10 * np.arange(4), north + 5 + 10 * np.arange(3)))

    with collect_notices() as notices:
        centres, k = laid(tile(512300, 5412700), [40, 30], [4, 3])
    np.testing.assert_array_equal(k, VALUES[tuple(centres.astype(int) // 10)])
    assert "moved onto the mesh" in notices[0]
    with pytest.raises(sros.InputError, match=r"spans \(40, 0\)"):
        laid(tile(40, 0), [40, 30], [4, 3])
    with pytest.raises(sros.InputError, match=r"spans \(512300, 5412700\) to \(512340, 5412730\)"):
        laid(tile(512300, 5412700), [40, 30], [4, 3], [512300, 5412730])


@pytest.mark.parametrize("count", [3, 6, 12])
@pytest.mark.parametrize(("header", "pattern"), [("", "{} {} {}"), ("", "{} {} 7 {}"), ("E N K\n", "{} {} {}")])
def test_scattered_points_with_no_known_names_are_refused(saved, count, header, pattern):
    wells = [512300, 5412700, 1] + np.random.default_rng(0).random((count, 3)) * [400, 300, 50]
    field = saved(header + "\n".join(pattern.format(*well) for well in wells), column="K" if header else None)
    with pytest.raises(sros.InputError, match="scattered points"):
        laid(field, [400, 300], [8, 12], [512300, 5412700])


@pytest.mark.parametrize("cells", [[3, 12], [6, 24], [10, 10]])
def test_a_plain_matrix_of_three_columns_is_not_taken_for_points(saved, cells):
    matrix = np.random.default_rng(0).lognormal(size=(12, 3))
    centres, k = laid(saved("\n".join(" ".join(map(str, row)) for row in matrix)), [300, 1200], cells)
    np.testing.assert_array_equal(k, matrix.T[tuple((centres + 1e-6).astype(int) // 100)])


def test_uneven_coordinates_give_the_nearest_value(saved):
    points = np.array([0.5, 1.5, 4.5, 9.5])
    (x, _), k = laid(saved("x,y,k\n" + rows("{x},{y},{k}", points, [7.0])), [10, 1], [10, 1])
    np.testing.assert_array_equal(k, VALUES[np.abs(x[:, None] - points).argmin(axis=1), 0])


def test_a_section_stays_upright_on_a_3d_mesh(saved):
    (x, _, z), k = laid(saved("x,elevation,k\n" + CSV), [40, 2, 15], [4, 2, 3], [100, 0, -20])
    np.testing.assert_array_equal(k, VALUES[(x - 100).astype(int) // 10, (z + 20).astype(int) // 5])
