"""Streamed statistics against NumPy on the kept paths."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support import case, nodal, paper, run, series, summary

import sros_dolfinx as sros
from sros_dolfinx.ensemble.moments import Moments

FAILING = ["noise.amplitude=1.0", "transport.valid_range=[-0.5,9]", "ensemble.samples=12"]


@given(
    values=arrays.arrays(float, st.tuples(st.integers(2, 30), st.just(3)), elements=st.floats(-100, 100)),
    offset=st.sampled_from([0.0, 1e6]),
    data=st.data(),
)
def test_moments_merge_in_any_grouping(values, offset, data):
    parts = [Moments.empty((3,)) for _ in range(4)]
    for row in values + offset:
        parts[data.draw(st.integers(0, 3))].add(row)
    while len(parts) > 1:
        taken = parts.pop(data.draw(st.integers(0, len(parts) - 1)))
        parts[-1].merge(taken)
    rounding = 1e-14 * (100 + offset)
    np.testing.assert_allclose(parts[0].mean - offset, values.mean(axis=0), rtol=0, atol=rounding)
    np.testing.assert_allclose(parts[0].variance(), values.var(axis=0, ddof=1), rtol=0, atol=200 * rounding)


def kept_paths(folder):
    return np.array([[m.point_data["u"] for m in series(path)[1]] for path in sorted(folder.glob("samples/*.pvd"))])


@pytest.mark.parametrize("engine", ["petsc", "batched"])
def test_every_statistic_is_that_of_the_samples_that_did_not_fail(tmp_path, engine, capsys):
    output = ["output.keep=12", "output.frames=8", "output.thresholds=[0.2]", "output.probes=[[0.375,0.5]]"]
    result = run(paper(*FAILING, *output, f"solver.engine={engine}"), tmp_path)
    written, paths = summary(tmp_path), kept_paths(tmp_path)
    failed, count = written["samples"]["failed"], len(paths)
    assert result.status == 3
    assert 1 < count == written["samples"]["completed"] == 12 - len(failed) < 12
    assert all(0 < one["time"] <= 1 and "valid_range" in one["cause"] for one in failed)
    assert "may be biased" in capsys.readouterr().err
    assert (written["range"]["min"], written["range"]["max"]) == (paths.min(), paths.max())

    times, frames = series(tmp_path / "statistics.pvd")
    assert times == [step / 8 for step in range(9)]
    variance = paths.var(axis=0, ddof=1)
    expected = {"mean": paths.mean(axis=0), "variance": variance, "standard_error": np.sqrt(variance / count)}
    for name, values in (expected | {"exceedance_0.2": (paths > 0.2).mean(axis=0)}).items():
        np.testing.assert_allclose([frame.point_data[name] for frame in frames], values, rtol=0, atol=1e-14)

    curves = paths[:, :, 2 * 13 + 2 : 2 * 13 + 4] @ [0.75, 0.25]  # the probe is on the edge between these nodes
    with (tmp_path / "probes.csv").open() as file:
        rows = [[float(row[k]) for k in ("mean", "standard_error", "q05", "q95")] for row in csv.DictReader(file)]
    columns = [curves.mean(axis=0), curves.std(axis=0, ddof=1) / count**0.5, *np.quantile(curves, [0.05, 0.95], axis=0)]
    np.testing.assert_allclose(np.transpose(rows), columns, rtol=0, atol=1e-14)


def test_a_replay_repeats_a_sample_and_leaves_the_ensemble_alone(tmp_path):
    spec = paper(*FAILING, "output.keep=12")
    first = run(spec, tmp_path).summary["samples"]["failed"][0]
    before, good = (tmp_path / "summary.json").read_bytes(), max(tmp_path.glob("samples/*.pvd"))
    replayed = run(spec, sample=int(good.stem))
    np.testing.assert_array_equal([nodal(replayed.frame(i)["mean"])[1] for i in range(3)], kept_paths(tmp_path)[-1])
    with pytest.raises(sros.SimulationError, match=f"sample {first['sample']} at t = {first['time']:g}"):
        run(spec, tmp_path, sample=first["sample"])
    assert series(tmp_path / f"samples/{first['sample']:06d}.pvd")[0][-1] < first["time"]
    assert (tmp_path / "summary.json").read_bytes() == before


def test_a_run_stops_early_if_the_first_samples_all_fail(tmp_path):
    with pytest.raises(sros.SimulationError, match=r"first samples all failed.*reaction is not finite.*sqrt\(max"):
        run(paper("transport.reaction=log(u - 5)", "ensemble.samples=1000"), tmp_path)
    assert len(summary(tmp_path)["samples"]["failed"]) == 8
    assert not (tmp_path / "statistics.pvd").exists()


def test_without_noise_the_variance_is_zero(tmp_path):
    run(paper("noise=none", "ensemble=none", "time.steps=3", "output.frames=16"), tmp_path)
    times, frames = series(tmp_path / "statistics.pvd")
    assert times == pytest.approx([0, 1 / 3, 2 / 3, 1])
    assert frames[-1].point_data["mean"].any()
    assert not frames[-1].point_data["variance"].any()
    assert summary(tmp_path)["case"]["transport"]["valid_range"] == [-1.0, "inf"]


def test_target_error_stops_at_the_first_check_that_meets_it():
    """u(T) is uniform with variance 0.5, on a domain of area 3, so about 1.5 / 0.15² = 67 samples are needed."""
    spec = case(noise={"covariance": "uniform"}, ensemble={"samples": 500, "seed": 0, "target_error": 0.15})
    result = run(spec).summary
    count = result["samples"]["completed"]
    assert 40 <= count <= 104
    assert result["samples"]["target_met"]
    assert result["standard_error"] < 0.15
    fewer = run(spec.with_settings({"ensemble.samples": count - 8}))
    assert fewer.summary["standard_error"] == pytest.approx(np.sqrt(3 * fewer.variance.x.array[0] / (count - 8)))
    assert "was not reached" in fewer.summary["warnings"][0]
