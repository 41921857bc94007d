"""Wells, rivers, recharge, water tables and their schedules: the water alone."""

import numpy as np
import pytest
from support import case, problem, run

import sros_dolfinx as sros
from sros_dolfinx.readers.inputs import read_inputs
from sros_dolfinx.runtime.errors import collect_notices
from sros_dolfinx.space.fields import Sampler
from sros_dolfinx.space.flow import Flows, aquifer, water_table
from sros_dolfinx.space.forms import Forms

ENDS = {"xmin": 12.0, "xmax": 10.0}
HOLE = "where(abs(x - 1) < 0.34 and abs(y - 0.75) < 0.375, 0, 2)"  # on the default box: 2/3 by 3/4


def solved(*box, **tables):
    built = problem(case(*box, **tables))
    return built.domain, built.operators.flow


def heads(domain, flow, points):
    return domain.locate(np.array(points, dtype=float))[0] @ flow.pressure


def radial_errors(exact, tables):
    """The largest error on a circle of 50 around a well that is on no node, for three meshes.

    The well is a third of a cell from a node on each of them, so that their errors can be compared.
    """
    at = np.array([100 + 12.5 / 3, 100 - 12.5 / 3])
    angles = np.linspace(0, 2 * np.pi, 40)
    circle = at + 50 * np.c_[np.cos(angles), np.sin(angles)]
    errors = []
    for n in (16, 32, 64):
        mesh = {"size": [200.0, 200.0], "cells": [n, n]} | tables.get("mesh", {})
        rim = {"everywhere": lambda x: exact(np.hypot(x[0] - at[0], x[1] - at[1]))}
        flow = {"permeability": 4.0, "pressure": rim} | tables.get("flow", {})
        domain, field = solved(mesh=mesh, flow=flow, wells={"w": {"at": at, "rate": -300.0}})
        errors.append(np.abs(heads(domain, field, circle) - exact(50.0)).max())
    return np.array(errors)


def test_a_confined_well_converges_to_thiem():
    errors = radial_errors(lambda r: 20 + 300 / (2 * np.pi * 4 * 10) * np.log(r / 100), {"mesh": {"thickness": 10.0}})
    assert errors[-1] < 2e-3 and (errors[:-1] / errors[1:] > 3).all()


def test_a_well_under_a_water_table_converges_to_dupuit():
    errors = radial_errors(lambda r: 5 + np.sqrt(15**2 + 300 / (np.pi * 4) * np.log(r / 100)), {"flow": {"bottom": 5}})
    assert errors[-1] < 2e-3 and (errors[:-1] / errors[1:] > 3).all()


@pytest.mark.parametrize(("left", "right"), [(9.0, 4.0), (0.01, 0.0), (0.0, 0.0)])
@pytest.mark.parametrize("newton", [40, 0])
def test_recharge_raises_dupuits_mound(left, right, newton, monkeypatch):
    monkeypatch.setattr(water_table, "_ITERATIONS", (newton, 0 if newton else 200))
    pressure = {"xmin": 300 + left, "xmax": 300 + right}
    domain, flow = solved(
        [500.0], [25], flow={"permeability": 3, "bottom": 300, "recharge": 2e-3, "pressure": pressure}
    )
    x = domain.x[0]
    squared = left**2 * (1 - x / 500) + right**2 * x / 500 + 2e-3 / 3 * x * (500 - x)
    np.testing.assert_allclose(flow.pressure, 300 + np.sqrt(squared), rtol=0, atol=1e-7)
    np.testing.assert_allclose(flow.thickness, flow.pressure[domain.cells].mean(axis=1) - 300, rtol=0, atol=1e-7)


