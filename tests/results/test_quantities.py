"""Quantities and the maps of peaks and arrivals, against closed forms and against NumPy on the kept paths."""

import csv
import shutil
from itertools import product

import numpy as np
import pytest
from scipy import stats
from support import ROOT, assert_same_statistics, case, cli, paper, paper_arguments, run, series, summary

import sros_dolfinx as sros
from sros_dolfinx.pictures.render import render
from sros_dolfinx.results.answers import wilson_interval

NODE = 2 * 13 + 2
AT = [1 / 3, 0.5]
LIMIT = 0.35
QUANTITIES = {take: {"probe": AT, "take": take, "threshold": LIMIT} for take in ("final", "max", "total", "arrival")}


def first_crossing(times, curve, level):
    if not (above := np.flatnonzero(curve > level)).size:
        return np.inf
    step = above[0]
    return np.interp(level, curve[step - 1 : step + 1], times[step - 1 : step + 1]) if step else 0.0


@pytest.mark.parametrize("engine", ["petsc", "batched"])
def test_quantities_and_maps_see_every_step(tmp_path, engine):
    settings = ["noise.amplitude=1.0", "transport.valid_range=[-0.5,9]", "ensemble.samples=12"]
    spec = paper(*settings, f"solver.engine={engine}", f"output.thresholds=[0.9,{LIMIT}]")
    run(spec.with_settings({"output.frames": 8, "output.keep": 12}), tmp_path)
    files = sorted(tmp_path.glob("samples/*.pvd"))
    paths, times = np.array([[m.point_data["u"] for m in series(file)[1]] for file in files]), np.linspace(0, 1, 9)
    level = float(np.median(paths[:, :, NODE].max(axis=1))) + 1e-6
    quantities = {name: entry | {"threshold": level} for name, entry in QUANTITIES.items()}
    result = run(spec.with_settings({"quantities": quantities, "output.times": [0.3, 0.5]}), tmp_path / "few")

    curves = paths[:, :, NODE]
    arrivals = np.array([first_crossing(times, curve, level) for curve in curves])
    expected = {"sample": [int(file.stem) for file in files], "final": curves[:, -1], "max": curves.max(axis=1)}
    for name, values in (expected | {"total": np.trapezoid(curves, times), "arrival": arrivals}).items():
        np.testing.assert_allclose(result.quantities[name], values, rtol=0, atol=1e-12)
    peak, arrival = (result.summary["quantities"][name] for name in ("max", "arrival"))
    assert [peak[key] for key in ("mean", "standard_error", "q05", "q50", "q95")] == pytest.approx(
        [expected["max"].mean(), stats.sem(expected["max"]), *np.quantile(expected["max"], [0.05, 0.5, 0.95])]
    )
    assert 0 < arrival["never"] == np.isinf(arrivals).sum() < len(paths) < 12
    assert arrival["mean"] is arrival["q95"] is arrival["exceedance"] is None
    assert arrival["q05"] == pytest.approx(np.quantile(np.minimum(arrivals, 9), 0.05))
    assert arrival["arrived"] | {"threshold": level} == peak["exceedance"]
    assert peak["exceedance"]["probability"] == np.isfinite(arrivals).mean()

    written, frames = series(tmp_path / "few/statistics.pvd")
    assert written == [0, 0.3, 0.5, 1]
    between = 0.6 * paths[:, 2] + 0.4 * paths[:, 3]
    np.testing.assert_allclose(frames[1].point_data["mean"], between.mean(axis=0), rtol=0, atol=1e-12)
    peaks = [paths[:, 0], np.maximum(paths[:, :3].max(axis=1), between), paths[:, :5].max(axis=1), paths.max(axis=1)]
    for level in (0.9, LIMIT):
        arrivals = np.apply_along_axis(lambda curve, level=level: first_crossing(times, curve, level), 1, paths)
        for time, frame, peak in zip(written, frames, peaks):
            maps = {
                "peak_mean": peak.mean(axis=0),
                f"ever_exceedance_{level}": (peak > level).mean(axis=0),
                f"arrival_{level}": np.ma.masked_greater(arrivals, time).mean(axis=0).filled(np.nan),
            }
            for name, values in maps.items():
                np.testing.assert_allclose(frame.point_data[name], values, rtol=0, atol=1e-12)


