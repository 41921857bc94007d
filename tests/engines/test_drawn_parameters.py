"""Samples with parameters, against closed forms and against cases that have the same numbers typed in."""

import json
import re

import numpy as np
import pytest
from support import case, cli, nodal, problem, run, summary

import sros_dolfinx as sros
from sros_dolfinx.engines.petsc import engine
from sros_dolfinx.space import medium
from sros_dolfinx.space.flow.darcy import Darcy

DRAWN = {"k": {"uniform": [0.5, 1.5]}}
SITE = {
    "flow": {"pressure": {"xmin": 1.0, "xmax": 0.0}},
    "transport": {"diffusion": 0.02, "porosity": 0.4, "initial": "x/4", "advection": "sharp"},
    "boundary": {"xmin": {"inflow": 1.0}},
    "wells": {"w": {"at": [1.2, 0.7], "rate": -0.1}},
    "time": {"end": 0.5, "steps": 4, "scheme": "sros2"},
    "quantities": {"pumped": {"well": "w", "take": "max"}, "left": {"mass": "everywhere"}, "out": {"boundary": "xmax"}},
}
NETWORK = {"species": {"a": {}, "b": {}}, "reactions": [{"rate": "a", "change": {"a": -1, "b": 1}}]}
NETWORK |= {f"quantities.{name}.species": "b" for name in SITE["quantities"]}
USES = {
    "reaction": {"transport.reaction": "k*u^2*(t < 0.2*k)"},
    "sink": {"transport.reaction": "4*(k - 1)", "transport.initial": 0.0, "transport.advection": "hybrid"},
    "initial": {"transport.initial": "k - x"},
    "medium": {"transport.porosity": "0.3*k", "transport.dispersivity": ["0.1*k", 0.01], "mesh.thickness": "k"},
    "random field": {"flow.permeability": {"lognormal": {"length": "k", "geometric_mean": "2*k", "per_sample": True}}},
    "pressure": {"flow.pressure.xmin": {"times": [0, "0.2*k"], "values": ["k", "2*k"]}},
    "inflow": {"boundary.xmin.inflow": "3*k"},
    "robin": {"boundary.ymin": {"robin": ["k", "k*t - 1"]}},
    "injection": {"wells.w.rate": "k - 1", "wells.w.concentration": "5*k"},
    "well's place": {"wells.w.at": ["k", 0.7]},
    "river": {"rivers.r": {"boundary": "ymax", "stage": "k", "conductance": "k", "concentration": "k"}},
    "held point": {"sources.s": {"at": ["k", "1.9 - k"], "hold": "k"}},
    "noise": {"noise": {"amplitude": "0.3*k*u", "covariance": "matern", "length": "k", "variance": "k"}},
    "isotherm": {"transport.sorption": "k*u^0.7", "time.scheme": "sros"},
    "network": NETWORK | {"reactions.0.rate": "k*a", "reactions.0.change.b": "k", "species.b.retardation": "1 + k"},
}


def typed_in(settings, k):
    """The settings with a number wherever they name k."""
    if isinstance(settings, dict):
        return {key: typed_in(value, k) for key, value in settings.items()}
    if isinstance(settings, list):
        return [typed_in(value, k) for value in settings]
    if not isinstance(settings, str) or not re.search(r"\bk\b", settings):
        return settings
    text = re.sub(r"\bk\b", repr(k), settings)
    return text if re.search("[a-z]", text) else eval(text)


def final(result):
    return np.array([function.x.array for name, function in result.frame(-1).items() if name.endswith("mean")])


@pytest.mark.parametrize("use", USES)
def test_a_sample_is_the_case_with_its_draw_typed_in(use):
    spec = case(parameters=DRAWN, **SITE).with_settings(USES[use])
    values = [spec.draws(sample)["k"] for sample in range(20)]
    sample = int(np.argmax(np.abs(np.array(values) - values[0])))
    assert (values[sample] - 1) * (values[0] - 1) < 0  # so sample 0 has other signs, bounds and switches
    drawn = run(spec, sample=sample)
    plain = run(case(**SITE).with_settings(typed_in(USES[use], values[sample])), sample=sample)
    np.testing.assert_allclose(final(drawn), final(plain), rtol=0, atol=1e-9)
    assert drawn.summary["corrections"] == plain.summary["corrections"]
    for name, quantity in plain.summary["quantities"].items():
        assert drawn.summary["quantities"][name]["mean"] == pytest.approx(quantity["mean"], rel=0, abs=1e-9)
    for name in (name for name in plain.wells if name.endswith("mean")):
        np.testing.assert_allclose(drawn.wells[name], plain.wells[name], rtol=0, atol=1e-9)


