"""`check` says what was read, and draws it the right way up."""

import json

import meshio
import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.image import imread
from support import ROOT, case, cli

import sros_dolfinx as sros
from sros_dolfinx.commands.sketch import make_sketch
from sros_dolfinx.model.data import Files
from sros_dolfinx.space.meshes import make_domain

ESRI = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 50\ncellsize 10\nNODATA_value -9\n1 2 -9\n4 5 77\n"


def test_a_grid_is_described_wherever_the_case_holds_it(tmp_path, capsys):
    (path := tmp_path / "k.asc").write_text(ESRI)
    placed = {"file": path, "scale": 0.5, "nodata": 77}
    moved = {"file": path, "origin": [100, 40], "size": [60, 40], "flip": "y"}
    flow = {"permeability": [1.0, {"regions": {"everywhere": placed}}], "pressure": {"xmin": 1.0, "ymax": 0.0}}
    box = {"size": [20, 20], "cells": [4, 4], "origin": [100, 50]}
    first, second = sros.check(case(mesh=box, flow=flow, transport={"initial": moved}))["inputs"]
    assert json.loads(json.dumps(first, allow_nan=False)) == first
    assert first["key"] == "flow.permeability[1].regions.everywhere"
    assert (first["shape"], first["position"], first["position_from"]) == ([3, 2], [[100, 130], [50, 70]], "the file")
    assert (first["range"], first["range_on_mesh"], first["empty_cells"]) == ([1, 5], [0.5, 2.5], 2)
    assert (second["position"], second["range"], second["empty_cells"]) == ([[100, 160], [40, 80]], [1, 77], 1)
    assert second["orientation"].endswith("flipped in y")
    printed = capsys.readouterr().out
    assert "x 100 to 130, y 50 to 70 (from the file)" in printed
    assert "1 to 5 in the file, and 0.5 to 2.5 on the mesh" in printed


def test_a_mesh_and_its_arrays_are_described(tmp_path):
    points = [[0, 7, 0], [2, 7, 0], [2, 7, 1], [0, 7, 1]]
    data = {"n": [np.array([0.3, np.nan])]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("triangle", [[0, 1, 2], [0, 2, 3]])], cell_data=data))
    spec = case(mesh={"file": tmp_path / "a.vtu"}, transport={"porosity": {"array": "n"}})
    mesh, array = sros.check(spec, quiet=True)["inputs"]
    assert (mesh["format"], mesh["shape"], mesh["position"]) == ("VTU", [4, 2], [[0, 2], [0, 1]])
    assert (mesh["orientation"], mesh["arrays"], mesh["range"]) == ("the file's z is y", ["n"], None)
    assert (array["key"], array["range"], array["empty_cells"]) == ("transport.porosity", [0.3, 0.3], 1)


def test_a_schedule_is_described(tmp_path):
    (path := tmp_path / "rates.csv").write_text("time,rate\n0,-2\n0.25,-0.5\n")
    tables = {"flow": {"pressure": {"xmin": 1.0}}, "wells": {"a": {"at": [1.0, 1.0], "rate": {"file": path}}}}
    (entry,) = sros.check(case(**tables))["inputs"]
    assert (entry["key"], entry["shape"], entry["range"], entry["times"]) == (
        "wells.a.rate",
        [2],
        [-2, -0.5],
        [0, 0.25],
    )


def test_every_field_but_a_constant_gets_a_panel():
    flow = {"permeability": [["1 + x", 0.0], [0.0, 2.0]], "recharge": "1e-3*y", "pressure": {"xmin": "y"}}
    mesh = {"size": [1, 1], "cells": [2, 2], "thickness": "1 + y", "boundaries": {"left": "x < 0.1"}}
    spec = case(mesh=mesh, flow=flow, transport={"reaction": "x*u", "porosity": 0.3})
    sketch = make_sketch(spec, Files(), make_domain(spec.mesh, None))
    assert list(sketch.fields) == ["mesh.thickness", "flow.permeability, xx", "flow.permeability, yy", "flow.recharge"]
    assert list(sketch.boundaries) == ["left = xmin", "xmax", "ymin", "ymax"]


def centre_of(picture, shade):
    """The median row and column of the pixels that have one colour of the scale."""
    pixels = np.argwhere(np.abs(picture - colormaps["viridis"](shade)).max(axis=2) < 0.01)
    assert len(pixels) > 2000
    return np.median(pixels, axis=0)


@pytest.mark.parametrize(("dimension", "axis"), [(2, "x"), (2, "y"), (3, "z")])
def test_the_figure_has_x_to_the_right_and_the_last_axis_up(tmp_path, dimension, axis):
    spec = case([2.0] * dimension, [2] * dimension, transport={"initial": f"where({axis} > 1, 2, 1)"})
    sros.check(spec, figure=tmp_path / "a.png", quiet=True)
    picture = imread(tmp_path / "a.png")
    if dimension == 3:
        picture = picture[:, picture.shape[1] // 2 :]  # the two vertical sections
    down, right = centre_of(picture, 1.0) - centre_of(picture, 0.0)
    assert (right if axis == "x" else -down) > 80


def test_the_figure_is_drawn_even_if_the_set_up_fails(tmp_path):
    spec = case([2.0], [8], transport={"porosity": "x - 1"})
    with pytest.raises(sros.InputError, match="porosity"):
        sros.check(spec, figure=tmp_path / "a.png", quiet=True)
    assert imread(tmp_path / "a.png").std() > 0.05


@pytest.mark.parametrize(("name", "message"), [("a.pdf", "must name a PNG"), ("file/a.png", "not a folder")])
def test_a_wrong_path_for_the_figure_is_refused(tmp_path, name, message):
    (tmp_path / "file").touch()
    with pytest.raises(sros.InputError, match=message):
        sros.check(case(), figure=tmp_path / name)


def test_the_command_draws_once_under_mpi(tmp_path):
    done = cli("check", ROOT / "sros_dolfinx/examples/obstacle.toml", "--figure", tmp_path / "a.png", ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("format              Gmsh") == 1
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
