"""First-order indices against those of the Ishigami function, which are known in closed form."""

import numpy as np
import pytest

from sros_dolfinx.results.sensitivity import first_order_index

PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
EXACT = PARTS / (PARTS.sum() + 0.01 * np.pi**8 * 8 / 225)


def estimates(count, repeats):
    """Shape (repeats, parameters, 3)."""
    draws = np.random.default_rng(0).uniform(-np.pi, np.pi, (repeats, 3, count))
    values = np.sin(draws[:, 0]) * (1 + 0.1 * draws[:, 2] ** 4) + 7 * np.sin(draws[:, 1]) ** 2
    return np.array([[first_order_index(x, y) for x in xs] for xs, y in zip(draws, values)])


def test_the_indices_are_found_though_one_effect_has_no_correlation():
    np.testing.assert_allclose(estimates(40_000, 1)[0, :, 0], EXACT, rtol=0, atol=0.015)


def test_few_samples_give_little_bias_and_honest_intervals():
    index, low, high = estimates(256, 300).T
    np.testing.assert_allclose(index.mean(axis=1), EXACT, rtol=0, atol=0.02)
    assert (((low.T <= EXACT) & (high.T >= EXACT)).mean(axis=0) > 0.9).all()
    assert (high - low).mean() < 0.25


def test_an_index_needs_samples_that_differ():
    x = np.linspace(0, 1, 64)
    assert first_order_index(x, 3 * x) == pytest.approx((1, 1, 1))
    assert first_order_index(x, np.full(64, 0.1)) is first_order_index(x[:20], x[:20]) is None