def test_a_thin_sheet_of_water_runs_down_a_slope():
    """It keeps the thickness of 0.5 at which gravity carries it, though the bottom falls by 50."""
    flow = {"permeability": 2.0, "bottom": "50 - x/10", "pressure": {"xmin": 50.5, "xmax": 0.5}}
    domain, field = solved([500.0, 20.0], [100, 1], flow=flow)
    np.testing.assert_allclose(field.thickness, 0.5, rtol=0, atol=1e-7)
    assert field.budget(domain)["boundaries"]["xmin"] == pytest.approx(2 * 0.1 * 0.5 * 20, rel=1e-7)


def test_inflow_and_a_given_velocity_cross_the_whole_thickness():
    mesh = {"size": [2.0, 1.5], "cells": [6, 4], "thickness": "where(y < 0.75, 2, 6)"}
    for flow in ({"inflow": {"xmin": 0.3}, "pressure": {"xmax": 0.0}}, {"velocity": [0.3, 0.0]}):
        domain, field = solved(mesh=mesh, flow=flow)
        np.testing.assert_allclose(field.velocity, [[0.3, 0.0]] * 48, rtol=0, atol=1e-12)
        expected = {"xmin": 1.8, "xmax": -1.8, "ymin": 0, "ymax": 0}
        assert field.budget(domain)["boundaries"] == pytest.approx(expected, abs=1e-12)
    flow = {"permeability": 2.0, "bottom": 1.0, "inflow": {"xmin": 0.1}, "pressure": {"xmax": 4.0}}
    domain, field = solved([40.0], [8], flow=flow)
    at_inlet = field.thickness[domain.midpoints().argmin()]
    assert field.budget(domain)["boundaries"]["xmin"] == pytest.approx(0.1 * at_inlet)


def test_a_well_between_nodes_splits_a_column():
    mesh = {"size": 10.0, "cells": 5, "thickness": 3.0}
    tables = {"flow": {"pressure": {"everywhere": 0.0}}, "wells": {"w": {"at": 2.7, "rate": 6.0}}}
    domain, flow = solved(mesh=mesh, **tables)
    x = domain.x[0]
    np.testing.assert_allclose(flow.pressure, 2 * np.minimum(x * 0.73, 0.27 * (10 - x)), rtol=0, atol=1e-12)


@pytest.mark.parametrize("at", [[1.0, 1.0], [1.25, 1.25], [1.1, 0.73], [1.5]])
def test_a_screen_shares_its_rate_by_transmissivity(at):
    """It has 0.75 in sand of 1 and 0.25 in gravel of 9, whether it runs along edges, along faces or through cells."""
    size, cells, up = ([2.0, 2.0, 3.0], [4, 4, 6], "z") if len(at) == 2 else ([2.0, 3.0], [4, 6], "y")
    permeability = [f"where({up} < 1.5, 1, 9)"] * len(at) + [0.1]
    wells = {"w": {"at": at, "screen": [0.75, 1.75], "rate": -5.0}}
    domain, flow = solved(size, cells, flow={"permeability": permeability, "pressure": ENDS}, wells=wells)
    well = flow.exchanges["wells.w"]
    centre = [*at, (0.75 * 1.125 + 2.25 * 1.625) / 3]
    np.testing.assert_allclose(well.weights @ domain.points[well.nodes], centre, rtol=0, atol=1e-12)
    np.testing.assert_allclose(well.rates, -5 * well.weights, rtol=0, atol=1e-14)


def test_a_well_through_all_layers_is_the_well_of_a_map():
    tables = {"flow": {"pressure": ENDS}, "wells": {"w": {"at": [1.0, 0.75], "rate": -3.0}}}
    flat = solved(mesh={"size": [2.0, 1.5], "cells": [6, 4], "thickness": 0.5}, **tables)
    solid = solved([2.0, 1.5, 0.5], [6, 4, 2], **tables)
    assert solid[1].budget(solid[0])["boundaries"]["xmin"] == pytest.approx(2 / 2 * 0.75 + 1.5)
    assert flat[1].budget(flat[0])["boundaries"]["xmin"] == pytest.approx(2 / 2 * 0.75 + 1.5)


