"""Statistics of large arrays, several thresholds, and the imbalance of a budget with every term."""

import numpy as np
import pytest
from support import case, nodal, run

from sros_dolfinx.ensemble.moments import Moments


@pytest.mark.parametrize("shape", [(3, 40_000), (7, 10_000)], ids=str)
def test_moments_of_arrays_that_are_updated_in_parts(shape):
    values = np.random.default_rng(0).standard_normal((5, *shape))
    first, second = Moments.empty(shape), Moments.empty(shape)
    for moments, sample in zip([first] * 3 + [second] * 2, values):
        moments.add(sample)
    first.merge(second)
    np.testing.assert_allclose(first.mean, values.mean(axis=0), rtol=0, atol=1e-14)
    np.testing.assert_allclose(first.variance(), values.var(axis=0, ddof=1), rtol=0, atol=1e-13)


def test_each_threshold_has_its_own_exceedance():
    frame = run(case(transport={"initial": "x"}, output={"thresholds": [1.5, 0.5]})).frame(-1)
    for threshold in (1.5, 0.5):
        x, share = nodal(frame[f"exceedance_{threshold}"])
        np.testing.assert_array_equal(share, x[0] > threshold)


def test_the_imbalance_is_zero_when_no_term_is():
    spec = case(
        flow={"velocity": ["0.3*x", 0.0]},
        transport={"diffusion": 0.1, "initial": "1 + x", "reaction": "0.5*u"},
        noise={"amplitude": "0.1*u"},
    )
    budget = run(spec).summary["mass_budget"]
    terms = [budget[name] for name in ("storage", "reaction", "noise", "divergence")]
    assert np.abs([*terms, budget["boundary_inflow"]["xmax"]]).min() > 1e-4
    assert budget["imbalance"] == pytest.approx(0, abs=1e-10)