@pytest.mark.parametrize("scheme", ["sros2", "sers"])
def test_a_drawn_decay_has_its_closed_form_and_repeats_no_set_up(scheme, monkeypatch):
    calls = []
    for owner, name in ((Darcy, "solve"), (medium, "assemble"), (engine, "LinearSolver")):
        own = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, own=own, name=name: calls.append(name) or own(*given))
    tables = {"flow": SITE["flow"], "transport": {"reaction": "k*u", "initial": 2.0}}
    spec = case(parameters=DRAWN, time={"end": 1, "steps": 40, "scheme": scheme}, **tables)
    result = run(spec.with_settings({"ensemble.samples": 5}))
    exact = 2 * np.exp([-spec.draws(sample)["k"] for sample in range(5)])
    np.testing.assert_allclose(result.mean.x.array, exact.mean(), rtol=1e-4)
    np.testing.assert_allclose(result.variance.x.array, exact.var(ddof=1), rtol=1e-3)
    assert sorted(calls) == ["LinearSolver", "assemble", "solve"]


def test_a_field_parameter_acts_in_reactions_noise_cells_and_boundaries():
    mesh = {"size": [2.0], "cells": [8], "regions": {"silt": "x > half"}}
    parameters = {"half": 1.0, **DRAWN, "rate": {"regions": {"everywhere": "k", "silt": 0.25}}}
    tables = {"parameters": parameters, "mesh": mesh, "time": {"end": 1, "steps": 40, "scheme": "sros2"}}
    spec = case(transport={"reaction": "rate*u", "initial": 1}, boundary={"xmax": {"dirichlet": "rate*t"}}, **tables)
    k, (x, u) = spec.draws(2)["k"], nodal(run(spec, sample=2).mean)
    rates = np.select([x[0] < 1, x[0] > 1], [k, 0.25], (k + 0.25) / 2)
    np.testing.assert_allclose(u, np.r_[np.exp(-rates[:-1]), 0.25], rtol=1e-4)

    tables["time"] = {"end": 1, "steps": 2}
    noise = {"covariance": "uniform"}
    plain, scaled = (run(case(noise=noise | {"amplitude": b}, **tables), sample=2) for b in (1.0, "rate"))
    np.testing.assert_allclose(nodal(scaled.mean)[1], rates * nodal(plain.mean)[1], rtol=1e-10)

    darcy = problem(case(flow={"permeability": "2*rate", "pressure": {"xmin": 1, "xmax": 0}}, **tables))
    velocity = darcy.realisation(2).operators[0].flow.velocity
    np.testing.assert_allclose(velocity, 2 / (1 / k + 1 / 0.25), rtol=1e-8)

    def consistent(reaction):
        return final(run(case(transport={"reaction": reaction, "initial": 1, "mass": "consistent"}, **tables)))

    np.testing.assert_allclose(consistent("rate*u"), consistent("where(x > 1, 0.25, k)*u"), rtol=1e-10)


def test_a_field_parameter_is_found_at_any_part_of_a_large_mesh():
    mesh = {"size": [1.0], "cells": [3000], "regions": {"silt": "x > 0.5"}}
    tables = {"mesh": mesh, "time": {"end": 1, "steps": 4}}
    laws = {"reaction": "K*(1 + t)*u^0.5", "sorption": "K*u^0.7", "initial": "x"}
    by_field = run(case(parameters={"K": {"regions": {"everywhere": 1, "silt": 3}}}, transport=laws, **tables))
    steps = "where(abs(x - 0.5) < 1e-9, 2, where(x > 0.5, 3, 1))"
    by_formula = run(case(transport={key: law.replace("K", steps) for key, law in laws.items()}, **tables))
    np.testing.assert_allclose(final(by_field), final(by_formula), rtol=0, atol=1e-9)


def test_a_random_field_parameter_is_one_field_wherever_it_is_used():
    field = {"gaussian": {"length": 0.5, "per_sample": True}}
    spec = case(parameters={"g": field}, transport={"initial": "g", "reaction": "g"}, time={"end": 0.25, "steps": 1})
    starts = [run(spec, sample=sample).frame(0)["mean"].x.array for sample in (0, 1)]
    assert np.abs(starts[0] - starts[1]).max() > 0.5
    np.testing.assert_allclose(run(spec, sample=1).mean.x.array, 0.75 * starts[1], rtol=0, atol=1e-10)