@pytest.mark.parametrize("where", [{"boundary": "xmin"}, {"along": [[0.0, -9.0], [0.0, 0.4], [0.0, 9.0]]}])
@pytest.mark.parametrize(("bed", "flux"), [(None, 6 / (1 / 0.5 + 2 / 4)), (3.0, 2.4), (9.0, 0.5 * (10 - 9))])
def test_a_river_leaks_in_series_until_the_head_falls_below_its_bed(where, bed, flux):
    rivers = {"r": where | {"stage": 10.0, "bed": bed, "conductance": 0.5}}
    domain, flow = solved(flow={"permeability": 4.0, "pressure": {"xmax": 4.0}}, rivers=rivers)
    assert flow.budget(domain)["rivers"]["r"] == pytest.approx(1.5 * flux, rel=1e-12)
    np.testing.assert_allclose(flow.pressure, 4 + flux / 4 * (2 - domain.x[0]), rtol=0, atol=1e-12)


def test_a_perched_river_leaks_along_its_length_within_the_domain():
    along = [[-1.0, 0.2], [0.2, 0.2], [0.6, 0.5], [1.9, 0.5]]  # the last stretch crosses the hole
    rivers = {"r": {"along": along, "stage": 51.0, "bed": 50.0, "conductance": 0.01}}
    domain, flow = solved(flow={"permeability": HOLE, "pressure": ENDS}, rivers=rivers)
    assert flow.budget(domain)["rivers"]["r"] == pytest.approx(0.01 * (0.2 + 0.5 + 1.3 - 2 / 3), rel=1e-10)


def test_a_leaky_layer_gives_the_exponential_profile():
    rivers = {"above": {"region": "everywhere", "stage": 3.0, "conductance": 0.5}}
    domain, flow = solved([4.0], [200], flow={"permeability": 2.0, "pressure": {"xmin": 5.0}}, rivers=rivers)
    np.testing.assert_allclose(flow.pressure, 3 + 2 * np.cosh((4 - domain.x[0]) / 2) / np.cosh(2), rtol=0, atol=1e-5)


def test_a_drain_alone_sets_the_heads_and_never_feeds():
    drain = {"stage": 7.0, "bed": 7.0, "conductance": 0.25}
    rivers = {"low": drain | {"boundary": "xmin"}, "high": drain | {"boundary": "xmax", "stage": 90.0, "bed": 90.0}}
    domain, flow = solved([10.0], [10], flow={"permeability": 2.0, "recharge": 0.1}, rivers=rivers)
    x = domain.x[0]
    np.testing.assert_allclose(flow.pressure, 7 + 1 / 0.25 + 0.1 / 2 * (10 * x - x**2 / 2), rtol=0, atol=1e-11)
    assert flow.budget(domain)["rivers"] == pytest.approx({"low": -1.0, "high": 0.0})


def test_a_sloping_drain_leaves_still_water_at_its_lowest_level():
    drain = {"boundary": "xmin", "stage": "7 + y/3", "bed": "7 + y/3", "conductance": 0.25}
    with collect_notices() as notices:
        _, flow = solved(flow={}, rivers={"drain": drain})
    assert (flow.pressure == 7).all() and not flow.velocity.any() and not notices


def test_balanced_wells_need_no_boundary():
    wells = {"in": {"at": [0.0, 0.0], "rate": 2.0}, "out": {"at": [2.0, 1.5], "rate": -2.0}}
    with collect_notices() as notices:
        domain, flow = solved(flow={}, wells=wells)
    np.testing.assert_allclose(domain.volumes @ flow.velocity, [4.0, 3.0], rtol=0, atol=1e-11)
    assert not notices