@pytest.mark.parametrize("engine", ["petsc", "batched"])
@pytest.mark.parametrize("inlet", ["inflow", "dirichlet"])
def test_what_leaves_is_the_water_times_its_concentration(engine, inlet):
    """A pulse crosses a column while a well changes the flow, which leaves by xmax at 0.3 and then at 0.8."""
    quantities = {"left": {"mass": "everywhere"}, "pumped": {"well": "w"}, "at_well": {"probe": "w"}}
    for side, take in product(("xmin", "xmax"), ("final", "max", "total")):
        quantities[f"{side}_{take}"] = {"boundary": side, "take": take}
    spec = case(
        size=[2.0],
        cells=[20],
        flow={"inflow": {"xmin": 0.3}, "pressure": {"xmax": 0.0}},
        wells={"w": {"at": [0.5], "rate": {"times": [0.0, 1.0], "values": [0.0, 0.5]}}},
        transport={"porosity": 0.25, "retardation": 1.5, "diffusion": 0.02},
        boundary={"xmin": {inlet: "where(t < 0.5, 2, 0)"}},
        time={"end": 2.0, "steps": 16},
        solver={"engine": engine, "rtol": 1e-12},
        output={"probes": {"outlet": [2.0], "w": [0.5]}},
        quantities=quantities | {"back": {"boundary": "xmax", "take": "arrival", "threshold": 0.1}},
    )
    result = run(spec)
    got, times = {name: values[0] for name, values in result.quantities.items()}, result.probes["time"]
    rates = np.where(times <= 1, 0.3, 0.8) * result.probes["mean"][:, 0]
    assert [got[f"xmax_{take}"] for take in ("final", "max", "total")] == pytest.approx(
        [rates[-1], rates.max(), rates[1:].sum() / 8]
    )
    assert got["back"] == pytest.approx(first_crossing(times, rates, 0.1))
    assert got["left"] + got["xmax_total"] + got["xmin_total"] == pytest.approx(
        result.summary["mass_budget"]["initial"]
    )
    assert got["pumped"] == pytest.approx(got["at_well"]) == result.wells["mean"][-1, 0]
    if inlet == "inflow":
        assert (got["xmin_total"], got["xmin_final"]) == pytest.approx((-0.3, 0))


def test_a_mass_counts_its_region_its_species_and_what_is_sorbed():
    spec = case(
        mesh={"size": [2.0], "cells": [4], "thickness": 3.0, "regions": {"silt": "x > 1.5"}},
        transport={"porosity": "where(x > 1.5, 0.4, 0.1)"},
        species={"a": {"initial": 7.0}, "b": {"initial": 4.0, "retardation": 2.0, "sorption": "5*b^0.5"}},
        quantities={name: {"mass": "silt", "species": name.upper()} for name in "ab"},
    )
    found = run(spec).quantities
    assert (found["a"][0], found["b"][0]) == pytest.approx((0.6 * 7, 0.6 * (2 * 4 + 5 * 2)))


def test_a_screen_has_the_weights_of_each_samples_medium():
    """The well takes all the water, so rate × ∫ its curve is the mass that the budget says it pumped."""
    spec = case(
        flow={"permeability": sros.LogNormal(length=0.4, log_variance=2.0, per_sample=True), "pressure": {"xmin": 0.0}},
        wells={"w": {"at": [1.0], "screen": [0.0, 1.5], "rate": -0.2}},
        transport={"initial": "y^2"},
        boundary={"xmin": {"inflow": 0.0}},
        quantities={"pumped": {"well": "w"}},
        ensemble={"samples": 3, "seed": 0},
    )
    result = run(spec)
    pumped = -result.summary["mass_budget"]["wells"]["w"] / (0.2 * 0.5)
    assert (result.wells["mean"][-1, 0], result.quantities["pumped"].mean()) == pytest.approx((pumped, pumped))


