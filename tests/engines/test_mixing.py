"""Zones that mix far faster than a step, at the default tolerance."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from support import case, problem, run


def pond(diffusion, engine):
    return case(
        size=(100.0, 40.0),
        cells=(40, 20),
        flow={"velocity": [1e-7, 0.0]},
        transport={
            "porosity": 0.2,
            "diffusion": f"where(30 < x < 70 and 10 < y < 30, {diffusion}, 1e-6)",
            "initial": "exp(-((x - 50)/15)^2)",
        },
        boundary={"xmin": {"inflow": 0.0}},
        time={"end": 1e8, "steps": 10},
        solver={"engine": engine},
    )


@pytest.mark.parametrize("engine", ["petsc", "batched"])
@pytest.mark.parametrize("diffusion", [1e-3, 1.0, 100.0])
def test_a_pond_has_the_level_that_a_direct_solver_gives(diffusion, engine):
    spec = pond(diffusion, engine)
    built, result = problem(spec), run(spec)
    mass, u = built.operators.mass, built.first.state[0]
    for _ in range(10):
        u = spsolve((mass + 1e7 * built.operators.stiffness).tocsc(), mass @ u)
    np.testing.assert_allclose(result.mean.x.array[built.domain.dofs], u, rtol=0, atol=1e-5)
    assert not [text for text in result.summary["warnings"] if "mass budget" in text or "rounding" in text]


def test_mixing_beyond_the_arithmetic_gives_a_warning():
    assert [text for text in run(pond(1e8, "petsc")).summary["warnings"] if "rounding may spoil the level" in text]


def test_a_budget_that_does_not_close_gives_a_warning():
    summary = run(pond(1e10, "petsc")).summary
    assert summary["mass_budget"]["worst_relative_imbalance"] > 1e-3
    assert [text for text in summary["warnings"] if "mass budget of a sample is off" in text]
