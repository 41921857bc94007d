"""Solute with thickness, wells, rivers, recharge, sources and schedules."""

import tracemalloc
import weakref

import numpy as np
import pytest
from support import case, nodal, problem, run

import sros_dolfinx as sros
from sros_dolfinx.ensemble.watch import make_watch
from sros_dolfinx.space import flow as flows
from sros_dolfinx.space import medium
from sros_dolfinx.space.budget import MassBudget
from sros_dolfinx.space.flow.darcy import Darcy

SHARP = {"time.scheme": "sros2", "transport.advection": "sharp"}


def test_mt3dms_problem_3():
    spec = case(
        mesh={"size": [450.0, 310.0], "cells": [90, 62], "thickness": 10.0},
        flow={"permeability": 1.0, "pressure": {"xmin": 45.0, "xmax": 0.0}},
        transport={"porosity": 0.3, "dispersivity": [10.0, 3.0]},
        boundary={"xmin": sros.Inflow(0.0)},
        wells={"spill": sros.Well(at=[150.0, 155.0], rate=1.0, concentration=1000.0)},
        time={"end": 365.0, "steps": 20},
        output={"probes": [[200.0, 155.0], [250.0, 155.0], [300.0, 155.0], [250.0, 185.0]]},
    )
    result = run(spec.with_settings(SHARP))
    np.testing.assert_allclose(result.probes["mean"][-1], [20.65, 10.74, 3.74, 4.18], rtol=0, atol=0.03 * 20.65)
    assert result.summary["mass_budget"]["wells"] == pytest.approx({"spill": 365e3})


def test_mt3dms_problem_5():
    directions = np.array([[1.0, 0.0], [0.6, 0.8], [-0.8, 0.6]])
    spec = case(
        mesh={"size": [300.0, 300.0], "origin": [-150.0, -150.0], "cells": [60, 60]},
        flow={"permeability": 1.0, "pressure": {"everywhere": 0.0}},
        transport={"porosity": 0.3, "dispersivity": [10.0, 10.0]},
        wells={"centre": sros.Well(at=[0.0, 0.0], rate=100.0, concentration=1.0)},
        time={"end": 27.0, "steps": 27},
        output={"probes": [radius * direction for direction in directions for radius in (20, 40, 60, 80)]},
    )
    found = run(spec.with_settings(SHARP)).probes["mean"][-1]
    np.testing.assert_allclose(found, [0.9308, 0.7069, 0.3115, 0.0521] * 3, rtol=0, atol=0.03 * 0.9308)


def test_mt3dms_problem_6():
    """A quarter of the aquifer, by symmetry. The well turns from injection to pumping in the middle of a step."""
    rate = sros.Schedule(times=[0.0, 912.5], values=[86400 / 4, -86400 / 4])
    spec = case(
        mesh={"size": [4000.0, 4000.0], "cells": [50, 50], "thickness": 20.0},
        flow={"permeability": 432.0, "pressure": {"xmax": 0.0, "ymax": 0.0}},
        transport={"porosity": 0.35, "dispersivity": [100.0, 100.0]},
        boundary={"everywhere": sros.Inflow(0.0)},
        wells={"test": sros.Well(at=[0.0, 0.0], rate=rate, concentration=100.0)},
        time={"end": 8 * 365.0, "steps": 8 * 15},
    )
    found = run(spec.with_settings(SHARP)).wells["mean"][15 * np.array([3, 4, 5, 6, 8]), 0]
    np.testing.assert_allclose(found, [98.60, 75.87, 42.12, 19.50, 3.41], rtol=0, atol=0.03 * 98.60)


def site(value, **tables):
    """Every kind of water, with changes at the end of a step, inside one, and twice inside another."""
    swing = {"times": [0.0, 0.2, 0.33, 0.71, 0.77], "values": [0.3, -0.2, 0.0, 0.3, -0.5]}
    stage = {"times": [0.0, 0.55], "values": [1.5, 0.1]}
    defaults = {
        "mesh": {"size": [2.0, 1.5], "cells": [8, 6], "thickness": "1 + 0.5*x", "regions": {"pool": "x > 1.5"}},
        "flow": {"permeability": sros.LogNormal(length=0.5), "pressure": {"xmin": 1.0, "xmax": 0.0}},
        "transport": {"porosity": 0.3, "retardation": 1.5, "dispersivity": [0.2, 0.1], "initial": 2.0},
        "boundary": {"everywhere": sros.Inflow(value)},
        "wells": {
            "swing": {"at": [0.7, 0.6], "rate": swing, "concentration": value},
            "xmin": {"at": [0.1, 1.0], "rate": -0.4},
        },
        "rivers": {
            "brook": {"along": [[1.2, 0.0], [1.4, 1.5]], "stage": stage, "conductance": 0.8, "concentration": value}
        },
        "time": {"end": 1.0, "steps": 10},
    }
    return case(**defaults | tables)


