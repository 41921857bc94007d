"""Step means, one-sided values and switch times, against closed forms."""

import numpy as np
import pytest

from sros_dolfinx.model.expressions.intervals import Interval, enclose
from sros_dolfinx.model.expressions.operations import OPERATIONS
from sros_dolfinx.model.expressions.signal import formula_signal, stepped_signal, switch_times
from sros_dolfinx.runtime.arrays import padded
from sros_dolfinx.runtime.errors import InputError, collect_notices

POINTS = np.array([[0.0], [0.3], [1.0], [0.3]])
X = padded(POINTS).T


def signal(source, end=1000.0):
    return formula_signal("g", source, POINTS, X, end)


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_enclosure_holds_every_value(name):
    random, operation = np.random.default_rng(0), OPERATIONS[name]
    shape = (operation.arity, 4000)
    low = np.round(random.normal(0, 3, shape), 1) // random.choice([1, 0.1], shape) * random.choice([1, 0.1], shape)
    high = low + random.choice([0, 0.01, 1, 5], shape)
    variables = "xyz"[: operation.arity]
    bounds = enclose((name, *variables), {v: Interval(a, b) for v, a, b in zip(variables, low, high)})
    for share in [np.zeros(shape), np.ones(shape), *random.random((20, *shape))]:
        with np.errstate(all="ignore"):
            values = operation.numpy(*np.where(share == 1, high, low + share * (high - low)))
        real = np.isfinite(values)
        slack = 1e-12 * (1 + np.abs(values[real]))
        assert (bounds.low[real] <= values[real] + slack).all() and (values[real] - slack <= bounds.high[real]).all()


@pytest.mark.parametrize(
    ("source", "total", "peak"),
    [
        ("101 <= t < 104", 3, 1),
        ("abs(t - 100) < 0.01", 0.02, 1),
        ("(t - 100)^2 < 1e-4", 0.02, 1),
        ("1e12*(t < 1e-12)", 1, 1e12),
        ("t % 365 < 1", 3, 1),
        ("sin(pi*t/50) > cos(1e-3)", 1 / np.pi, 1),
        ("floor(t/7) == 20", 7, 1),
        ("heaviside(t - 3) - heaviside(t - 3.001)", 0.001, 1),
        ("max(0, 1 - abs(t - 77)/0.001)", 0.001, 1),
        ("exp(-((t - 123.4)/1e-3)^2)", 1e-3 * np.sqrt(np.pi), 1),
        ("exp(-(t % 365 - 20)^2/1e-4)", 0.03 * np.sqrt(np.pi), 1),
        ("1/cosh((t - 61)/1e-3)^2", 0.002, 1),
        ("tanh((t - 61)/1e-3) - tanh((t - 61.1)/1e-3)", 0.2, 2),
        ("tanh(t - 61) - tanh(t - 82)", 42, 2),
        ("exp(-(t - 72.8)^2)", np.sqrt(np.pi), 1),
        ("1/(1 + ((t - 432)/1e-4)^2)", 1e-4 * (np.arctan(432e4) + np.arctan(568e4)), 1),
        ("where(t > 990, sqrt(t - 990), 0)", 2 / 3 * 10**1.5, np.sqrt(10)),
        ("sin(2*pi*t)^2", 500, 1),
        ("100 + 90*x < t < 100.01 + 90.5*x", 0.01 + 0.5 * X[0], 1),
        ("(1 + x)*exp(-((t - 500*x - 9)/0.01)^2)", (1 + X[0]) * 0.01 * np.sqrt(np.pi), 2),
        (lambda x, t: (100 + 90 * x[0] < t) * (t < 100.3 + 91 * x[0]), 0.3 + X[0], 1),
        (lambda x, t: t / 1000 + (t % 365 < 1), 503, 1.731),
        (lambda x, t: np.exp(-(((t - 123.4) / 0.1) ** 2)), 0.1 * np.sqrt(np.pi), 1),
    ],
)
def test_a_pulse_delivers_its_whole_mass(source, total, peak):
    with collect_notices() as notices:
        values = signal(source)
        for steps in (1, 7, 10, 50):
            dt = 1000 / steps
            delivered = sum(dt * values.mean(step * dt, step * dt + dt) for step in range(steps))
            np.testing.assert_allclose(delivered, total, rtol=1e-8, atol=0)
        low, high = values.extremes
    assert (low.min(), high.max()) == pytest.approx((0, peak), rel=1e-6, abs=2e-3 * callable(source) + 1e-8)
    assert notices == []


@pytest.mark.parametrize(
    "make",
    [
        lambda: signal("0.3 <= t < 0.7", 1.0),
        lambda: signal("0.3 < t <= 0.7", 1.0),
        lambda: signal(lambda x, t: 0.3 <= t < 0.7, 1.0),
        lambda: stepped_signal(np.array([0, 0.3, 0.7]), np.array([0.0, 1.0, 0.0]), 4, 1.0),
    ],
)
def test_an_edge_at_a_steps_end_is_not_inside_either_step(make):
    values, starts, on = make(), np.arange(10) * 0.1, [0, 0, 0, 1, 1, 1, 1, 0, 0, 0]
    assert [values.before(t + 0.1)[0] for t in starts] == on
    np.testing.assert_allclose([values.mean(t, t + 0.1)[0] for t in starts], on, rtol=1e-14, atol=0)
    assert not any(values.jumps(t, t + 0.1) for t in starts)
    assert values.jumps(0.25, 0.5)


def test_the_last_value_is_that_before_the_end():
    assert signal("t < 0.3", 0.3).before(3 * 0.1)[0] == 1


@pytest.mark.parametrize(
    ("reaction", "times"),
    [
        ("u*(t > 2) - where(5 < t < 5.001 + x and u < t, 1, 0)", [2, 5, 5.001, 5.301, 6.001]),
        ("exp(-t)*max(u, t) + abs(t - 3) + (t > 0) + (t < 10)", []),
        (lambda x, t, u: u * np.sin(t) - (t % 4 < 1), [1, 4, 5, 8, 9]),
        (np.square, []),
        (2.0, []),
    ],
)
def test_switch_times(reaction, times):
    np.testing.assert_allclose(switch_times(reaction, "uxyzt", X, 10.0), times, rtol=0, atol=1e-12)


def test_what_cannot_be_averaged_is_told():
    with pytest.raises(InputError, match="not finite"):
        signal("sqrt(5 - t)").mean(0.0, 10.0)
    with collect_notices() as notices:
        signal("1/(t - 3.3)^2").mean(0.0, 10.0)
    assert "has a pole" in notices[0]
