"""The inflow condition, inlets with no condition, and boundary data that switch."""

import numpy as np
import pytest
from scipy.special import erfc, erfcx
from support import case, nodal, problem, run

import sros_dolfinx as sros

SECTION = {
    "size": [100.0, 10.0],
    "cells": [25, 5],
    "flow": {"inflow": {"xmin": 0.01, "ymax": 1e-3}, "pressure": {"xmax": 0.0}},
    "transport": {"porosity": 0.3, "dispersivity": [1.0, 0.1]},
    "time": {"end": 1e5, "steps": 20},
}


def inlet_warnings(spec):
    return [warning for warning in run(spec).summary["warnings"] if "inflow" in warning]


def test_inflow_matches_the_closed_form_of_a_third_type_inlet():
    v, d, t = 0.8, 0.4, 5.0
    spec = case(
        [16.0],
        [160],
        flow={"permeability": 3.2, "pressure": {"xmin": 1.0, "xmax": 0.0}},
        transport={"porosity": 0.25, "dispersivity": d / v},
        boundary={"everywhere": sros.Inflow(3.0)},
        time={"end": t, "steps": 500},
    )
    result = run(spec)
    (x, _, _), u = nodal(result.mean)
    behind, ahead = ((x + sign * v * t) / np.sqrt(4 * d * t) for sign in (-1, 1))
    rest = np.sqrt(v * v * t / (np.pi * d)) - (1 + v * x / d + v * v * t / d) * erfcx(ahead) / 2
    np.testing.assert_allclose(u / 3, erfc(behind) / 2 + np.exp(-(behind**2)) * rest, rtol=0, atol=2e-3)
    assert result.summary["mass_budget"]["storage"] == pytest.approx(0.2 * 3 * t)


def test_inflow_follows_each_samples_own_flow():
    flow = {"permeability": sros.LogNormal(length=0.5, per_sample=True), "pressure": {"xmin": 1.0, "xmax": 0.0}}
    spec = case(flow=flow, boundary={"xmin": sros.Inflow(2.0)}, ensemble={"samples": 3, "seed": 0})
    built = problem(spec)
    water = [next(built.periods(i, 1))[0].operators.flow.boundary_flux(built.domain)["xmax"] for i in range(3)]
    assert np.ptp(water) > 0.01
    assert run(spec).summary["mass_budget"]["boundary_inflow"]["xmin"] == pytest.approx(2.0 * 0.5 * np.mean(water))


def test_clean_rain_dilutes_and_gives_no_warning():
    spec = case(**SECTION, boundary={"xmin": sros.Inflow(1.0), "ymax": sros.Inflow(0.0)})
    result = run(spec)
    assert result.summary["mass_budget"]["boundary_inflow"]["ymax"] == pytest.approx(0, abs=1e-9)
    built, u = problem(spec), nodal(result.mean)[1]
    leaving = built.operators.flow.outflow.maximum(0).sum(axis=0)
    assert leaving @ u / leaving.sum() == pytest.approx(0.5, abs=1e-6)
    assert not inlet_warnings(spec)


@pytest.mark.parametrize(
    ("boundary", "words"),
    [
        ({"xmin": sros.Dirichlet(1.0)}, ["at ymax, which has no transport condition"]),
        ({"ymax": sros.Robin(1e-3, 0), "xmax": sros.Flux(0.0)}, ["at xmin, which has no"]),
        ({"xmin": sros.Robin(0.004, 0), "ymax": sros.Robin(6e-4, 0)}, ["at xmin, where robin's alpha"]),
        ({"xmin": sros.Robin("0.01*(y < 7)", 0), "ymax": sros.Inflow(0.0)}, ["at xmin, where robin's alpha"]),
        ({"everywhere": sros.Robin(0.01, 0), "xmax": sros.Robin(0.0, 0)}, []),
        ({"xmin": sros.Flux(1.0)}, ["at xmin, where flux", "at ymax, which has no"]),
        ({"everywhere": sros.Inflow(0.0), "xmax": sros.Inflow(1.0)}, ["boundary.xmax has no effect"]),
    ],
)
def test_an_inlet_that_copies_u_is_named(boundary, words):
    warnings = inlet_warnings(case(**SECTION, boundary=boundary))
    assert len(warnings) == len(words) and all(word in warning for word, warning in zip(words, warnings))