SETTINGS = [
    {},
    SHARP,
    SHARP | {"solver.engine": "batched"},
    {"solver.engine": "batched"},
    {"time.scheme": "sers", "transport.mass": "consistent"},
    {"flow.permeability.lognormal.per_sample": True, "mesh.thickness": sros.LogNormal(length=1.0, per_sample=True)},
]


@pytest.mark.parametrize("settings", SETTINGS, ids=" ".join)
def test_a_uniform_concentration_stays_uniform(settings):
    summary = run(site(2.0, ensemble={"samples": 2, "seed": 0}).with_settings(settings)).summary
    assert summary["range"] == pytest.approx({"min": 2, "max": 2}, abs=1e-9)
    if not summary["flow"]["per_sample"]:
        water, solute = summary["flow"]["budget"], summary["mass_budget"]
        assert water["wells"] == pytest.approx({"swing": 0.06 - 0.026 + 0.018 - 0.115, "xmin": -0.4})
        for table in ("wells", "rivers"):
            assert solute[table] == pytest.approx({name: 2 * rate for name, rate in water[table].items()})
        assert [period["start"] for period in summary["flow"]["periods"]] == [0, 0.2, 0.33, 0.55, 0.71, 0.77]


def busy_site():
    sources = {
        "leak": {"at": [0.05, 0.05], "mass": "where(0.41 < t < 0.42, 30, 0)"},
        "spread": {"region": "everywhere", "mass": {"times": [0.25], "values": [0.4]}},
        "pool": {"region": "pool", "hold": "3 + (t > 0.46)"},
        "spot": {"at": [0.26, 1.24], "hold": 5.0},
    }
    spec = site("1 + t", sources=sources, noise={"amplitude": "0.2*u"}, ensemble={"samples": 3, "seed": 0})
    more = {"boundary.ymin": {"dirichlet": 1.0}, "boundary.ymax": {"robin": [0.5, "t"]}}
    return spec.with_settings(more | {"flow.recharge": "0.2*(x - 1)", "transport.reaction": "0.5*u"})


@pytest.mark.parametrize("settings", SETTINGS, ids=" ".join)
def test_the_budget_lists_everything_and_closes(settings):
    budget = run(busy_site().with_settings(settings)).summary["mass_budget"]
    tables = [budget[table] for table in ("boundary_inflow", "wells", "rivers", "sources")]
    assert [len(table) for table in tables] == [4, 2, 1, 4]
    gains = [budget["reaction"], budget["noise"], budget["recharge"], *(v for table in tables for v in table.values())]
    assert budget["storage"] == pytest.approx(sum(gains), abs=1e-9)
    assert budget["worst_relative_imbalance"] < 1e-10
    assert (budget["sources"]["leak"], budget["sources"]["spread"]) == pytest.approx((0.3, 0.3))
    assert min(map(abs, gains)) > 1e-5 and budget["recharge"] < 0


def test_a_change_inside_a_step_injects_the_exact_mass():
    rate = {"times": [0.12, 0.31], "values": [2.0, 0.0]}
    wells = {"well": {"at": [0.9, 0.7], "rate": rate, "concentration": "10*t"}}
    spec = case(flow={"pressure": {"everywhere": 0.0}}, wells=wells)
    for steps in (1, 3):
        budget = run(spec.with_settings({"time.steps": steps})).summary["mass_budget"]
        assert budget["wells"]["well"] == pytest.approx(10 * (0.31**2 - 0.12**2))


def test_a_flow_that_comes_again_shares_its_operators_within_a_memory_bound(monkeypatch):
    def operators(values):
        rate = {"times": np.arange(8) / 16, "values": values}
        built = problem(case(flow={"pressure": {"xmin": 0.0}}, wells={"well": {"at": [1.0, 1.0], "rate": rate}}))
        periods = [period for sample in (0, 1) for (period,) in built.periods(sample, 16)]
        assert [period.steps for period in periods] == [range(step, step + 2) for step in range(0, 16, 2)] * 2
        return {period.operators for period in periods}

    assert len(operators([1.0, 2.0] * 4)) == 2
    assert len(operators(np.arange(8.0))) == 8
    monkeypatch.setattr(medium, "_CACHE_BYTES", 0)
    assert len(operators(np.arange(8.0))) == 15