@pytest.mark.parametrize("depth", [{"mesh.thickness": "2 + x*y"}, {"flow.bottom": "x + y"}])
def test_water_balances_at_every_node_and_in_the_budget(depth):
    medium = {"permeability": sros.LogNormal(length=0.5), "recharge": "0.1*x", "inflow": {"ymax": "0.1*x"}}
    tables = {
        "flow": medium | {"pressure": {"everywhere": 11.0, "xmin": 12.0}},
        "wells": {"a.1": {"at": [0.1, 0.8], "rate": -1.5}, "idle": {"at": [1.5, 0.4], "rate": 0.0}},
        "rivers": {"r": {"along": [[0.0, 0.0], [2.0, 1.2]], "stage": "14 - x", "bed": "13 - 1.5*x", "conductance": 2}},
    }
    domain, flow = solved(**case(**tables).with_settings(depth).entries())
    carried = np.einsum("cad,cd,c->ca", domain.gradients(slice(None)), flow.discharge, domain.volumes)
    gain = np.bincount(domain.cells.ravel(), carried.ravel()) - flow.outflow.sum(axis=0)
    for exchange in flow.exchanges.values():
        gain[exchange.nodes] += exchange.rates
    np.testing.assert_allclose(gain, 0, rtol=0, atol=1e-11)
    budget = flow.budget(domain)
    assert budget["boundaries"].keys() == {"everywhere", "xmin", "ymax"}
    assert budget["wells"] == pytest.approx({"a.1": -1.5, "idle": 0.0})
    assert budget["recharge"] == pytest.approx(0.3)
    assert sum(budget["boundaries"].values()) + budget["rivers"]["r"] == pytest.approx(1.2, abs=1e-11)
    assert abs(budget["imbalance"]) < 1e-11
    assert flow.exchanges["wells.idle"].weights.sum() == pytest.approx(1)


def test_each_distinct_setting_is_solved_once_with_one_factorisation(monkeypatch):
    def steps(times, values):
        return sros.Schedule(times=times, values=values)

    flow = {"pressure": {"xmax": steps([0, 3], [1, 2])}, "inflow": {"xmin": steps([4], [5])}}
    wells = {"w": {"at": 1.0, "rate": steps([1, 1.5, 2, 6], [-3, -3, 0, 9])}}
    spec = case([2.0], [4], flow=flow | {"recharge": steps([5], [0.5])}, wells=wells, time={"end": 6.0, "steps": 6})
    domain, files = problem(spec).domain, read_inputs(spec)[0]
    periods = Flows(spec, Sampler(domain, files), Forms(domain))
    assert periods.changes == [1, 2, 3, 4, 5]
    made, inverse = [], aquifer.Cholesky
    monkeypatch.setattr(aquifer, "Cholesky", lambda *arguments: made.append(1) or inverse(*arguments))
    at_inlet = [periods.at(t).pressure[0] for t in (0, 1, 1.9, 2, 3, 4, 5)]
    assert at_inlet == pytest.approx([1, -2, -2, 1, 2, 12, 13])
    assert periods.at(0.0) is periods.at(2.5) and len(made) == 1


def test_a_point_or_line_inside_the_mesh_holds_a_pressure():
    mesh = {"size": [2.0, 2.0], "cells": [8, 8], "boundaries": {"ditch": "x == 0.5", "well": "x == 1 and y == 1"}}
    domain, flow = solved(mesh=mesh, flow={"pressure": {"ditch": 3.0, "xmin": 0.0, "xmax": 0.0}})
    assert flow.budget(domain)["boundaries"]["ditch"] == pytest.approx(2 * (3 / 0.5 + 3 / 1.5))
    tables = {"flow": {"pressure": {"everywhere": 0.0, "well": 3.0}}, "boundary": {"well": sros.Dirichlet(1.0)}}
    summary = run(case(mesh=mesh, **tables)).summary
    assert summary["flow"]["boundary_flux"]["well"] == pytest.approx(-4 * summary["flow"]["boundary_flux"]["xmin"])


