"""A study's errors, orders and interval against the same quantities from the paths, computed here."""

import numpy as np
import pytest
from scipy.stats import norm
from support import case

import sros_dolfinx as sros
from sros_dolfinx.noise.paths import increments

STEPS, SAMPLES = np.array([2, 4, 16]), 400


@pytest.fixture(scope="module")
def study():
    """du = (1 + 4t) dW on a unit interval, and the squared error of each sample and level against 32 steps."""
    noise = {"amplitude": "1 + 4*t", "covariance": "uniform"}
    spec = case([1.0], [1], noise=noise, ensemble={"samples": SAMPLES, "seed": 0}, solver={"engine": "batched"})
    entry = sros.converge(spec, steps=STEPS.tolist(), reference=32, quiet=True).schemes["sros"]
    paths = np.array([np.concatenate(list(increments(0, sample, 1, 0.5, 32))) for sample in range(SAMPLES)])
    lags = np.arange(32)[:, None] % (32 // STEPS) * 0.5 / 32  # how long before each fine step its level took b
    return entry, (4 * paths @ lags) ** 2


def test_errors_are_root_mean_squares_and_orders_are_their_slopes(study):
    entry, squares = study
    errors = np.sqrt(squares.mean(axis=0))
    assert entry["error"] == pytest.approx(errors)
    assert entry["pair_orders"] == pytest.approx(-np.diff(np.log(errors)) / np.diff(np.log(STEPS)))
    assert entry["order"] == pytest.approx(-np.polyfit(np.log(STEPS), np.log(errors), 1)[0])


def test_the_interval_of_the_order_is_a_95_percent_one(study):
    """The delta method gives the order's standard error. With 2,000 resamples the width scatters by about 2%."""
    entry, squares = study
    influence = np.polyfit(np.log(STEPS), 0.5 * (squares / squares.mean(axis=0)).T, 1)[0]
    reach = norm.ppf(0.975) * influence.std() / np.sqrt(SAMPLES)
    low, high = entry["order_interval"]
    assert high - low == pytest.approx(2 * reach, rel=0.08)
    assert (low + high) / 2 == pytest.approx(entry["order"], abs=0.15 * reach)
