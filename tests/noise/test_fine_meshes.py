"""Cosine noise with very many modes, against its series summed term by term."""

import numpy as np
import pytest
from support import case, nodal, run

from sros_dolfinx.noise.cosine import cosine_series
from sros_dolfinx.noise.paths import increments


@pytest.mark.parametrize("cells", [1000, 30_000])
def test_the_default_noise_on_a_fine_column(cells):
    """With u = 1 and b = u, one Stratonovich step adds W + ½ Δt Σ λ e², so it shows the variance as well."""
    noise = {"amplitude": "u", "variance": 0.02, "interpretation": "stratonovich"}
    x, u = nodal(run(case([2.0], [cells], transport={"initial": 1.0}, noise=noise)).mean)
    some, index = slice(None, None, cells // 20), np.arange(1, cells + 1)
    modes = np.sqrt(0.02) * index**-2.1 * np.cos(np.outer(x[0, some], index) * np.pi / 2)
    motions = next(increments(0, 0, cells + 1, 0.5, 1))[1:]
    np.testing.assert_allclose(u[some], 1 + modes @ motions + 0.25 * (modes**2).sum(axis=1), rtol=0, atol=1e-10)


@pytest.mark.parametrize("modes", [(700,), (200_000,), (800_000, 1), (2, 3000), (3000, 1, 2)], ids=str)
def test_a_long_series_at_graded_points(modes):
    rng = np.random.default_rng(0)
    angles = 2 * np.pi * rng.random((12, len(modes))) ** 6  # the variance needs angles up to 2π
    coefficients = rng.standard_normal(modes[::-1]) / np.sqrt(np.prod(modes))
    expected = []
    for point in angles:
        value = coefficients
        for angle, count in zip(point, modes):
            value = value @ np.cos(angle * np.arange(count))
        expected.append(value)
    np.testing.assert_allclose(cosine_series(angles, modes)(coefficients), expected, rtol=0, atol=1e-7)
