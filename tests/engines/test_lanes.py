"""The batched engine with a medium, parameters or a network in each lane, against PETSc."""

import numpy as np
import pytest
from support import case, problem, run

import sros_dolfinx as sros
from sros_dolfinx.engines.integrator import Integrator
from sros_dolfinx.engines.trajectory import Watch
from sros_dolfinx.noise.wiener import make_covariance

AQUIFER = case(
    size=(900.0, 500.0),
    cells=(18, 10),
    flow={
        "permeability": sros.LogNormal(length=150.0, geometric_mean=8.0, per_sample=True),
        "pressure": {"xmin": 12.0, "xmax": 10.0},
    },
    transport={"porosity": 0.25, "dispersivity": [20.0, 2.0], "initial": "3e-6*exp(-((x-200)^2 + (y-250)^2)/5e3)"},
    boundary={"xmin": sros.Dirichlet(0.0)},
    wells={"w": {"at": [600.0, 260.0], "rate": -3.0}},
    time={"end": 4000.0, "steps": 6},
    ensemble={"samples": 10, "seed": 0},
    quantities={"pumped": {"well": "w", "take": "max"}, "out": {"boundary": "xmax"}},
)
BACKGROUND = {"transport.initial": f"1e-6 + {AQUIFER.transport.initial}", "boundary.xmin": {"dirichlet": 1e-6}}
SHARP = {"time.scheme": "sros2", "transport.advection": "sharp"}
CHAIN = {
    "species": {"a": {"retardation": 2.0}, "b": {"initial": 0.0}, "c": {"initial": 0.0, "mobile": False}},
    "reactions": [
        {"rate": "1e-3*a", "change": {"a": -1, "b": 0.7}},
        {"rate": "2e-3*(b - 0.3*c)", "change": {"b": -1, "c": 1}},
    ],
    "quantities.pumped.species": "b",
    "quantities.out.species": "b",
}
DRAWS = {
    "parameters": {"k": {"uniform": [0.5, 1.5]}, "zone": "k*x/900"},
    "transport.porosity": "0.25*k",
    "transport.reaction": "300*zone*u^2",
    "boundary.xmin": {"dirichlet": "1e-6*k*(1 + t/4000)"},
    "wells.w": {"at": ["500*k", 260.0], "rate": {"times": [0, 1500], "values": ["-3*k", -1]}},
    "noise": {"amplitude": "3e-3*k*u", "covariance": "matern", "length": "200*k"},
}
CASES = {
    "a medium": {"transport.reaction": "1e-4*u"},
    "a medium, sharp": SHARP,
    "draws": DRAWS,
    "draws in the reaction alone": BACKGROUND
    | {
        "flow.permeability": 8.0,
        "parameters.k": {"uniform": [0.5, 1.5]},
        "transport.reaction": "1e-9*k*(u/1e-6)^k",
    },
    "a network": CHAIN
    | {"transport.dispersivity": [60.0, 0.5], "sources.s": {"at": [400.0, 300.0], "hold": {"a": 1e-6}}},
    "a nonlinear network": CHAIN | BACKGROUND | {"reactions.0.rate": "4e-10*a/(1e-6 + a)*(1 + 1e5*b)"},
    "a noisy network, sharp": CHAIN
    | SHARP
    | {
        "flow.permeability": 8.0,
        "noise": {"amplitude": {"a": "2e-3*a", "b": "1e-3*b"}, "covariance": "matern", "length": 200.0},
    },
}


def frames(result):
    return {name: function.x.array for name, function in result.frame(-1).items()}


@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_petsc(name):
    spec = AQUIFER.with_settings(CASES[name])
    petsc, batched = (run(spec.with_settings({"solver.engine": engine})) for engine in ("petsc", "batched"))
    assert batched.summary["solver"]["retries"] == 0
    assert batched.summary["corrections"]["relinearised"] <= 10  # of 60 steps, so the kernel took most
    for key, expected in frames(petsc).items():
        assert expected.max() > 0
        np.testing.assert_allclose(frames(batched)[key], expected, rtol=0, atol=1e-8 * expected.max())
    for key, expected in petsc.summary["quantities"].items():
        found, size = batched.summary["quantities"][key], abs(expected["mean"])
        for statistic in ("mean", "standard_error"):
            assert found[statistic] == pytest.approx(expected[statistic], rel=0, abs=1e-7 * size)
    expected, found = (flat(one.summary["mass_budget"]) for one in (petsc, batched))
    masses = [key for key in expected if "relative" not in key]
    assert {key: found[key] for key in masses} == pytest.approx({key: expected[key] for key in masses}, abs=1e-10)


def flat(table, prefix=""):
    found = {}
    for key, value in table.items():
        found |= flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return found


@pytest.mark.parametrize("name", ["draws", "a network"])
def test_a_lane_does_not_depend_on_its_neighbours_or_on_earlier_batches(name):
    spec = AQUIFER.with_settings(CASES[name] | {"solver.engine": "batched"})
    built = problem(spec)
    with Integrator(built, make_covariance(spec, built.domain), "sros", 6) as integrator:
        batches = range(8), [5, 11, 2], [7]
        first, *later = (integrator.run(samples, Watch(np.array([6])), lambda _: None) for samples in batches)
    assert not np.array_equal(first[5].frames, first[2].frames)
    for path in (later[0][0], later[0][2], later[1][0]):
        np.testing.assert_array_equal(path.frames, first[path.sample].frames)


def test_each_lane_decays_at_its_own_rate():
    spec = case(
        parameters={"k": {"uniform": [0.5, 1.5]}, "rate": "k*x"},
        transport={"reaction": "rate*u", "initial": 1},
        ensemble={"samples": 11, "seed": 0},
        solver={"engine": "batched", "rtol": 1e-12},
    )
    built, mean = problem(spec), run(spec).mean
    rates = np.array([built.parameters(sample)["k"] for sample in range(11)])
    x = mean.function_space.tabulate_dof_coordinates()[:, 0]
    np.testing.assert_allclose(mean.x.array, np.mean(1 / (1 + 0.5 * np.outer(rates, x)), axis=0), rtol=1e-9)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"transport.sorption": "0.1*u^0.7"}, "isotherm"),
        ({"wells.w.rate": {"times": [0, "1500*k"], "values": [-3, -1]}}, r"draws its own wells.w.rate.times"),
        ({"sources.s": {"at": ["300*k", 100.0], "hold": 1e-6}}, r"draws its own sources.s.at"),
    ],
)
def test_it_refuses_lanes_that_cannot_step_together(settings, reason):
    spec = AQUIFER.with_settings({"parameters.k": {"uniform": [0.5, 1.5]}, "solver.engine": "batched"} | settings)
    with pytest.raises(sros.InputError, match=f'solver.engine = "batched".*{reason}'):
        run(spec)


def test_a_drawn_rate_may_leave_its_schedule_unchanged():
    well = {"times": [1500], "values": ["-3*(k > 1)"]}
    spec = AQUIFER.with_settings({"parameters.k": {"uniform": [0.5, 1.5]}, "wells.w.rate": well})
    assert len({spec.draws(sample)["k"] > 1 for sample in range(8)}) == 2
    petsc, batched = (
        run(spec.with_settings({"solver.engine": engine})).mean.x.array for engine in ("petsc", "batched")
    )
    np.testing.assert_allclose(batched, petsc, rtol=0, atol=1e-8 * petsc.max())
