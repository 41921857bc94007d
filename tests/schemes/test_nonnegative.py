"""Reactions that run out, noise that overdraws and dispersion that undershoots."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import case, nodal, paper, run

import sros_dolfinx as sros

PAIRS = [(scheme, engine) for scheme in ("sros", "sros2") for engine in ("petsc", "batched")]
OTHERS = [("sers", "petsc"), ("linear-implicit", "batched"), ("sros-milstein", "petsc")]


def batch(reaction, steps, scheme="sros", engine="petsc", **transport):
    tables = {"time": {"end": 3.0, "steps": steps, "scheme": scheme}, "solver": {"engine": engine}}
    return case([1.0], [2], transport={"reaction": reaction, "initial": 1.0} | transport, **tables)


@pytest.mark.parametrize(("scheme", "engine"), PAIRS + OTHERS)
@pytest.mark.parametrize("reaction", ["u/(1e-6 + u)", "1000*u/(0.5 + u)", "where(u > 0, 1, 0)", "3*u^0.7"])
def test_a_batch_runs_out_and_stays_there(reaction, scheme, engine):
    summary = run(batch(reaction, 7, scheme, engine)).summary
    assert summary["range"]["min"] >= 0
    assert summary["mass_budget"]["reaction"] == pytest.approx(-1, abs=1e-4)
    assert summary["mass_budget"]["worst_relative_imbalance"] < 1e-8
    assert summary["warnings"] == []


def test_without_the_correction_the_step_is_the_papers_and_a_warning_says_so():
    result = run(batch("1000*u/(1 + u)", 1, initial=2.0, nonnegative=False))
    np.testing.assert_allclose(result.mean.x.array, 2 - 2000 / (1 + 3000 / 9))
    assert "cannot take it below 0" in result.summary["warnings"][0]
    assert result.summary["corrections"]["steps"] == 0


@pytest.mark.parametrize(("scheme", "engine"), PAIRS)
def test_a_fractional_order_reaches_its_steady_state_with_a_dead_core(scheme, engine):
    spec = batch("100*u^0.7", 30, scheme, engine, diffusion=1.0, initial=0.0)
    x, u = nodal(run(spec.with_settings({"mesh.cells": [100], "boundary.xmin.dirichlet": 1.0})).mean)
    np.testing.assert_allclose(u, np.maximum(1 - x[0] * 0.3 / np.sqrt(0.034), 0) ** (20 / 3), rtol=0, atol=3e-4)


@pytest.mark.parametrize(("scheme", "engine"), [*PAIRS, OTHERS[0]])
@pytest.mark.parametrize("reaction", ["0.01*u/(1e-6 + u)", "0.01*(u > 0)"])
def test_a_steep_law_does_not_hold_a_front_back(reaction, scheme, engine):
    """The reference integrates the same central differences with a stiff solver."""

    def rate(_, u):
        flux = np.r_[1.0, (u[1:] + u[:-1]) / 2 - np.diff(u), u[-1]]
        return -np.diff(flux) / np.r_[0.5, np.ones(59), 0.5] - 0.01 * u / (1e-6 + np.abs(u))

    expected = solve_ivp(rate, (0, 30), np.zeros(61), "LSODA", rtol=1e-6, atol=1e-9, lband=1, uband=1).y[:, -1]
    spec = batch(reaction, 30, scheme, engine, dispersivity=1.0, initial=0.0).with_settings(
        {"mesh": {"size": [60.0], "cells": [60]}, "flow.velocity": [1.0], "boundary.xmin.inflow": 1.0, "time.end": 30.0}
    )
    result = run(spec)
    # Backward Euler adds half as much dispersion again, which moves the profile by 0.05.
    np.testing.assert_allclose(nodal(result.mean)[1], expected, rtol=0, atol=0.005 if scheme == "sros2" else 0.06)
    assert result.summary["range"]["min"] >= 0
    assert result.summary["mass_budget"]["worst_relative_imbalance"] < 1e-7
    assert result.summary["corrections"]["unsettled"] == 0


def oblique(**settings):
    transport = {"dispersivity": [4.0, 0.04], "initial": "abs(x - 14) < 2 and abs(y - 26) < 2"}
    spec = case([40.0, 40.0], [40, 40], flow={"velocity": [0.7, -0.7]}, transport=transport, solver={})
    return spec.with_settings(
        {"time": {"end": 5.0, "steps": 5}} | {k.replace("_", "."): v for k, v in settings.items()}
    )


@pytest.mark.parametrize(
    "settings",
    [{}, {"solver_engine": "batched"}, {"time_scheme": "sers"}, {"transport_mass": "consistent"}],
    ids=str,
)
def test_an_undershoot_is_repaired_nearby_and_keeps_the_mass(settings):
    settings = settings | {"boundary_xmin_dirichlet": 0.0, "solver_rtol": 1e-10}
    plain, repaired = run(oblique(transport_nonnegative=False, **settings)), run(oblique(**settings))
    assert plain.summary["range"]["min"] < -1e-3
    assert "cannot take it below 0" in plain.summary["warnings"][-1]
    assert repaired.summary["range"]["min"] == 0
    assert repaired.summary["corrections"]["repaired"] == 5
    assert repaired.summary["mass_budget"]["worst_relative_imbalance"] < 1e-8
    (x, before), (_, after) = nodal(plain.mean), nodal(repaired.mean)
    np.testing.assert_allclose(x @ after / after.sum(), x @ before / before.sum(), rtol=0, atol=0.1)


@pytest.mark.parametrize("scheme", ["sros", "sros2"])
def test_both_engines_correct_alike(scheme):
    settings = {"time_scheme": scheme, "transport_reaction": "0.02*u/(1e-4 + u)", "noise_amplitude": "3*u"}
    settings |= {"ensemble_samples": 3, "solver_rtol": 1e-11}
    petsc, batched = (run(oblique(solver_engine=engine, **settings)) for engine in ("petsc", "batched"))
    np.testing.assert_allclose(batched.mean.x.array, petsc.mean.x.array, rtol=0, atol=1e-7)
    assert batched.summary["corrections"] == petsc.summary["corrections"]


@pytest.mark.parametrize("engine", ["petsc", "batched"])
def test_noise_takes_no_more_than_there_is(engine):
    """After one step u = max(1 + W, 0), with the mean Φ(1) + φ(1) = 1.0833."""
    spec = batch(0.0, 1, engine=engine).with_settings(
        {"time.end": 1.0, "noise": {"amplitude": "u", "covariance": "uniform"}, "ensemble.samples": 1000}
    )
    result = run(spec)
    assert result.summary["range"]["min"] == 0
    assert result.mean.x.array[0] == pytest.approx(1.0833, abs=3 * result.standard_error.x.array[0])
    assert result.summary["corrections"]["noise_limited"] == pytest.approx(158.7, abs=3 * 11.6)
    assert result.summary["mass_budget"]["noise"] == pytest.approx(result.summary["mass_budget"]["storage"])
    assert "raises the mean" in result.summary["warnings"][0]


@pytest.mark.parametrize("engine", ["petsc", "batched"])
def test_a_step_that_stays_non_negative_is_untouched(engine):
    spec = paper("noise.amplitude=0.3*u", "ensemble.samples=3", f"solver.engine={engine}")
    kept, plain = run(spec), run(spec.with_settings({"transport.nonnegative": False}))
    assert kept.summary["case"]["transport"]["nonnegative"]
    assert kept.summary["corrections"]["steps"] == 0
    np.testing.assert_array_equal(kept.mean.x.array, plain.mean.x.array)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"transport.initial": "x - 0.5"}, "initial value"),
        ({"boundary.xmin.dirichlet": "1 - t"}, "boundary"),
        ({"boundary.xmin.flux": -1.0, "transport.diffusion": 1.0}, "boundary"),
        ({"noise": {"amplitude": 3.0, "covariance": "uniform"}, "ensemble.samples": 8}, "noise.amplitude"),
    ],
)
def test_an_equation_that_goes_negative_is_left_to_do_so(settings, cause):
    spec = batch("0.1*u", 4).with_settings(settings)
    summary = run(spec).summary
    assert summary["range"]["min"] < -0.1
    assert summary["warnings"] == []
    with pytest.raises(sros.InputError, match=f"transport.nonnegative = True: .*{cause}"):
        run(spec.with_settings({"transport.nonnegative": True}))


def test_a_constant_rate_stops_at_zero_only_if_asked():
    np.testing.assert_allclose(run(batch(1.0, 7)).mean.x.array, -2)
    np.testing.assert_allclose(run(batch(1.0, 7, nonnegative=True)).mean.x.array, 0, rtol=0, atol=1e-9)


@pytest.mark.parametrize("ratio", [10, 100])
@pytest.mark.parametrize("engine", ["petsc", "batched"])
def test_spe10_with_anisotropic_dispersion(shared, ratio, engine):
    layer = {"file": shared / "fields/layer36_kxkykz.csv.gz", "shape": [60, 220], "column": 1}
    spec = case(
        [1200.0, 2200.0],
        [60, 220],
        flow={"permeability": layer, "pressure": {"ymin": 1.0, "ymax": 0.0}},
        transport={"porosity": 0.2, "dispersivity": [40.0, 40.0 / ratio]},
        boundary={"ymin": sros.Dirichlet(1.0)},
        time={"end": 1e6, "steps": 20},
        solver={"engine": engine},
    )
    summary = run(spec).summary
    assert summary["range"]["min"] == 0
    assert summary["corrections"]["repaired"] > 0
    assert summary["mass_budget"]["worst_relative_imbalance"] < 1e-7
