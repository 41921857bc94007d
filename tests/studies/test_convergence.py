"""Strong orders, and the study that measures them."""

import csv

import numpy as np
import pytest
from dolfinx import fem
from support import case, nodal, paper, run, summary
from ufl import dx

import sros_dolfinx as sros


def geometric(samples, **noise):
    """du = −0.3 u dt + 0.8 u dW at every node."""
    return case(
        [2.0],
        [1],
        transport={"reaction": "0.3*u", "initial": 1.5},
        noise={"amplitude": "0.8*u", "covariance": "uniform"} | noise,
        time={"end": 0.5, "steps": 32},
        ensemble={"samples": samples, "seed": 0},
        solver={"engine": "batched"},
    )


@pytest.mark.parametrize(("interpretation", "drift"), [("ito", -0.62), ("stratonovich", -0.3)])
def test_geometric_brownian_motion_against_its_exact_path(interpretation, drift):
    study = sros.converge(
        geometric(400, interpretation=interpretation),
        steps=[8, 32, 128],
        exact=f"1.5*exp({drift}*t + 0.8*W)",
        schemes=["sros", "sros-milstein"],
        quiet=True,
    )
    for name, order in (("sros", 0.5), ("sros-milstein", 1.0)):
        entry = study.schemes[name]
        assert entry["order"] == pytest.approx(order, abs=0.12)
        assert entry["order_interval"][0] < entry["order"] < entry["order_interval"][1]
        assert entry["error"][-1] < 0.05


@pytest.mark.parametrize(("interpretation", "rate"), [("ito", -0.3), ("stratonovich", 0.02)])
def test_the_mean_follows_the_interpretation(interpretation, rate):
    result = run(geometric(2000, interpretation=interpretation))
    error = result.standard_error.x.array[0]
    assert result.mean.x.array[0] == pytest.approx(1.5 * np.exp(rate * 0.5), abs=4 * error)
    assert error < 0.025  # the two means are 0.22 apart


def test_additive_noise_gives_order_one_for_every_scheme():
    spec = case(
        [1.5],
        [12],
        transport={"diffusion": 0.05, "reaction": "2*sin(u)", "initial": "cos(x)"},
        noise={"amplitude": 0.6, "modes": 4},
        ensemble={"samples": 16, "seed": 0},
    )
    schemes = ["sros", "sers", "linear-implicit"]
    study = sros.converge(spec, steps=[8, 16, 32], reference=512, schemes=schemes, quiet=True)
    assert [study.schemes[name]["order"] for name in schemes] == pytest.approx([1, 1, 1], abs=0.15)


def test_a_studys_error_is_that_between_two_runs():
    spec = paper(
        "ensemble.samples=1", "mesh.cells=[9,1]", "flow=none", "noise.modes=[5,1]", "transport.mass=consistent"
    )
    coarse, fine = (run(spec.with_settings({"time.steps": steps})).mean for steps in (4, 64))
    coarse.x.array[:] -= fine.x.array
    expected = np.sqrt(fem.assemble_scalar(fem.form(coarse**2 * dx)))
    assert sros.converge(spec, steps=[4], reference=64, quiet=True).schemes["sros"]["error"] == pytest.approx(
        [expected]
    )


@pytest.mark.parametrize(
    ("noise", "order"),
    [({"modes": 4}, 2), ({"covariance": "matern", "length": 0.5, "smoothness": 4}, 2), ({"covariance": "white"}, 0.5)],
)
def test_meshes_share_a_path_in_a_space_study(noise, order):
    spec = case([1.5], [4], transport={"diffusion": 0.002}, noise=noise, ensemble={"samples": 8, "seed": 0})
    if order < 1:  # white noise shows its order once the step resolves the finest mesh's diffusion
        spec = spec.with_settings({"transport.diffusion": 0.1, "time.steps": 2048, "time.end": 0.25})
    study = sros.converge(spec.with_settings(["solver.engine=batched"]), cells=[8, 16, 32], reference=256, quiet=True)
    assert study.schemes["sros"]["h"] == pytest.approx([1.5 / 8, 1.5 / 16, 1.5 / 32])
    assert study.schemes["sros"]["order"] == pytest.approx(order, abs=0.2)


def test_an_unstable_level_is_reported_and_the_study_goes_on(tmp_path):
    spec = case(
        transport={"reaction": "100*(u - cos(t))", "initial": 2.0, "nonnegative": False}, time={"end": 1.0, "steps": 1}
    )
    study = sros.converge(spec, tmp_path, steps=[8, 16, 64, 128], reference=512, schemes=["linear-implicit", "sros"])
    written = summary(tmp_path, "convergence.json")
    euler = written["schemes"]["linear-implicit"]
    assert study.status == 0
    assert euler["unstable"] == [True, True, False, False]
    assert euler["error"][:2] == [None, None]
    assert not any(written["schemes"]["sros"]["unstable"])
    assert any("128 is too near the reference" in text for text in written["warnings"])
    with (tmp_path / "convergence.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["unstable"] * 2 + ["ok"] * 6
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {"error.png", "cost.png"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": [16, 24], "reference": 64}, "24 does not divide reference = 64"),
        ({"cells": [8], "reference": 8}, "8 does not divide"),
        ({"steps": [4]}, "either a reference or an exact"),
        ({"steps": [4], "reference": 8, "schemes": ["sross"]}, "Did you mean sros"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(tmp_path, arguments, message):
    with pytest.raises(sros.InputError, match=message):
        sros.converge(paper(), tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_a_schemes_name_stays_text(tmp_path):
    class Odd(sros.Scheme):
        name = '=1+1,"$x^$"'

        def step(self, t, u, dw):
            return u * (1 - self.system.dt)

    spec = case(transport={"initial": 1.0}, time={"end": 1.0, "steps": 1, "scheme": Odd})
    sros.converge(spec, tmp_path, steps=[2, 4], exact="exp(-t)", quiet=True)
    with (tmp_path / "convergence.csv").open() as file:
        assert next(csv.DictReader(file))["scheme"] == "'" + Odd.name
    result = run(spec.with_settings({"time.steps": 2}))
    assert result.summary["mass_budget"] is None
    np.testing.assert_allclose(nodal(result.mean)[1], 0.25)
