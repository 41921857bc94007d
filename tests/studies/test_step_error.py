"""The estimate of the step error, the choice of steps, and the warnings of a run that says nothing."""

import numpy as np
import pytest
from support import case, paper, run

import sros_dolfinx as sros
from sros_dolfinx.studies.step_error import Pilot


def decay(**time):
    return case([1.0], [2], transport={"reaction": "2*u", "initial": 3.0}, time={"end": 1.0} | time)


def error_of(result):
    return abs(result.mean.x.array[0] / (3 * np.exp(-2)) - 1)


@pytest.mark.parametrize(("scheme", "steps"), [("sros", 20), ("sros", 75), ("sros2", 10)])
def test_the_estimate_is_the_error(scheme, steps):
    result = run(decay(steps=steps, scheme=scheme), check=True)
    assert result.summary["step_error"] == pytest.approx(error_of(result), rel=0.1)
    assert bool(result.summary["warnings"]) == (error_of(result) > 0.05)
    assert result.summary["timing"]["check"] > 0


def test_a_front_that_travels_too_far_is_warned_of():
    wave = {"diffusion": 1.0, "reaction": "-u*(1 - u)", "initial": "1/(1 + exp((x - 20)/sqrt(6)))^2"}
    spec = case([150.0], [300], transport=wave, time={"end": 30.0, "steps": 40})
    assert "time step causes" in run(spec, check=True).summary["warnings"][0]
    chosen = run(spec.with_settings({"time": {"end": 30.0, "tolerance": 0.02, "scheme": "sros2"}})).summary
    assert chosen["mass_budget"]["storage"] == pytest.approx(30 * 5 / 6**0.5, rel=0.01)


@pytest.mark.parametrize("engine", ["petsc", "batched"])
def test_the_check_changes_no_result_and_runs_one_path_once(tmp_path, monkeypatch, engine):
    spec, taken, paths = paper("ensemble.samples=3", f"solver.engine={engine}"), [], Pilot.paths
    monkeypatch.setattr(Pilot, "paths", lambda self, *given: taken.append(given[:2]) or paths(self, *given))
    checked, plain = run(spec, tmp_path, check=True), run(spec)
    np.testing.assert_array_equal(checked.mean.x.array, plain.mean.x.array)
    assert plain.summary["step_error"] is None
    resumed = run(spec.with_settings({"ensemble.samples": 4}), tmp_path, check=True)
    assert resumed.summary["step_error"] == checked.summary["step_error"]
    assert taken == [([0], 16)]


@pytest.mark.parametrize("scheme", ["sros", "sros2"])
def test_a_tolerance_chooses_enough_steps_and_a_resume_keeps_them(tmp_path, monkeypatch, scheme):
    spec = decay(tolerance=1e-3, scheme=scheme)
    result = run(spec, tmp_path)
    assert 1e-4 < error_of(result) < 1e-3
    monkeypatch.delattr(Pilot, "choose_steps")
    again = run(spec, tmp_path).summary
    assert again["samples"]["resumed"] == 1
    assert again["case"]["time"]["steps"] == again["time"]["steps"] == result.summary["time"]["steps"]


def test_a_tolerance_works_in_check_and_converge():
    spec = decay(tolerance=0.01, scheme="sros2")
    assert sros.check(spec, quiet=True)["dt"] == 1 / 16
    assert sros.converge(spec, steps=[8, 16], exact="3*exp(-2*t)", quiet=True).schemes["sros2"]["order"] > 1.9


@pytest.mark.parametrize(
    ("time", "message"),
    [({}, "time.steps is missing"), ({"steps": 4, "tolerance": 0.1}, "Remove one"), ({"tolerance": 1e-9}, "a million")],
)
def test_steps_that_cannot_be_chosen_are_refused(time, message):
    with pytest.raises(sros.InputError, match=message):
        run(decay(**time))


def test_check_says_what_smears_and_what_to_set():
    """At Péclet 10, upwinding adds 4 times the dispersion, and a step at Courant 0.5 adds 2.5 times."""
    column = {"flow": {"velocity": 0.25}, "boundary": {"xmin": {"inflow": 1.0}}, "time": {"end": 100.0, "steps": 200}}
    spec = case([200.0], [200], transport={"porosity": 0.25, "dispersivity": 0.1}, **column)
    mesh, step = sros.check(spec, quiet=True)["warnings"]
    assert all(words in mesh for words in ("4 times", '"sharp"'))
    assert all(words in step for words in ("2.5 times", '"sros2"'))
    mended = spec.with_settings({"time.scheme": "sros2", "transport.advection": "sharp"})
    assert sros.check(mended, quiet=True)["warnings"] == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ensemble.samples": 3}, "Nothing in this case is random"),
        ({"ensemble.samples": 3, "noise.amplitude": 0.0}, "Nothing in this case is random"),
        ({"transport.initial": 0.0}, "u is 0 everywhere"),
        ({"transport.reaction": "-20*(1 - u)/(1.1 - u)", "transport.initial": 0.1}, "cannot take it above"),
    ],
)
def test_a_run_that_says_nothing_or_nonsense_is_warned_of(settings, message):
    assert message in run(decay(steps=2).with_settings(settings)).summary["warnings"][0]


@pytest.mark.parametrize(
    ("reaction", "end", "exponent"),
    [("1e-4*(1 - cos(2*pi*t/365))*u", 32 * 365.0, -1e-4 * 32 * 365), ("where(101 < t < 102, 3, 0)*u", 200.0, -3)],
)
def test_changes_that_both_pilots_would_pass_over_are_found(reaction, end, exponent):
    spec = decay(end=end, steps=16, scheme="sros2").with_settings({"transport.reaction": reaction})
    assert "does not follow it" in run(spec).summary["warnings"][0]
    chosen = run(spec.with_settings({"time.steps": None, "time.tolerance": 0.02}))
    assert chosen.mean.x.array[0] == pytest.approx(3 * np.exp(exponent), rel=0.03)
    assert chosen.summary["warnings"] == []


def test_a_seasonal_boundary_value_that_the_step_passes_over_is_found():
    spec = decay(end=30 * 365.0, steps=16).with_settings({"boundary.xmin.dirichlet": "1 + sin(2*pi*t/365)"})
    assert "rises and falls within a step" in run(spec).summary["warnings"][0]
    assert run(spec.with_settings({"time.steps": 360})).summary["warnings"] == []


def test_a_large_background_does_not_hide_the_step_error():
    def error(level):
        column = {"flow": {"velocity": 1.0}, "boundary": {"xmin": {"inflow": level + 5}}}
        spec = case([20.0], [40], transport={"dispersivity": 0.5, "initial": level}, **column)
        return run(spec.with_settings({"time": {"end": 10.0, "steps": 8}}), check=True).summary["step_error"]

    assert error(283.0) == pytest.approx(error(0.0), rel=1e-4)