def test_drawn_parameters_are_listed_and_the_driver_is_found(tmp_path):
    """The mass is 3 φ exp(−k/2). Draws of φ above 1 fail, and the limit is a fixed parameter."""
    spec = case(
        cells=(1, 1),
        parameters={"k": {"uniform": [0, 8]}, "phi": {"normal": [0.9, 0.07]}, "limit": 0.5, "at": 1.0},
        transport={"porosity": "phi", "reaction": "k*u", "initial": 1.0},
        time={"end": 0.5, "steps": 1, "scheme": "sers"},
        ensemble={"samples": 48, "seed": 0},
        output={"thresholds": ["limit"], "probes": {"p": ["at", 1.0]}},
        quantities={"left": {"mass": "everywhere", "threshold": "limit"}},
    )
    result = run(spec, tmp_path)
    table, entry = result.quantities, result.summary["quantities"]["left"]
    assert list(table) == ["sample", "k", "phi", "left"]
    assert len(table["sample"]) == 48 - len(result.summary["samples"]["failed"]) < 48
    np.testing.assert_allclose(table["left"], 3 * table["phi"] * np.exp(-table["k"] / 2), rtol=1e-8)
    assert entry["sensitivity"]["k"]["index"] > 0.9
    assert entry["sensitivity"]["phi"]["interval"][0] == 0
    assert "k explains" in repr(result)
    assert "exceedance_0.5" in result.frame(-1)
    assert render(tmp_path) == []


def test_a_boundary_adds_up_its_parts_or_is_refused():
    def escaped(**tables):
        mesh = {"size": [2.0, 1.5], "cells": [4, 3], "boundaries": {"gate": "x > 1.99 and y < 1"}}
        quantities = {"out": {"boundary": "xmax", "take": "total"}}
        spec = case(mesh=mesh, flow={"velocity": [0.2, 0]}, transport={"initial": 1.0}, quantities=quantities, **tables)
        return run(spec).quantities["out"][0]

    assert escaped() == pytest.approx(0.2 * 1.5 * 0.5)
    with pytest.raises(sros.InputError, match=r"quantities\.out\.boundary.*does not count it apart"):
        escaped(boundary={"everywhere": {"dirichlet": 1.0}})


def test_a_boundary_says_that_it_leaves_out_its_river():
    spec = case(
        flow={"permeability": 1.0, "pressure": {"xmin": 2.0}},
        rivers={"brook": {"boundary": "xmax", "stage": 1.0, "conductance": 5.0}},
        transport={"initial": 1.0},
        quantities={"out": {"boundary": "xmax", "take": "total"}},
    )
    assert [text for text in run(spec).summary["warnings"] if "leaves out what rivers.brook takes" in text]


@pytest.mark.parametrize(("hits", "count"), [(0, 10), (3, 17), (40, 40)])
def test_wilsons_interval_is_scipys(hits, count):
    assert wilson_interval(hits, count) == pytest.approx(stats.binomtest(hits, count).proportion_ci(method="wilson"))


def test_a_relative_target_waits_for_the_field_and_for_each_quantity(tmp_path):
    """u(T) = 2 + W(0.5), so the field needs about 0.5 / (2 × 0.1)² = 13 samples. The outflow varies more."""
    ensemble = {"samples": 200, "seed": 0, "target_relative_error": 0.1}
    spec = case(cells=(2, 2), transport={"initial": 2.0}, noise={"covariance": "uniform"}, ensemble=ensemble)
    field = run(spec)
    assert field.summary["relative_error"] == pytest.approx(field.standard_error.x.array[0] / field.mean.x.array[0])
    assert field.summary["relative_error"] < 0.1
    spec = spec.with_settings({"transport.initial": "x", "quantities": {"low": {"probe": [1.0, 0.0]}}})
    found = run(spec, tmp_path).summary
    count = found["samples"]["completed"]
    assert field.summary["samples"]["completed"] < count < 200
    assert found["samples"]["target_met"]
    assert found["relative_error"] < found["quantities"]["low"]["relative_error"] < 0.1
    assert "quantities.low is 0.1" in run(spec.with_settings({"ensemble.samples": count - 8})).summary["warnings"][0]
    assert (
        run(
            spec.with_settings({"ensemble.target_relative_error": None}).with_settings({"ensemble.samples": count}),
            tmp_path,
        ).summary["samples"]["resumed"]
        == count
    )


