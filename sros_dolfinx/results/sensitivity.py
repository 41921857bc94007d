"""Which drawn parameter drives a quantity: first-order Sobol indices, from the samples that were run anyway."""

import math

import numpy as np

from ..runtime.arrays import Array

LEAST_SAMPLES = 32
Z_95 = 1.959963984540054


def first_order_index(parameter: Array, values: Array, resolution: float = 1e-12) -> tuple[float, float, float] | None:
    """Var E[y | x] / Var y with the ends of its 95% interval, or None if the samples are too few or all the same.

    Values count as the same if they differ by no more than `resolution` times their size.

    The samples are sorted by x and cut into about √n/1.5 equal groups, and a line is fitted in each. The index is
    1 − (the variance about the lines) / Var y. Each squared residual is divided by 1 − its leverage, which removes
    the bias of fitting. The interval is by the delta method. Its lower end is found on the logarithm of 1 − index,
    because few samples tend to miss the large residuals.
    """
    count = len(values)
    if count < LEAST_SAMPLES or not np.ptp(parameter) or np.ptp(values) <= resolution * np.abs(values).max():
        return None
    order = np.argsort(parameter, kind="stable")
    x, y = parameter[order], (values[order] - values.mean()) / np.ptp(values)
    groups = np.array_split(np.arange(count), math.ceil(math.sqrt(count) / 1.5))
    unexplained = np.concatenate([_squares_about_a_line(x[group], y[group]) for group in groups])
    squares = y**2 * count / (count - 1)
    ratio = unexplained.mean() / squares.mean()
    margin = Z_95 * np.std(unexplained - ratio * squares, ddof=1) / (squares.mean() * math.sqrt(count))
    most = ratio * math.exp(min(margin / ratio, 50)) if ratio else 0.0
    index, low, high = np.clip([1 - ratio, 1 - most, 1 - ratio + margin], 0, 1).tolist()
    return index, low, high


def _squares_about_a_line(x: Array, y: Array) -> Array:
    """An unbiased estimate, from each point, of the variance about the line of least squares."""
    x, y = x - x.mean(), y - y.mean()
    x = x / (np.linalg.norm(x) or 1.0)
    leverage = 1 / len(x) + x**2
    return (y - (x @ y) * x) ** 2 / np.maximum(1 - leverage, 1e-12)
