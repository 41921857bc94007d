"""Multilevel runs with the other features: ranks, resumes, failures, meshes, schemes and output."""

import json
import shutil
import subprocess
import time

import numpy as np
import psutil
import pytest
from support import (
    ROOT,
    all_levels,
    assert_same_statistics,
    case,
    command,
    nodal,
    paper,
    paper_arguments,
    run,
    run_all_levels,
    series,
    summary,
)

import sros_dolfinx as sros
from sros_dolfinx.ensemble.levels.hierarchy import NUMBERS
from sros_dolfinx.ensemble.levels.sampling import LevelSampling
from sros_dolfinx.runtime.launcher import child_environment

STORED = ROOT / "tests/stored/format-2"
SMOOTH = ["ensemble.levels=3", "mesh.cells=[64,32]", "flow.permeability=1.0", "noise.modes=2", "time.steps=64"]
SMOOTH += ["solver.engine=batched"]


def counts(entries):
    return [level["samples"] for level in entries["levels"]]


def small(**tables):
    ensemble = {"seed": 0, "levels": 3, "samples": 16} | tables.pop("ensemble", {})
    defaults = {"cells": (8, 4), "time": {"end": 0.5, "steps": 4}, "noise": {"amplitude": 0.1}}
    return case(**defaults | {"output": {"frames": 1}, "ensemble": ensemble} | tables)