def test_answers_are_the_same_on_two_ranks_and_after_a_resume(tmp_path):
    settings = ["output.thresholds=[0.1]", f"quantities.peak={{probe={AT},take='max'}}", "time.check=false"]
    settings += ["ensemble.samples=40", "ensemble.target_relative_error=0.5"]
    whole = run(paper(*settings), tmp_path / "whole").summary
    run(paper(*settings, "ensemble.samples=5"), tmp_path / "parts")
    done = cli(*paper_arguments(tmp_path / "parts", *settings), ranks=2)
    assert done.returncode == 0, done.stderr
    assert "peak: mean" in done.stdout
    assert summary(tmp_path / "parts")["quantities"] == whole["quantities"]
    assert (tmp_path / "parts/quantities.csv").read_bytes() == (tmp_path / "whole/quantities.csv").read_bytes()
    assert_same_statistics(tmp_path / "parts", tmp_path / "whole")


def test_maps_that_earlier_samples_lack_are_left_out(tmp_path):
    stored = ROOT / "tests/stored/format-1"
    shutil.copytree(stored / "run", tmp_path / "old")
    result = run(sros.load_case(stored / "case.toml", {"ensemble.samples": 5}), tmp_path / "old")
    assert set(result.frame(-1)) == {"mean", "variance", "standard_error", "exceedance_0.3"}
    assert any("are left out" in warning for warning in result.summary["warnings"])


def test_the_error_of_the_solver_has_no_driver():
    spec = case(
        parameters={"k": {"uniform": [0.05, 0.2]}},
        transport={"initial": "x*y", "diffusion": "k"},
        time={"end": 1.0, "steps": 4},
        solver={},
        ensemble={"samples": 32, "seed": 0},
        quantities={"kept": {"mass": "everywhere"}, "corner": {"probe": [0, 0]}},
    )
    result = run(spec)
    kept, corner = (entry["sensitivity"]["k"]["index"] for entry in result.summary["quantities"].values())
    assert np.ptp(result.quantities["kept"]) > 1e-11
    assert kept is None
    assert corner > 0.99
    assert [axes.get_title() for axes in result.plot("sensitivity").axes] == ["corner", ""]


def test_a_net_flux_of_zero_meets_a_relative_target():
    result = run(
        case(
            parameters={"k": {"uniform": [0.5, 2]}},
            flow={"permeability": "k", "pressure": {"xmin": 1, "xmax": 0}},
            transport={"initial": 3.0, "diffusion": 0.3},
            boundary={"xmin": {"inflow": 3.0}},
            ensemble={"samples": 24, "seed": 0, "target_relative_error": 0.05},
            quantities={take: {"boundary": "everywhere", "take": take} for take in ("total", "final")},
        )
    )
    assert (result.summary["samples"]["completed"], result.summary["warnings"]) == (16, [])


def test_one_sample_claims_no_sampling_error(capsys):
    spec = case(parameters={"k": {"uniform": [1, 2]}}, transport={"initial": 1.0, "reaction": "k*u"})
    result = run(spec)
    assert result.summary["relative_error"] is None
    assert "standard error" not in repr(result)
    with pytest.raises(sros.InputError, match="at least 32 samples"):
        result.plot("sensitivity")
    sros.converge(spec, steps=[8, 16], exact="exp(-k*t)")
    printed = capsys.readouterr().out
    assert "sros: order" in printed
    assert "interval" not in printed


