"""Public files that users bring. These tests skip unless SROS_TEST_DATA names their folder."""

import numpy as np
import pytest
from support import assert_holds_a_linear_state, case, problem, run

MESHES = {
    "meshio_insulated-2.2.msh": (["convection"], ["wire", "insulation"]),
    "meshio_insulated-4.1.msh": (["convection"], ["wire", "insulation"]),
    "ogs_geolayers_2d.msh": (["Left", "Right", "Top", "Bottom"], []),
    "petsc_square_bin_physnames.msh": ([], []),
    "skfem_box.msh": (["front", "back", "top"], ["all"]),
    "skfem_cylinder_stokes.msh": ([], []),
    "skfem_quadratic_tri.msh": ([], []),
    "skfem_mixedtriquad.msh": ([], []),
    "cooks_tri_mesh.xdmf": ([], []),
    "dumux_1ptracer_pressure.vtu": ([], []),
}


@pytest.mark.parametrize("name", MESHES)
def test_each_mesh_holds_a_linear_state(shared, name):
    assert_holds_a_linear_state(shared / "meshes" / name)
    domain = problem(case(mesh={"file": shared / "meshes" / name})).domain
    assert all(len(domain.boundaries[part].facets) for part in MESHES[name][0])
    assert all(len(domain.regions[part]) for part in MESHES[name][1])


def darcy(mesh, permeability):
    return problem(case(mesh=mesh, flow={"permeability": permeability, "pressure": {"ymin": 1.0, "ymax": 0.0}}))


def test_spe10_layer_36(shared):
    field = {"file": shared / "fields/layer36_kxkykz.csv.gz", "shape": [60, 220], "column": 1}
    both = [darcy({"size": [1200, 2200], "cells": [60 * n, 220 * n]}, field) for n in (1, 2)]
    native, refined = (built.operators.flow.boundary_flux(built.domain)["ymax"] for built in both)
    assert native == pytest.approx(0.1680085317, rel=1e-9)
    assert 0.150802 < refined < native


def test_spe10_model_1_has_its_first_layer_on_top(shared):
    path = shared / "fields/PERM_SPE10MODEL1.INC"
    built = darcy({"size": [2500, 50], "cells": [100, 20]}, {"file": path, "shape": [100, 1, 20], "column": "PERMX"})
    k, (x, y) = built.operators.flow.permeability[:, 0, 0], built.domain.midpoints().T
    assert k.mean() == pytest.approx(162.897, abs=1e-3)
    first = next(line for line in path.read_text().split("\nPERMX")[1].splitlines() if line.strip()[:1].isdigit())
    np.testing.assert_array_equal(k[(x < 25) & (y > 47.5)], float(first.split()[0]))


def test_gslib(shared):
    field = {"file": shared / "fields/true.dat", "shape": [50, 50], "column": 1}
    k = darcy({"size": [50, 50], "cells": [50, 50]}, field).operators.flow.permeability[:, 0, 0]
    assert (k.min(), k.max()) == (0.01, 102.7)


def test_two_freyberg_files_leave_out_the_same_cells(shared):
    header = dict(line.upper().split() for line in (shared / "fields/top.asc").read_text().splitlines()[:6])
    box = {"size": [5000, 10000], "cells": [20, 40], "origin": [float(header[a + "LLCENTER"]) - 125 for a in "XY"]}
    top = darcy(box, {"file": shared / "fields/top.asc"})
    hk = darcy(box, {"file": shared / "fields/hk_Layer_1.ref", "shape": [20, 40], "flip": ["y"]})
    assert top.left_out == hk.left_out == 2 * 95
    np.testing.assert_array_equal(top.domain.points, hk.domain.points)


def test_permeability_from_a_vtu_array(shared):
    flow = {"permeability": {"array": "permeability"}, "pressure": {"ymin": 1.0, "ymax": 0.0}}
    spec = case(mesh={"file": shared / "meshes/dumux_1ptracer_pressure.vtu"}, flow=flow)
    k = problem(spec).operators.flow.permeability[:, 0, 0]
    assert 1 / np.mean(1 / k) < run(spec).summary["flow"]["boundary_flux"]["ymax"] < k.mean()  # Wiener's bounds