@pytest.mark.parametrize(
    ("selector", "length"), [("rim", 4 / 3 + 1.5), ("rim and x < 0.7", 0.75), ("x < 0.7", 1.5 + 4 / 3)]
)
def test_the_rim_of_left_out_cells_takes_a_flux(selector, length):
    """A selector that holds on outer facets means those alone."""
    mesh = {"size": [2.0, 1.5], "cells": [6, 4], "boundaries": {"shore": selector}}
    domain, flow = solved(mesh=mesh, flow={"permeability": HOLE, "inflow": {"shore": 2.0}, "pressure": {"xmax": 0.0}})
    assert flow.budget(domain)["boundaries"]["shore"] == pytest.approx(2 * length)
    assert (domain.points[domain.boundaries["shore"].nodes, 0].min() == 0) == (selector == "x < 0.7")


def test_an_area_beside_left_out_cells_holds_its_pressure_at_all_its_nodes():
    mesh = {"size": [2.0, 1.5], "cells": [6, 4], "boundaries": {"pond": "0.3 < x < 0.7 and 0.3 < y < 1.2"}}
    domain, flow = solved(mesh=mesh, flow={"permeability": HOLE, "pressure": {"pond": 5.0, "xmin": 0.0}})
    assert (flow.pressure == 5).sum() == len(domain.boundaries["pond"].nodes) == 6


def test_freybergs_aquifer_agrees_with_modflow(shared, tmp_path):
    folder = shared / "freyberg"
    np.savetxt(
        tmp_path / "k.txt", np.loadtxt(folder / "hydraulic_conductivity.txt") * np.loadtxt(folder / "idomain.txt")
    )
    fixed = [16.9, 16.4, 16.1, 15.6, 15.1, 14, 13, 12.5, 12, 11.4]
    pumps = {(8, 15): 82, (10, 12): 41, (19, 13): 39, (25, 9): 8.3, (28, 5): 7.2, (33, 11): 43}

    def centre(row, column):
        return [250 * column + 125.0, 9875.0 - 250 * row]

    def by_cell(values, axis, start):
        """Constant on each cell of 250, as in MODFLOW. A node between two cells takes their mean."""
        edges = start + 250 * np.arange(len(values))
        return lambda x: np.interp(x[axis], np.c_[edges + 1, edges + 249].ravel(), np.repeat(values, 2))

    def down_river(north, south):
        return by_cell(np.linspace(south, north, 40)[1:], 1, 250)  # its last cell has a fixed head

    mesh = {"size": [5e3, 1e4], "cells": [60, 120], "regions": {"river": "3500 < x < 3750 and y > 250"}}
    mesh["boundaries"] = {"south": "1249 < x < 3751 and 1 < y < 251"}
    grids = {"permeability": tmp_path / "k.txt", "bottom": folder / "bottom.txt"}
    flow = {key: {"file": path, "flip": "y"} for key, path in grids.items()}
    flow["pressure"] = {"south": by_cell(fixed, 0, 1250)}
    flow["recharge"] = "where(1250 < x < 3750 and y < 250, 0, 1.6e-9)"  # MODFLOW gives none to cells of fixed head
    river = {"region": "river", "stage": down_river(20.1, 11.25), "bed": down_river(20, 10.25), "conductance": 8e-7}
    wells = {str(cell): {"at": centre(*cell), "rate": -1e-4 * rate} for cell, rate in pumps.items()}
    domain, field = solved(mesh=mesh, flow=flow, wells=wells, rivers={"river": river})
    found = heads(domain, field, [centre(*cell) for cell in [(0, 0), (4, 9), (20, 2), (25, 11), (30, 17)]])
    budget = field.budget(domain)
    np.testing.assert_allclose(found, [26.975, 22.518, 26.896, 17.810, 15.307], rtol=0, atol=0.3)
    assert budget["rivers"]["river"] == pytest.approx(-0.04243, rel=0.03)
    assert budget["recharge"] == pytest.approx(0.0695)
    assert abs(budget["imbalance"]) < 1e-12