def test_a_resume_may_change_the_limit_of_a_quantity(tmp_path):
    spec = case(
        parameters={"k": {"uniform": [1, 2]}},
        transport={"initial": "k"},
        ensemble={"samples": 8, "seed": 0},
        quantities={take: {"probe": [1, 1], "take": take, "threshold": 0.5} for take in ("max", "arrival")},
    )
    run(spec, tmp_path)
    result = run(spec.with_settings({"quantities.max.threshold": 1.5}), tmp_path)
    assert result.summary["samples"]["resumed"] == 8
    assert result.summary["quantities"]["max"]["exceedance"]["probability"] == np.mean(result.quantities["k"] > 1.5) < 1
    with pytest.raises(sros.InputError, match=r"quantities\.arrival\.threshold was 0\.5"):
        run(spec.with_settings({"quantities.arrival.threshold": 1.5}), tmp_path)
    with pytest.raises(sros.InputError, match=r"another case: parameters\.more was not set and is 1\.0\. "):
        run(spec.with_settings({"parameters.more": 1.0}), tmp_path)


def test_a_map_marks_the_point_of_a_quantity_once():
    places = {"north": [1, 1.25], "north_again": [1, 1.25], "at_fence": [0.5, 0.5]}
    spec = case(
        output={"probes": {"fence": [0.5, 0.5]}}, quantities={name: {"probe": at} for name, at in places.items()}
    )
    assert [text.get_text() for text in run(spec).plot().axes[0].texts] == ["fence", "north"]


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    run(case(output={"probes": {"@a": [1, 1]}}, quantities={"=1+1": {"probe": "@a"}}), tmp_path)
    names = ["-a", "'-a", "''-a", "'a"]
    run(case(quantities={name: {"probe": [1, 1]} for name in names}), tmp_path / "quoted")
    assert list(sros.load(tmp_path / "quoted").quantities) == ["sample", *names]
    with (tmp_path / "quantities.csv").open() as quantities, (tmp_path / "probes.csv").open() as probes:
        assert (next(csv.reader(quantities)), next(csv.DictReader(probes))["probe"]) == (["sample", "'=1+1"], "'@a")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"quantities.a": {}}, r"quantities\.a: it does not say where"),
        ({"quantities.a": {"mass": "everywhere", "well": "w"}}, "it has well and mass"),
        ({"quantities.a": {"mass": "everywhere", "take": "arrival"}}, "Add a threshold"),
        ({"quantities.a": {"mass": "everwhere"}}, r"quantities\.a\.mass.*Did you mean everywhere"),
        ({"quantities.a": {"boundary": "xmx"}}, r"quantities\.a\.boundary.*Did you mean xmax"),
        ({"quantities.a": {"well": "w"}}, "no such well"),
        ({"quantities.a": {"probe": "north"}}, "no probe of this name"),
        ({"quantities.a": {"probe": [9, 9]}}, r"quantities\.a\.probe.*outside the mesh"),
        ({"quantities.a": {"probe": [1, 1], "species": "u"}}, r"no \[species\] table"),
        ({"quantities.sample": {"probe": [1, 1]}}, "first column"),
        ({"parameters.sample": {"uniform": [1, 2]}}, r"parameters\.sample: sample is the first column"),
        ({"parameters.k": {"lognormal": [0, 1]}}, r"exp\(log_k\)"),
        ({"species": {"a": {}, "a_peak": {}}, "output.thresholds": [1]}, r"species\.a_peak: .*share names"),
        ({"species": {"a_ever": {}, "a": {}}, "output.thresholds": [1]}, r"species\.a_ever: .*share names"),
        ({"output.times": [0.2, 7]}, r"7 is after time\.end"),
        ({"output.units": {"time": 3}}, r"output\.units\.time = 3: must be one line of text"),
        ({"ensemble.target_relative_error": 5}, "Write 0.01 for 1%"),
    ],
)
def test_bad_input_is_refused_by_check(settings, message):
    with pytest.raises(sros.InputError, match=message):
        sros.check(case().with_settings(settings), quiet=True)
