"""The batched engine against PETSc, and the independence of its lanes."""

import numpy as np
import pytest
from support import ROOT, case, paper, problem, run

import sros_dolfinx as sros
from sros_dolfinx.engines.batched import engine as batched
from sros_dolfinx.engines.integrator import Integrator
from sros_dolfinx.engines.trajectory import Watch
from sros_dolfinx.model.expressions.operations import FUNCTIONS
from sros_dolfinx.noise.wiener import make_covariance

CASES = {
    "paper": paper("mesh.cells=[40,24]"),
    "stiff": paper("transport.reaction=1e5*u^3", "noise.amplitude=0.3", "transport.valid_range=none"),
    "nearly steady": paper("transport.diffusion=1e4"),
    "tiny values": paper("boundary.xmin.dirichlet=1e-30"),
    "3D": paper("mesh.size=[2,1,0.5]", "mesh.cells=[8,5,4]", "transport.diffusion=0.05", "boundary.zmax.robin=[2,'t']"),
    "unstructured": sros.load_case(ROOT / "sros_dolfinx/examples/obstacle.toml", ["time.steps=10"]),
}


def both(spec):
    return [run(spec.with_settings({"solver.engine": engine})) for engine in ("petsc", "batched")]


@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_petsc(name):
    petsc, ours = both(CASES[name].with_settings({"ensemble.samples": 11, "solver.rtol": 1e-11}))
    for field in ("mean", "variance"):
        expected = getattr(petsc, field).x.array
        scale = np.abs(petsc.mean.x.array).max() ** (1 + (field == "variance"))
        np.testing.assert_allclose(getattr(ours, field).x.array, expected, rtol=0, atol=1e-8 * scale)
    assert ours.summary["solver"]["retries"] == 0


def test_every_function_compiles_to_what_numpy_gives():
    calls = [f"{name}({', '.join(['0.2 + 0.3*u', 'x + 0.1', 'y'][: op.arity])})" for name, op in FUNCTIONS.items()]
    tests = "(u - 1) % 0.3 + (u < x or not y >= t) + (u > 0.5 and u <= y) + (x == 0) - (y != 0)"
    petsc, ours = both(
        case(transport={"reaction": f"0.05*({' + '.join(calls)} + {tests})", "initial": "0.31*x + 0.27*y"})
    )
    np.testing.assert_allclose(ours.mean.x.array, petsc.mean.x.array, rtol=0, atol=1e-11)


def test_a_lane_does_not_depend_on_its_neighbours():
    """Among these samples some are stiff enough for an ILU of their own, and some fail."""
    settings = ["transport.reaction=3*u^3", "noise.amplitude=1.0", "transport.valid_range=[-1.0,9]"]
    spec = paper("solver.engine=batched", *settings)
    built = problem(spec)
    with Integrator(built, make_covariance(spec, built.domain), "sros", 8) as integrator:

        def paths(samples):
            return integrator.run(samples, Watch(np.array([8])), lambda _: None)

        together = paths(range(8)) + paths(range(8, 16))
        assert 0 < sum(bool(path.failure) for path in together) < 16
        for path in together:
            (alone,) = paths([path.sample])
            assert alone.failure == path.failure
            assert path.failure or np.array_equal(alone.frames, path.frames)


def test_a_lane_that_does_not_converge_goes_to_petsc(monkeypatch):
    monkeypatch.setattr(batched, "MAX_ITERATIONS", 1)
    petsc, ours = both(paper("ensemble.samples=3", "solver.rtol=1e-12"))
    assert ours.summary["solver"]["retries"] == 24
    np.testing.assert_allclose(ours.mean.x.array, petsc.mean.x.array, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"transport.mass": "consistent"}, "lumped"),
        ({"time.scheme": "sers"}, "sers"),
        ({"transport.reaction": np.sin}, "Python function"),
        ({"solver.petsc_options": {"pc_type": "lu"}}, "petsc_options"),
    ],
)
def test_it_refuses_what_it_cannot_run(settings, reason):
    with pytest.raises(sros.InputError, match=f'solver.engine = "batched".*{reason}'):
        run(paper("solver.engine=batched").with_settings(settings))


def test_a_long_petsc_run_suggests_it(monkeypatch, capsys):
    monkeypatch.setattr("sros_dolfinx.commands.run._LONG_RUN", 0.0)
    for mass, suggested in (("lumped", True), ("consistent", False)):
        sros.run(paper("ensemble.samples=8", f"transport.mass={mass}"))
        assert ("solver.engine=batched" in capsys.readouterr().out) == suggested