def test_a_killed_job_on_two_ranks_resumes_to_the_result_of_one(tmp_path):
    """The job is far too long to finish. Its recorded plan then decides how many samples the resumed run asks for."""
    out = tmp_path / "out"
    line = command("-m", "sros_dolfinx", *paper_arguments(out, *SMOOTH, "ensemble.samples=1000000"), ranks=2)
    job = subprocess.Popen(line, env=child_environment(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        deadline = time.monotonic() + 120
        while len(list(out.glob("state/*.npz"))) < 2 and job.poll() is None and time.monotonic() < deadline:
            time.sleep(0.02)
    finally:
        family = [psutil.Process(job.pid), *psutil.Process(job.pid).children(recursive=True)]
        for process in reversed(family):
            process.kill()
        job.wait()
    plan = json.loads((out / "state/case.json").read_text())["notes"].get("plan", {"rung": 16})
    saved = sum(len(np.load(path)["done"]) for path in out.glob("state/*.npz"))
    spec = paper(*SMOOTH, f"ensemble.samples={plan['rung'] + 8}")
    resumed, whole = (run(spec, folder).summary for folder in (out, tmp_path / "whole"))
    assert 0 < resumed["samples"]["resumed"] <= saved
    assert counts(resumed) == counts(whole) and len(counts(whole)) > 1
    assert_same_statistics(tmp_path / "whole", out)


def test_a_run_that_is_stopped_and_extended_meets_its_target_at_the_same_counts(tmp_path, monkeypatch):
    spec = small(quantities={"mass": {"mass": "everywhere"}}, ensemble={"samples": 4000, "target_error": 0.006})
    whole = run_all_levels(spec, tmp_path / "whole").summary
    assert whole["samples"]["target_met"] and 64 < counts(whole)[0] < 4000 and counts(whole)[1] > 16
    capped = run_all_levels(spec.with_settings({"ensemble.samples": 21}), tmp_path / "parts").summary
    assert counts(capped)[0] == 21 and not capped["samples"]["target_met"]
    calls, work = iter(range(70)), LevelSampling.__call__

    def stop_soon(*arguments):
        if next(calls, None) is None:
            raise sros.SrosError("cut short")
        return work(*arguments)

    with monkeypatch.context() as patch, pytest.raises(sros.SrosError, match="cut short"):
        patch.setattr(LevelSampling, "__call__", stop_soon)
        run(spec, tmp_path / "parts")
    parts = run(spec, tmp_path / "parts").summary
    assert parts["samples"]["resumed"] == capped["samples"]["completed"] + 70
    assert counts(parts) == counts(whole)
    assert parts["quantities"]["mass"]["mean"] == pytest.approx(whole["quantities"]["mass"]["mean"], abs=1e-14)
    assert_same_statistics(tmp_path / "whole", tmp_path / "parts")
    (tmp_path / "parts/state/case.json").write_text("{")
    assert counts(run(spec, tmp_path / "parts").summary) == counts(whole)
    with pytest.raises(sros.InputError, match="cannot be taken out"):
        run(spec.with_settings({"ensemble.samples": 32}), tmp_path / "parts")
    with pytest.raises(sros.InputError, match=r"ensemble\.levels was 3 and is 2"):
        run(spec.with_settings({"ensemble.levels": 2}), tmp_path / "parts")


def test_the_stored_folder_resumes(tmp_path):
    """Its case has a network, a well with a schedule, a drawn parameter and a medium for each sample."""
    out, stored = shutil.copytree(STORED / "levels", tmp_path / "out"), summary(STORED / "levels")
    spec = sros.load_case(STORED / "levels.toml", {"ensemble.samples": 24})
    assert sros.load(out).summary == stored
    result = run(spec, out)
    assert (result.summary["samples"]["resumed"], counts(result.summary)[0]) == (stored["samples"]["completed"], 24)
    run_all_levels(spec, tmp_path / "fresh")
    for ours, theirs in zip(*(series(folder / "statistics.pvd")[1] for folder in (out, tmp_path / "fresh"))):
        for name, values in ours.point_data.items():
            np.testing.assert_allclose(values, theirs.point_data[name], rtol=0, atol=1e-7)
    assert "b_standard_error_of_ever_exceedance_0.3" in ours.point_data


def test_the_report_and_the_terminal_give_the_levels(tmp_path, capsys):
    tables = {"quantities": {"late": {"probe": [0.1], "take": "arrival", "threshold": 0.03}}}
    spec = small(size=[1.0], cells=[8], noise={"amplitude": 0.1, "modes": 2}, ensemble={"levels": 2}, **tables)
    with all_levels():
        result = sros.run(spec.with_settings({"output.probes": [[0.2]]}), tmp_path)
    assert "Level 2: 9 nodes, 4 steps, 16 pairs, variance" in capsys.readouterr().out
    assert repr(sros.load(tmp_path)) == repr(result) and result.summary["step_error"] is not None
    page = (tmp_path / "report.html").read_text()
    assert "Multilevel Monte Carlo" in page and "Mesh and step error" in page and "median" not in page
    assert (tmp_path / "figures/probes.png").exists() and result.plot("standard_error_of_variance")
    with pytest.raises(sros.InputError, match="multilevel"):
        result.plot("quantities")


@pytest.mark.parametrize(("decay", "warned"), [("where(r < 0.05 and 1 < x < 1.1, 9, 1)", True), ("r*x", False)])
def test_a_drawn_feature_that_coarse_meshes_may_miss_is_warned_of(decay, warned):
    spec = small(parameters={"r": {"uniform": [0, 1]}}, transport={"reaction": f"{decay}*u"})
    warnings = run_all_levels(spec).summary["warnings"]
    assert any("transport.reaction has sharp edges" in text and "18.8%" in text for text in warnings) == warned


def test_pairs_that_show_no_difference_still_grow_in_number():
    spec = small(noise=None, parameters={"a": {"uniform": [0, 1]}}, transport={"initial": "a"})
    settings = {"ensemble.samples": 1024, "ensemble.levels": 2, "solver.engine": "batched"}
    coarse, fine = run(spec.with_settings(settings)).summary["levels"]
    assert (
        fine["variance"] < 1e-20 and fine["samples"] * fine["cost"] >= 0.1 * 1024 * coarse["cost"] > 16 * fine["cost"]
    )


def square(path):
    import meshio

    points = [[0, 0, 0], [2, 0, 0], [2, 1.5, 0], [0, 1.5, 0], [0.9, 0.6, 0]]
    meshio.write_points_cells(path, points, [("triangle", [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])])
    return {"mesh": {"file": path, "refine": 1}}


def holed(path):
    permeability = np.ones((4, 8))
    permeability[1, 2:5] = 0
    return {"flow": {"permeability": permeability, "pressure": {"xmin": 1, "xmax": 0}}}


@pytest.mark.parametrize(
    ("scheme", "engine", "tables"),
    [
        ("sros", "batched", square),
        ("sros2", "batched", lambda _: {"size": (2.0, 1.5, 1.0), "cells": (4, 2, 1)}),
        ("sers", "petsc", lambda _: {"noise": {"amplitude": 0.1, "covariance": "matern", "length": 1.0}}),
        ("sros-milstein", "petsc", lambda _: {"noise": {"amplitude": "0.1*u"}}),
        ("linear-implicit", "petsc", holed),
    ],
)
def test_as_many_coarse_samples_as_pairs_add_up_to_plain_sampling(tmp_path, monkeypatch, scheme, engine, tables):
    """If the coarse level is given the pairs' own samples, it must cancel their coarse halves exactly."""
    tables = tables(tmp_path / "square.vtu")
    point = [1.7, 0.2, 0.4][: len(tables.get("size", "xy"))]
    spec = small(
        **tables,
        parameters={"a": {"uniform": [0.5, 1.5]}},
        solver={"engine": engine, "rtol": 1e-12},
        transport={"initial": "1 + a*x*y", "diffusion": 0.1, "reaction": "u/(1+u)"},
        time={"end": 0.5, "steps": 4, "scheme": scheme},
        quantities={"top": {"probe": point, "take": "max"}, "mass": {"mass": "everywhere"}},
        output={"times": [0.2], "thresholds": [1.5], "probes": [point]},
        ensemble={"levels": 2},
    )
    plain, work = run(spec.with_settings({"ensemble.levels": None})), LevelSampling._sampling
    monkeypatch.setattr(LevelSampling, "_sampling", lambda self, depth, _: work(self, depth, depth > 0))
    call = LevelSampling.__call__

    def with_shared_samples(self, term, samples, tick):
        enter = call(self, term, [sample - term.first for sample in samples], tick)
        for half in enter.args[1]:
            half.answers = {sample + term.first: row for sample, row in half.answers.items()}
            for path in half.paths:
                path.sample += term.first
        return enter

    monkeypatch.setattr(LevelSampling, "__call__", with_shared_samples)
    if spec.noise.covariance == "matern":  # the levels draw its nodes in another order
        monkeypatch.setattr("sros_dolfinx.noise.levels._nested_orders", lambda problems: [None] * len(problems))
    result = run_all_levels(spec)
    for index in range(3):
        for name in ("mean", "exceedance_1.5", "ever_exceedance_1.5", "peak_mean"):
            ours, theirs = (nodal(one.frame(index)[name])[1] for one in (result, plain))
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-10)
    np.testing.assert_allclose(result.probes["mean"], plain.probes["mean"], rtol=0, atol=1e-10)
    for name, entry in plain.summary["quantities"].items():
        assert result.summary["quantities"][name]["mean"] == pytest.approx(entry["mean"], abs=1e-10)
    assert result.summary["mass_budget"]["reaction"] == pytest.approx(plain.summary["mass_budget"]["reaction"])


def test_a_level_that_does_not_pay_is_dropped():
    """No coarse mesh sees a sine of the fine mesh's own wavelength."""
    spec = small(size=[1.0], cells=[4096], noise=None, parameters={"a": {"normal": [0.0, 1.0]}})
    smooth, rough = (run(spec.with_settings({"transport.initial": f"a*sin({n}*pi*x)"})).summary for n in (1, 2048))
    assert len(smooth["levels"]) > 1 and not any("No coarser level" in text for text in smooth["warnings"])
    assert (len(rough["levels"]), rough["levels_dropped"]) == (1, 2)
    assert any("No coarser level pays" in text for text in rough["warnings"])


def unstable(low, high):
    """Growth that an explicit reaction overshoots below 0 once Δt k > 1."""
    return small(
        noise=None,
        parameters={"k": {"uniform": [low, high]}},
        transport={"initial": 1.0, "reaction": "k*u", "valid_range": [0, 2], "nonnegative": False},
        time={"end": 1.0, "steps": 4, "scheme": "linear-implicit"},
    )


def test_a_coarse_level_that_fails_is_dropped_or_stops_the_run():
    result = run_all_levels(unstable(0.2, 1.8))
    assert (len(result.summary["levels"]), result.status) == (2, 0)
    assert any("4 times coarser" in text and "dropped" in text for text in result.summary["warnings"])
    with pytest.raises(sros.SimulationError, match=r"2 times coarser.*Remove ensemble\.levels"):
        run(unstable(2.5, 3.5))


def test_failures_after_the_pilot_are_listed_and_warned_of():
    """The range of k ends where the pilot's largest draw for the coarsest level just passes."""
    shares = np.array([unstable(0, 1).draws(NUMBERS + index)["k"] for index in range(16)])
    spec = unstable(0, 0.999 / shares.max()).with_settings({"ensemble.samples": 200})
    result = run_all_levels(spec)
    failing = sum(spec.draws(2 * NUMBERS + index)["k"] > 1 for index in range(200))
    assert result.summary["levels"][0]["failed"] == failing > 0
    assert result.status == 3
    assert any("may be biased" in text and "ensemble.levels = 2" in text for text in result.summary["warnings"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mesh.cells": [8, 6]}, r"mesh\.cells = \[8, 6\] cannot be halved 2.*levels = 2.*multiple of 4"),
        ({"time.steps": 5}, r"time\.steps = 5 cannot be halved.*Remove ensemble\.levels"),
        ({"noise": None}, "nothing in this case is random"),
        ({"ensemble.samples": 8}, r"ensemble\.samples = 8.*coarsest level"),
        ({"ensemble.levels": 0}, r"ensemble\.levels = 0"),
        ({"mesh": {"file": ROOT / "sros_dolfinx/examples/obstacle.msh"}}, r"cannot be coarsened.*mesh\.refine = 2"),
    ],
)
def test_check_refuses_what_cannot_have_levels(settings, message):
    with pytest.raises(sros.InputError, match=message):
        sros.check(small().with_settings(settings), quiet=True)


def test_check_lists_the_levels_and_a_study_says_that_it_has_none():
    levels = sros.check(small(), quiet=True)["levels"]
    assert [(level["nodes"], level["steps"]) for level in levels] == [(6, 1), (15, 2), (45, 4)]
    study = sros.converge(small(ensemble={"samples": 2}), steps=[1, 2], reference=16, quiet=True)
    assert any("ensemble.levels has no effect" in text for text in study.summary["warnings"])