def test_a_grid_takes_a_drawn_scale_and_leaves_out_cells_through_a_parameter(tmp_path):
    np.save(tmp_path / "k.npy", np.array([[2.0, 2.0], [np.nan, np.nan]]))
    grid, pressure = {"file": str(tmp_path / "k.npy"), "scale": "k"}, {"xmin": 1, "xmax": 0}
    for parameters, permeability in ((DRAWN, grid), (DRAWN | {"grid": grid}, "grid")):
        built = problem(case(parameters=parameters, flow={"permeability": permeability, "pressure": pressure}))
        assert built.left_out == 24
        velocity = built.realisation(3).operators[0].flow.velocity
        np.testing.assert_allclose(velocity[:, 0], built.parameters(3)["k"], rtol=1e-8)


@pytest.mark.parametrize(
    ("transport", "cause"),
    [({"porosity": "k"}, "transport.porosity"), ({"sorption": "k*u"}, "transport.sorption")],
)
def test_a_draw_that_breaks_a_rule_fails_its_sample_even_the_first(transport, cause):
    spec = case(parameters={"k": {"normal": [0.1, 0.1]}}, transport=transport | {"initial": 1})
    spec = spec.with_settings({"quantities.left.mass": "everywhere"})
    seed = next(seed for seed in range(99) if spec.with_settings({"ensemble.seed": seed}).draws(0)["k"] < 0)
    spec = spec.with_settings({"ensemble.seed": seed, "ensemble.samples": 12})
    report = run(spec, check=True).summary
    failed = report["samples"]["failed"]
    assert [one["sample"] for one in failed] == [sample for sample in range(12) if spec.draws(sample)["k"] < 0]
    assert all(cause in one["cause"] and "k = -0.0" in one["cause"] for one in failed[:1])
    assert any("samples failed" in warning for warning in report["warnings"])
    assert sros.converge(spec, steps=[1, 2], reference=4, quiet=True).summary["samples"]["failed"] == failed


def test_other_samples_are_not_held_to_the_range_of_the_first():
    tables = {"transport": {"reaction": "9*u*(u - k)", "initial": 0.2}, "time": {"end": 1, "steps": 100}}
    report = run(case(parameters=DRAWN, ensemble={"seed": 0, "samples": 6}, **tables)).summary
    assert report["warnings"] == []


def test_a_study_takes_an_exact_solution_with_each_samples_draws():
    noise = {"amplitude": "s*u", "covariance": "uniform", "variance": "v"}
    parameters = DRAWN | {"s": 0.3, "v": {"uniform": [0.5, 2.0]}}
    tables = {"transport": {"reaction": "k*u", "initial": 1}, "noise": noise, "ensemble": {"seed": 0, "samples": 4}}
    spec = case(size=[1.0], cells=[1], parameters=parameters, **tables)
    exact = "exp(-(k + v*s^2/2)*t + s*w)"
    study = sros.converge(spec, steps=[8, 64], exact=exact, schemes=["sros-milstein"], quiet=True)
    coarse, fine = study.schemes["sros-milstein"]["error"]
    assert fine < coarse / 5 and fine < 2e-3
    with pytest.raises(sros.InputError, match=r'exact = "exp[(]-kk[)]": the name kk is not known'):
        sros.converge(spec, steps=[8, 64], exact="exp(-kk)", quiet=True)


def test_a_resume_on_two_ranks_gives_the_same_samples_and_another_value_is_another_case(tmp_path):
    path, out = tmp_path / "case.toml", tmp_path / "out"
    path.write_text(
        "parameters = { k = { uniform = [0.5, 1.5] }, c = 2.0 }\nmesh = { size = [1.0], cells = [2] }\n"
        'transport = { reaction = "k*u", initial = "c" }\ntime = { end = 1.0, tolerance = 0.1 }\n'
        "ensemble = { seed = 4, samples = 2 }\noutput = { figures = false }\n"
    )
    sros.run(path, out, quiet=True)
    assert cli("run", path, "--out", out, "--set", "ensemble.samples=6", ranks=2).returncode == 0
    whole = sros.run(sros.load_case(path, ["ensemble.samples=6"]), quiet=True).summary
    assert summary(out)["samples"]["resumed"] == 2
    assert summary(out)["standard_error"] == pytest.approx(whole["standard_error"], rel=1e-12)
    assert json.dumps(summary(out)["case"]["parameters"]) == '{"k": {"uniform": [0.5, 1.5]}, "c": 2.0}'
    with pytest.raises(sros.InputError, match=r"parameters.c was 2.0 and is 3.0"):
        sros.run(sros.load_case(path, ["parameters.c=3.0", "ensemble.samples=6"]), out, quiet=True)