WELL = {"wells.w.at": [1.0, 0.2], "wells.w.rate": -1.0}
RIVER = {"rivers.r": {"boundary": "ymax", "stage": 11.0, "bed": 10.9, "conductance": 1.0}}
SOLID = {"mesh.size": [2.0, 1.5, 1.0], "mesh.cells": [3, 2, 2]}
LATE = {"times": [0.1], "values": [1.0]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (WELL | {"wells.w.at": [2.5, 1.0]}, r"wells.w.at = \[2.5, 1.0\]: lies outside the mesh"),
        (WELL | {"wells.w.at": [1.0, 0.7], "flow.permeability": HOLE}, "wells.w.at .* cells that are left out"),
        (WELL | {"wells.w.at": [1.0]}, "wells.w.at .* Give 2 coordinate"),
        (WELL | {"wells.w.screen": [0.0, 1.0]}, "wells.w.at .* does not suit a screen"),
        (WELL | SOLID | {"wells.w.screen": [-30.0, 0.0]}, "wells.w.screen .* meets no cell"),
        (WELL | {"wells.w.rate": "2*t"}, "wells.w.rate .* is a schedule"),
        (WELL | {"wells.w.rate": {"times": [0, 2, 2], "values": [1, 2, 3]}}, "wells.w.rate.times .* must increase"),
        (WELL | {"wells.w.rate": {"times": [0, 2], "values": [1]}}, "wells.w.rate.values .* each of the 2 times"),
        (WELL | {"flow": None}, "wells: .* no flow table"),
        (RIVER | {"flow": {"velocity": [1.0, 0.0]}}, "rivers: .* flow.velocity"),
        (WELL | {"flow.pressure": None}, "wells.w: 1 per time .* no pressure condition or river can feed"),
        (WELL | RIVER | {"flow.pressure": None}, "wells.w: 1 per time .* more than its rivers can feed"),
        (WELL | {"flow.bottom": 9.0, "wells.w.rate": -30.0}, r"runs dry at \([01]\.?\d*, 0\.\d+\)"),
        ({"flow.bottom": "where(0.7 < x < 1.3, 13, 0)"}, "runs dry"),
        ({"flow.bottom": 11.0}, "flow.pressure: the head of 10 .* below flow.bottom"),
        ({"flow.bottom": 0.0, "mesh.thickness": 2.0}, "mesh.thickness = 2.0: has no effect"),
        (WELL | {"flow.bottom": 0.0, "wells.w.rate": LATE}, "wells.w.rate: a water table"),
        ({"flow.pressure.xmin": LATE}, "flow.pressure.xmin: its schedule starts at t = 0.1"),
        (RIVER | {"rivers.r.bed": 11.5}, "rivers.r.bed = 11.5: is above the stage"),
        (RIVER | {"rivers.r.conductance": "x - 1"}, "rivers.r.conductance .* not negative"),
        (RIVER | {"rivers.r.region": "everywhere"}, "rivers.r: give exactly one of"),
        (RIVER | {"rivers.r.boundary": None, "rivers.r.along": [[3, 0], [3, 1]]}, "rivers.r.along .* crosses no cell"),
        ({"sources.s": {"at": [1.0, 1.0]}}, "sources.s: give exactly one of mass and hold"),
        ({"mesh.thickness": "x - 1"}, "mesh.thickness .* greater than 0"),
        (SOLID | {"mesh.thickness": 2.0}, "mesh.thickness: a 3D mesh"),
        (SOLID | {"flow.recharge": 2.0}, "flow.recharge: .* flow.inflow"),
        (SOLID | {"flow.bottom": 2.0}, "flow.bottom: .* plan view"),
    ],
)
def test_a_site_that_cannot_be_is_refused(settings, message):
    with pytest.raises(sros.InputError, match=message):
        solved(**case(flow={"pressure": ENDS}).with_settings(settings).entries())


def test_a_water_table_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr(water_table, "_ITERATIONS", (1, 2))
    with pytest.raises(sros.InputError, match="does not converge"):
        solved(flow={"pressure": ENDS, "bottom": 9.0})
