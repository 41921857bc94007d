"""Uneven storage, and the point at which hybrid advection starts to upwind."""

import numpy as np
import pytest
from support import case, nodal, run

import sros_dolfinx as sros


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_diffusion_levels_out_at_the_mean_weighted_by_storage(mass):
    """∫ φ R x over the halves is 0.1 × 0.5 + 0.8 × 1.5, and ∫ φ R is 0.9."""
    transport = {"porosity": "0.1 if x < 1 else 0.4", "retardation": "1 if x < 1 else 2", "mass": mass}
    spec = case([2.0], [4], transport=transport | {"diffusion": 1.0, "initial": "x"}, time={"end": 2e3, "steps": 8})
    np.testing.assert_allclose(run(spec).mean.x.array, 1.25 / 0.9, rtol=0, atol=1e-8)


def test_the_courant_number_is_that_of_the_fastest_cell():
    spec = case([3.0], [30], flow={"velocity": 0.2}, transport={"porosity": "0.1 if x < 1 else 0.5", "diffusion": 0.1})
    assert sros.check(spec, quiet=True)["courant"] == pytest.approx(0.2 / 0.1 * 0.5 / 0.1)


@pytest.mark.parametrize(("peclet", "ratio"), [(0.5, 0.6), (1.8, 1 / 19), (2.5, 0.0)])
def test_hybrid_advection_is_central_up_to_a_peclet_number_of_two(peclet, ratio):
    """Upstream of a held outlet, u falls by (2 − Pe)/(2 + Pe) per cell. Beyond Pe = 2 nothing goes upstream."""
    spec = case(
        [6.0],
        [6],
        flow={"velocity": peclet},
        transport={"diffusion": 1.0, "advection": "hybrid"},
        boundary={"xmin": sros.Dirichlet(1.0), "xmax": sros.Dirichlet(2.0)},
        time={"end": 1e4, "steps": 8},
    )
    powers = ratio ** np.arange(6, -1, -1)
    np.testing.assert_allclose(nodal(run(spec).mean)[1], 1 + (powers - powers[0]) / (1 - powers[0]), rtol=0, atol=1e-9)
