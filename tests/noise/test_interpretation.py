"""The terms that the Stratonovich interpretation and Milstein's scheme add to a step, against their formulas."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from support import case, nodal, problem, run

from sros_dolfinx.noise.paths import increments
from sros_dolfinx.noise.wiener import make_covariance

DT, VARIANCE = 0.1, 0.3
COVARIANCES = {"cosine": {"modes": [3, 1], "beta": 0.9}, "matern": {"length": 0.5}, "uniform": {}}


@pytest.mark.parametrize("engine", ["petsc", "batched"])
@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize(
    ("scheme", "interpretation"),
    [("sros", "stratonovich"), ("sros-milstein", "stratonovich"), ("sros-milstein", "ito")],
)
def test_one_step_has_the_right_correction(engine, covariance, scheme, interpretation):
    """The flow runs against the order of the nodes, so the engines reorder them. b is taken at the step's start."""
    noise = {"amplitude": "(0.5 + t)*u^2", "variance": VARIANCE, "interpretation": interpretation}
    spec = case(
        cells=[12, 8],
        flow={"velocity": [-2.0, 1.0]},
        transport={"diffusion": 0.3, "initial": "1 + 0.2*sin(x + 2*y)"},
        noise=noise | {"covariance": covariance} | COVARIANCES[covariance],
        time={"end": DT, "steps": 1, "scheme": scheme},
        solver={"engine": engine, "rtol": 1e-13},
    )
    built = problem(spec)
    x, y = built.domain.points.T
    wiener = make_covariance(spec, built.domain)
    u, dw = 1 + 0.2 * np.sin(x + 2 * y), wiener(next(increments(0, 0, wiener.size, DT, 1)))
    shape = sum(2 / 3 * np.cos(i * np.pi * x / 2) ** 2 / i**2 for i in (1, 2)) if covariance == "cosine" else 1
    mean_square = DT * VARIANCE * shape
    square = (dw**2 - mean_square) * (scheme == "sros-milstein") + mean_square * (interpretation == "stratonovich")
    kick = 0.5 * u**2 * dw + 0.25 * u**3 * square
    mass, stiffness = built.operators.mass, built.operators.stiffness
    expected = spsolve((mass + DT * stiffness).tocsc(), mass @ (u + kick))
    np.testing.assert_allclose(nodal(run(spec).mean)[1], expected, rtol=0, atol=1e-10)