def test_flows_that_do_not_fit_in_memory_are_solved_again(monkeypatch):
    expected = nodal(run(busy_site()).mean)[1]
    alive, counts, solve = weakref.WeakSet(), [], Darcy.solve

    def watched(self, t):
        alive.add(flow := solve(self, t))
        counts.append(len(alive))
        return flow

    monkeypatch.setattr(Darcy, "solve", watched)
    monkeypatch.setattr(flows, "_CACHE_BYTES", 0)
    monkeypatch.setattr(medium, "_CACHE_BYTES", 0)
    np.testing.assert_allclose(nodal(run(busy_site()).mean)[1], expected, rtol=0, atol=1e-12)
    counts.clear()
    alive.clear()
    rate = {"times": np.arange(20) / 40, "values": np.arange(20.0)}
    problem(case(flow={"pressure": {"xmin": 0.0}}, wells={"well": {"at": [1.0, 1.0], "rate": rate}}))
    assert len(counts) == 20 and max(counts) <= 3


def test_a_budget_takes_no_memory_for_each_step():
    operators = problem(case(sources={"leak": {"at": [1.0, 1.0], "mass": 1.0}})).operators
    tracemalloc.start()
    MassBudget(operators, 1e-6, range(100_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000


@pytest.mark.parametrize("key", ["wells.swing.rate", "wells.swing.concentration"])
def test_a_schedule_that_starts_after_the_run_is_named(key):
    def named(start):
        spec = site(2.0).with_settings({key: sros.Schedule(times=[start], values=[1.0])})
        return [warning.split(":")[0] for warning in run(spec).summary["warnings"] if "its schedule starts" in warning]

    assert (named(43831.0), named(0.9)) == ([key], [])


def test_a_water_table_with_a_viscosity_gets_a_warning():
    spec = case(flow={"bottom": 0.0, "pressure": {"xmin": 2e5, "xmax": 1e5}})
    for viscosity, warned in ((1e-3, True), (1.0, False)):
        warnings = run(spec.with_settings({"flow.viscosity": viscosity})).summary["warnings"]
        assert any("as a head" in warning for warning in warnings) == warned


def test_a_sample_that_runs_dry_is_named():
    """A strip of length L with the head h at one end can feed K h² / 2L at the other, for the harmonic mean K."""
    flow = {"permeability": sros.LogNormal(length=1.0, per_sample=True), "pressure": {"xmax": 1.0}}
    spec = case([2.0], [10], flow=flow)
    built = problem(spec)
    fields = [next(built.periods(sample, 1))[0].operators.flow.permeability for sample in range(16)]
    yields = 1 / np.mean(1 / np.array(fields).reshape(16, -1), axis=1) / 4
    rate = 0.99 * yields[0]
    dry = spec.with_settings({"flow.bottom": 0.0, "wells.w": {"at": [0.0], "rate": -rate}, "ensemble.samples": 16})
    with pytest.raises(sros.InputError, match=f"runs dry.*sample {np.flatnonzero(yields < rate)[0]} draws"):
        run(dry)


def test_a_resumed_site_has_the_same_results(tmp_path):
    whole = run(busy_site())
    run(busy_site().with_settings({"ensemble.samples": 2}), tmp_path)
    resumed = run(busy_site(), tmp_path)
    assert resumed.summary["samples"]["resumed"] == 2
    for name, values in whole.wells.items():
        np.testing.assert_allclose(resumed.wells[name], values, rtol=0, atol=1e-12)
    assert resumed.summary["mass_budget"]["wells"] == pytest.approx(whole.summary["mass_budget"]["wells"])


def test_a_well_is_watched_like_a_probe_at_its_place(tmp_path):
    result = run(busy_site().with_settings({"output.probes": [[0.1, 1.0]]}), tmp_path)
    assert result.wells.keys() == result.probes.keys()
    assert (result.wells["mean"].shape, result.probes["mean"].shape) == ((11, 2), (11, 1))
    table = np.genfromtxt(tmp_path / "wells.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert table.dtype.names == ("well", "time", "mean", "standard_error", "q05", "q95")
    for name in table.dtype.names[2:]:
        np.testing.assert_allclose(table[name][table["well"] == "xmin"], result.probes[name][:, 0], rtol=0, atol=1e-12)


def test_a_screen_is_watched_by_its_shares_of_the_rate():
    flow = {"permeability": "where(y < 0.75, 3, 1)", "pressure": {"xmin": 0.0}}
    spec = case(flow=flow, wells={"well": {"at": [1.0], "screen": [0.0, 1.5], "rate": -1.0}})
    built = problem(spec)
    mean_height = make_watch(spec, built.domain, built.operators.flow).probes @ built.domain.points[:, 1]
    assert mean_height == pytest.approx([(3 * 0.375 + 1.125) / 4])


def test_a_cross_section_weights_storage_diffusion_and_fluxes_with_no_flow():
    """A steady flux through a cone: A φ D u′ is constant, so u is a logarithm."""
    spec = case(
        mesh={"size": [1.0], "cells": [100], "thickness": "2 + 2*x"},
        transport={"porosity": 0.4, "diffusion": 0.5, "initial": 1.0},
        boundary={"xmin": sros.Robin(0.7, 0.7), "xmax": sros.Flux(0.3)},
        time={"end": 1e8, "steps": 2},
    )
    result = run(spec)
    (x, _, _), u = nodal(result.mean)
    np.testing.assert_allclose(u, 1 + 1.2 / (2 * 0.7) + 1.2 / (2 * 0.2) * np.log(1 + x), rtol=5e-3, atol=0)
    assert result.summary["mass_budget"]["initial"] == pytest.approx(0.4 * 3)


def test_recharge_dilutes_under_a_water_table():
    """Along a strip the discharge grows from Q by the recharge, and the steady u is Q over the discharge."""
    spec = case(
        [100.0],
        [100],
        flow={"permeability": 5.0, "bottom": 0.0, "recharge": 0.01, "pressure": {"xmin": 12.0, "xmax": 10.0}},
        transport={"porosity": 0.3, "initial": 1.0},
        boundary={"xmin": sros.Inflow(1.0)},
        time={"end": 1e8, "steps": 2},
    )
    result, inflow = run(spec), 5 * (12**2 - 10**2) / 200 - 0.5
    (x, _, _), u = nodal(result.mean)
    np.testing.assert_allclose(u, inflow / (inflow + 0.01 * x), rtol=0, atol=0.01)
    head = np.sqrt(144 - (2 * inflow * x + 0.01 * x**2) / 5)
    assert result.summary["mass_budget"]["initial"] == pytest.approx(0.3 * np.trapezoid(head, x), rel=1e-4)


def test_the_third_dispersivity_is_vertical():
    (x, y, z), (along, across, vertical) = (q := np.array([0.3, -0.4, 1.2])), (10.0, 1.0, 0.1)
    expected = [
        [along * x * x + across * y * y + vertical * z * z, (along - across) * x * y, (along - vertical) * x * z],
        [(along - across) * x * y, across * x * x + along * y * y + vertical * z * z, (along - vertical) * y * z],
        [(along - vertical) * x * z, (along - vertical) * y * z, vertical * (x * x + y * y) + along * z * z],
    ]
    transport = {"dispersivity": [along, across, vertical]}
    built = problem(case([1.0] * 3, [1] * 3, flow={"velocity": q}, transport=transport))
    np.testing.assert_allclose(built.operators.dispersion[0], np.array(expected) / 1.3, rtol=0, atol=1e-12)
    flat = case(flow={"velocity": [2.0, 0.0]}, transport=transport)
    np.testing.assert_allclose(problem(flat).operators.dispersion[0], np.diag([20, 2]), rtol=0, atol=1e-12)
    assert any("third, vertical value" in warning for warning in run(flat).summary["warnings"])


def test_the_range_of_the_data_counts_only_wells_that_inject():
    assert problem(site(2.0)).data_range() == (2, 2)
    assert problem(site(2.0).with_settings({"wells.xmin.rate": 0.1})).data_range() == (0, 2)
    assert problem(busy_site()).data_range() == (0, np.inf)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"at": [3.0, 1.0], "mass": 1.0}, r"sources\.s\.at.*outside the mesh"),
        ({"at": [1.0], "hold": 1.0}, r"sources\.s\.at.*the mesh is 2D"),
        ({"region": "evrywhere", "hold": 1.0}, r"sources\.s\.region.*Did you mean everywhere"),
        ({"at": [1.0, 1.0], "mass": "1/t"}, r"sources\.s\.mass.*not finite at \(1, 1\), t = 0"),
    ],
)
def test_a_bad_source_is_refused(source, message):
    with pytest.raises(sros.InputError, match=message):
        problem(case(sources={"s": source}))
