"""Random fields: their law over seeds, the variogram of one realisation, and the warning about stripes."""

import re

import numpy as np
import pytest
from scipy.special import gamma, kv
from support import ROOT, case, problem, run

import sros_dolfinx as sros
from sros_dolfinx.runtime.errors import collect_notices
from sros_dolfinx.space.gridding import cheapest_gridding
from sros_dolfinx.space.lattices import find_grids
from sros_dolfinx.space.waves import independent_waves, multiscale_waves


def matern(distance, nu):
    s = np.sqrt(2 * nu) * np.maximum(distance, 1e-9)
    return 2 ** (1 - nu) / gamma(nu) * s**nu * kv(nu, s)


def initial(cells, size=None, **law):
    """A field at the nodes of a box, with x as the last axis. The cells have unit width unless a size is given."""
    values = problem(case(size or cells, cells, transport={"initial": sros.Gaussian(**law)})).initial(0)
    return values.reshape([count + 1 for count in cells[::-1]])


@pytest.mark.parametrize(("cells", "grids"), [([700], 0), ([19, 17], 2), ([7, 6, 5], 6)])
def test_a_field_is_the_sum_of_its_waves_on_grids_around_holes_and_at_scattered_points(cells, grids):
    rng = np.random.default_rng(0)
    centres = problem(case([3.0, 2.0, 1.5][: len(cells)], cells)).domain.midpoints()
    assert len(getattr(find_grids(centres), "axes", ())) == grids
    waves = independent_waves(np.full(len(cells), 0.4), 0.5, rng)
    for points in (centres, centres[rng.random(len(centres)) < 0.9], centres + rng.random(centres.shape)):
        expected = (np.exp(1j * points @ waves.vectors.T) @ waves.amplitudes).real
        np.testing.assert_allclose(waves(points), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("generator", [independent_waves, multiscale_waves])
@pytest.mark.parametrize(("lengths", "origin"), [([0.1, 0.03], -0.3), ([2.0, 0.5], 1e4), ([1.0, 2.0, 0.7], 0.1)])
def test_many_points_get_the_sum_of_the_waves_on_any_grid_and_through_a_window(generator, lengths, origin):
    rng, dimension = np.random.default_rng(0), len(lengths)
    waves = generator(np.array(lengths), 0.5, rng)
    counts = (281, 300) if dimension == 2 else (70, 61, 66)
    even = np.indices(counts).reshape(dimension, -1).T / counts
    scattered = origin + np.vstack([np.zeros(dimension), np.ones(dimension), rng.random((20_000, dimension))])
    for points in (origin + even, origin + even**2, scattered):
        gridding = cheapest_gridding(points, find_grids(points), waves.vectors)
        assert len(gridding.long) > 300 and len(gridding.short)
        some = np.r_[0, 1, -1, rng.choice(len(points), 100)]
        expected = (np.exp(1j * points[some] @ waves.vectors.T) @ waves.amplitudes).real
        rounding = 1e-15 * (1 + abs(origin)) * np.linalg.norm(waves.vectors * np.abs(waves.amplitudes[:, None]))
        np.testing.assert_allclose(waves(points)[some], expected, rtol=0, atol=1e-13 + 4 * rounding)


@pytest.mark.parametrize("generator", [independent_waves, multiscale_waves])
@pytest.mark.parametrize("nu", [0.5, 1.5])
def test_a_field_has_its_covariance_over_seeds(generator, nu):
    points, lengths = np.array([[0.0, 0.0], [0.4, 0.0], [0.0, 0.4], [0.1, 0.05]]), np.array([0.4, 0.2])
    values = np.array([generator(lengths, nu, np.random.default_rng(seed))(points) for seed in range(1500)])
    expected = matern(np.linalg.norm((points[:, None] - points) / lengths, axis=2), nu)
    np.testing.assert_allclose(values.T @ values / 1500, expected, rtol=0, atol=4 * np.sqrt(2 / 1500))


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("nu", [0.1, 0.5, 2.5])
def test_the_multiscale_spectrum_gives_the_variogram_at_every_distance(dimension, nu):
    """The phases are uniform, so the mean over them is a sum over the waves. A few hundred matter at each distance."""
    lengths = np.array([3.0, 0.5, 1.2][:dimension])
    waves = multiscale_waves(lengths, nu, np.random.default_rng(0))
    variances, distances = np.abs(waves.amplitudes) ** 2 / 2, np.logspace(-4, 1, 11)
    assert variances.sum() == pytest.approx(1, abs=1e-12)
    for direction in [*np.eye(dimension), np.full(dimension, dimension**-0.5)]:
        variogram = (1 - np.cos(np.outer(distances, waves.vectors @ (direction * lengths)))) @ variances
        np.testing.assert_allclose(variogram, 1 - matern(distances, nu), rtol=0.1)


@pytest.mark.parametrize("cells", [[4000], [100, 100], [24, 24, 24]])
def test_one_long_multiscale_field_has_its_variogram_between_cells(cells):
    """A Gaussian field scatters by 2% to 4% on these grids. The default field is up to 20 times too smooth."""
    field = initial(cells, length=1000.0, multiscale=True)
    for axis in range(len(cells)):
        assert 0.5 * np.mean(np.diff(field, axis=axis) ** 2) == pytest.approx(-np.expm1(-1e-3), rel=0.12)


def test_a_long_multiscale_field_has_no_stripes():
    """Stripes are peaks in the spectrum of the differences, where a single wave has much of the power."""

    def largest_share(multiscale):
        power = np.abs(np.fft.fft2(np.diff(initial([64, 64], length=1000.0, multiscale=multiscale)))) ** 2
        return power.ravel()[1:].max() / power.sum()

    assert largest_share(True) < 0.02 < largest_share(False)


@pytest.mark.parametrize("multiscale", [None, True])
def test_a_field_is_one_function_on_every_mesh(multiscale):
    coarse, fine = (initial(cells, [2.0, 1.5], length=0.3, seed=4, multiscale=multiscale) for cells in ([4, 3], [8, 6]))
    np.testing.assert_allclose(fine[::2, ::2], coarse, rtol=0, atol=1e-9)
    grid = np.indices((3, 4, 2)).reshape(3, -1).T / 3
    waves = (multiscale_waves if multiscale else independent_waves)(np.ones(3), 0.5, np.random.default_rng(0))
    scattered = np.vstack([grid, np.random.default_rng(1).random((20, 3))])
    np.testing.assert_allclose(waves(grid), waves(scattered)[:24], rtol=0, atol=1e-9)


def test_a_seed_keeps_the_field_of_the_first_release():
    corners = [initial([2] * dimension, length=0.5, seed=7).ravel()[-1] for dimension in (1, 2, 3)]
    np.testing.assert_allclose(
        corners,
        [
            0.44817632349129294,
            -2.1345019149486806,
            0.4889983044239432,
        ],
        rtol=0,
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("law", "advice"),
    [
        ({"length": 100.0}, "is 100 cells. .* stripes .* Set flow.permeability.lognormal.multiscale = true"),
        ({"length": 100.0, "per_sample": True}, "stripes"),
        ({"length": 1e7, "multiscale": True}, "at most 100,000 cells"),
        ({"length": 100.0, "multiscale": True}, None),
        ({"length": 100.0, "multiscale": False}, None),
        ({"length": 100.0, "log_variance": 0.0}, None),
        ({"length": 100.0, "smoothness": 2.5}, None),
        ({"length": [1000.0, 5.0]}, None),
        ({"length": 12.8}, None),
    ],
)
def test_the_warning_about_stripes(law, advice):
    flow = {"permeability": {"lognormal": law}, "pressure": {"xmin": 1.0, "xmax": 0.0}}
    warnings = run(case([6.0, 4.0], [6, 4], flow=flow)).summary["warnings"]
    found = [text for text in warnings if "correlation length" in text]
    assert [bool(re.search(advice, text)) for text in found] == [True] * bool(advice)


@pytest.mark.parametrize("name", ["allen-cahn", "block", "reactive-transport"])
def test_the_examples_have_no_stripes(name):
    with collect_notices() as notices:
        problem(sros.load_case(ROOT / f"sros_dolfinx/examples/{name}.toml")).initial(0)
    assert not any("correlation length" in text for text in notices)