@pytest.mark.parametrize("thickness", [0.1, 10.0])
def test_a_robin_inlet_is_judged_per_area(thickness):
    spec = case(flow={"pressure": {"xmin": 2.0, "xmax": 0.0}}).with_settings({"mesh.thickness": thickness})
    counts = [len(inlet_warnings(spec.with_settings({"boundary.xmin": sros.Robin(alpha, 1)}))) for alpha in (0.4, 0.6)]
    assert counts == [1, 0]


def test_an_inflow_at_a_river_points_to_its_concentration():
    rivers = {"lake": {"boundary": "xmin", "stage": 1.0, "conductance": 1.0}}
    spec = case(flow={"pressure": {"xmax": 0.0}}, rivers=rivers, boundary={"xmin": sros.Inflow(5.0)})
    assert "set that river's concentration" in inlet_warnings(spec)[0]


def test_water_at_rest_enters_nowhere():
    assert not inlet_warnings(case(flow={"pressure": {"xmin": 0.1, "xmax": 0.1, "ymax": 0.1}}))


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (sros.Dirichlet("1 + 4*(abs(t - 0.123) < 1e-7)"), (1, 5)),
        (sros.Inflow(sros.Schedule(times=[0.1, 0.1001, 9.0], values=[7.0, 1.0, 99.0])), (0, 7)),
        (sros.Robin("1 + y", "-3*exp(-((t - 0.3)/1e-5)^2)"), (-3, 0)),
        (sros.Flux("0.2 < t < 0.2001"), (np.inf, np.inf)),
        (sros.Flux(0.0), (np.inf, -np.inf)),
    ],
)
def test_the_range_of_the_data_holds_every_pulse(condition, expected):
    built = problem(case(flow={"velocity": [1.0, 0.0]}, boundary={"xmin": condition}))
    assert built.data_range() == pytest.approx(expected)


def test_a_source_fills_what_is_left_of_its_region():
    flow = {"permeability": "x < 1", "pressure": {"xmin": 0.0}}
    spec = case(flow=flow, sources={"spill": sros.Source(region="top", mass=3.0)})
    built = problem(spec.with_settings({"mesh.regions.top": "y > 0.75"}))
    conditions = built.operators.conditions
    assert conditions.load(0.0, 0.5).sum() == pytest.approx(3.0)
    np.testing.assert_allclose(built.domain.points[conditions.loaded].min(axis=0), [0, 0.75], rtol=0, atol=1e-12)
    with pytest.raises(sros.InputError, match=r"sources\.spill\.region.*left out"):
        problem(spec.with_settings({"mesh.regions.top": "x > 1"}))


@pytest.mark.parametrize("scheme", ["sros", "sros2", "sers"])
@pytest.mark.parametrize(
    ("pulse", "duration"),
    [("t < 10", 10), ("t < 20", 20), ("101 <= t < 104", 3), (sros.Schedule(times=[99, 100.5], values=[1, 0]), 1.5)],
)
def test_a_pulse_delivers_its_whole_mass(scheme, pulse, duration):
    time = {"end": 200.0, "steps": 20, "scheme": scheme}
    spec = case([1.0], [20], transport={"diffusion": 1e-3}, boundary={"xmin": sros.Flux(pulse)}, time=time)
    budget = run(spec).summary["mass_budget"]
    assert (budget["storage"], budget["boundary_inflow"]["xmin"]) == pytest.approx((duration, duration))


@pytest.mark.parametrize("inflows", [{"well": 4.0}, {"everywhere": 4.0}, {"well": 4.0, "everywhere": 1.0}])
def test_inflow_holds_at_a_point_inside_the_mesh(inflows):
    mesh = {"size": [2.0, 2.0], "cells": [8, 8], "boundaries": {"well": "x == 1 and y == 1"}}
    spec = case(mesh=mesh, flow={"pressure": {"everywhere": 0.0, "well": 3.0}})
    assert "at well, which has no" in inlet_warnings(spec)[0]
    summary = run(spec.with_settings({f"boundary.{name}.inflow": value for name, value in inflows.items()})).summary
    assert not any("Water enters" in warning for warning in summary["warnings"])
    water = summary["flow"]["budget"]["boundaries"]["well"]
    assert summary["mass_budget"]["boundary_inflow"]["well"] == pytest.approx(4.0 * water * 0.5)


def test_an_error_names_the_key_as_it_is_typed():
    with pytest.raises(sros.InputError, match=r"^boundary\.xmin\.inflow\.times = .*must increase"):
        case(boundary={"xmin": {"inflow": {"times": [2, 1], "values": [1, 2]}}})
