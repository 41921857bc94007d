"""Covariances against their formulas, and the law of paths."""

import itertools

import numpy as np
import pytest
from scipy.special import gamma, kv
from support import ROOT, case, nodal, problem, run

import sros_dolfinx as sros
from sros_dolfinx.noise.matern import Matern
from sros_dolfinx.noise.paths import increments
from sros_dolfinx.noise.wiener import Coarsened, make_covariance

OBSTACLE = {"file": str(ROOT / "sros_dolfinx/examples/obstacle.msh")}


def factor(covariance):
    """B with B Bᵀ the covariance: the map is linear, so no sampling is needed."""
    return np.array([covariance(unit) for unit in np.eye(covariance.size)]).T


def cosine_factor(points, size, modes, exponent):
    columns = []
    for index in itertools.product(*map(range, modes[::-1])):
        i = np.array(index[::-1])
        mode = (np.sqrt(np.where(i, 2, 1) / size) * np.cos(i * np.pi * points / size)).prod(axis=1)
        columns.append(mode * float(i @ i) ** (-exponent / 2) if i.any() else 0 * mode)
    return np.array(columns).T


@pytest.mark.parametrize(
    ("mesh", "modes"),
    [
        ({"size": [3.0], "cells": [9]}, [14]),
        ({"size": [3.0, 0.7], "cells": [7, 4], "origin": [-5.0, 100.0]}, [5, 9]),
        ({"size": [3.0, 0.7, 1.1], "cells": [4, 3, 2]}, [3, 4, 5]),
        (OBSTACLE, [9, 6]),
    ],
)
def test_cosine_noise_is_the_papers_series_on_any_mesh(mesh, modes):
    spec = case(mesh=mesh, noise={"beta": 1.2, "epsilon": 0.2, "modes": modes, "variance": 2.25})
    domain = problem(spec).domain
    covariance = make_covariance(spec, domain)
    expected = 1.5 * cosine_factor(domain.points - domain.bounds[0], np.ptp(domain.bounds, axis=0), modes, 1.4)
    np.testing.assert_allclose(factor(covariance), expected, rtol=0, atol=1e-9 * np.abs(expected).max())
    np.testing.assert_allclose(covariance.variance(), (expected**2).sum(axis=1), rtol=1e-8)


def test_by_default_a_box_has_a_mode_for_each_node():
    assert run(case(cells=[6, 4], noise={})).summary["case"]["noise"]["modes"] == [7, 5]


def test_uniform_noise_has_its_variance():
    spec = case(noise={"covariance": "uniform", "variance": 2.25})
    np.testing.assert_array_equal(factor(make_covariance(spec, problem(spec).domain)), np.full((35, 1), 1.5))


def coarsened(noise):
    """The noise of a 6 × 4 mesh, that noise as a 3 × 2 mesh sees it, and the coarse nodes."""
    fine_case, coarse_case = (case(cells=cells, noise=noise | {"variance": 2.25}) for cells in ([6, 4], [3, 2]))
    fine, coarse = problem(fine_case).domain, problem(coarse_case).domain
    own = make_covariance(fine_case, fine)
    return own, Coarsened(coarse_case, own, fine, coarse, coarse.locate(fine.points)[0]), coarse.points


def test_a_coarse_mesh_drives_each_of_its_modes_by_the_same_motion():
    _, coarse, points = coarsened({})
    expected = 1.5 * cosine_factor(points, np.array([2.0, 1.5]), [7, 5], 2.1).reshape(-1, 5, 7)
    expected[:, 3:] = expected[:, :, 4:] = 0
    np.testing.assert_allclose(factor(coarse), expected.reshape(-1, 35), rtol=0, atol=1e-12)


@pytest.mark.parametrize("noise", [{}, {"covariance": "white"}, {"covariance": "matern", "length": 0.5}], ids=str)
def test_a_covariance_states_the_variance_that_it_has(noise):
    for covariance in coarsened(noise)[:2]:
        np.testing.assert_allclose(covariance.variance(), (factor(covariance) ** 2).sum(axis=1), rtol=1e-3)


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_white_noise_has_the_inverse_mass_as_covariance(mass):
    spec = case(noise={"covariance": "white", "variance": 2.5}, transport={"mass": mass})
    built = problem(spec)
    B = factor(make_covariance(spec, built.domain))
    np.testing.assert_allclose(B @ B.T @ built.operators.mass.toarray(), 2.5 * np.eye(35), rtol=0, atol=1e-11)
    assert "no limit" in run(spec).summary["warnings"][0]


def matern(distance, nu):
    s = np.sqrt(2 * nu) * np.maximum(distance, 1e-9)
    return 2 ** (1 - nu) / gamma(nu) * s**nu * kv(nu, s)


@pytest.mark.parametrize(("dimension", "nu"), [(1, 0.5), (1, 1.5), (2, 0.5), (2, 1.0), (2, 1.5), (2, 2.5), (3, 1.5)])
def test_matern_variance_and_correlation_on_a_graded_mesh(dimension, nu):
    axis = np.linspace(0, 1, (300, 30, 10)[dimension - 1]) ** 2
    points = np.array(list(itertools.product(axis, repeat=dimension))) * [3.0, 1.0, 0.5][:dimension]
    lengths = np.array([0.9, 0.2, 0.3][:dimension])
    B = factor(Matern(points, lengths, nu, 2.5))
    distance = np.linalg.norm((points[::7, None] - points) / lengths, axis=2)
    np.testing.assert_allclose((B**2).sum(axis=1), 2.5, rtol=0.02)
    np.testing.assert_allclose(B[::7] @ B.T / 2.5, matern(distance, nu), rtol=0, atol=0.03)


def test_matern_noise_reaches_a_run_on_an_unstructured_mesh():
    noise = {"covariance": "matern", "variance": 3.0, "length": [20.0, 8.0], "smoothness": 1.5}
    result = run(case(mesh=OBSTACLE, noise=noise, ensemble={"samples": 200, "seed": 0}, solver={"engine": "batched"}))
    assert result.variance.x.array.mean() == pytest.approx(3.0 * 0.5, rel=0.08)  # 4 standard errors


def test_a_random_initial_value_has_its_law():
    initial = sros.LogNormal(geometric_mean=3.0, log_variance=0.25, length=0.01, per_sample=True)
    result = run(case([2.0], [19], transport={"initial": initial}, ensemble={"samples": 200, "seed": 0}))
    mean, variance = 3 * np.exp(0.125), 9 * np.exp(0.25) * np.expm1(0.25)
    assert result.mean.x.array.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / 4000))
    assert result.variance.x.array.mean() == pytest.approx(variance, rel=4 * np.sqrt(7.9 / 4000))


def test_increments_are_independent_with_variance_dt():
    path = np.array(list(increments(5, 2, 40_000, 3.0, 12)))
    np.testing.assert_allclose(path @ path.T / 40_000 / 0.25, np.eye(12), rtol=0, atol=4 * np.sqrt(2 / 40_000))
    others = [np.array(list(increments(*key, 40_000, 3.0, 12))) for key in ((5, 3), (6, 2))]
    assert all(abs(np.mean(path * other)) / 0.25 < 4 / np.sqrt(path.size) for other in others)


@pytest.mark.parametrize(("steps", "finest"), [(3, None), (12, None), (4, 24), (1, 24)])
def test_a_coarse_step_is_the_sum_of_the_fine_ones(steps, finest):
    fine = np.array(list(increments(1, 0, 5, 2.0, 24)))
    coarse = np.array(list(increments(1, 0, 5, 2.0, steps, finest)))
    np.testing.assert_allclose(coarse, fine.reshape(steps, -1, 5).sum(axis=1), rtol=0, atol=1e-14)


def test_a_linear_equation_has_its_closed_form_variance():
    """On a lumped 1D mesh each cosine is an eigenvector, so it follows a scalar recursion."""
    size, cells, steps, samples, dt = 1.5, 12, 8, 4000, 0.05
    spec = case(
        [size],
        [cells],
        transport={"diffusion": 0.2, "reaction": "1.5*u"},
        noise={"amplitude": 0.7, "beta": 0.5, "modes": 6},
        time={"end": dt * steps, "steps": steps},
        ensemble={"samples": samples, "seed": 0},
        solver={"engine": "batched"},
    )
    result = run(spec)
    x, variance = nodal(result.variance)
    rate = 1.5 + 0.2 * (2 * cells / size * np.sin(np.arange(6) * np.pi / (2 * cells))) ** 2
    memory = sum((1 + dt * rate) ** (-2.0 * k) for k in range(1, steps + 1))
    expected = 0.49 * dt * cosine_factor(x[:1].T, size, [6], 0.6) ** 2 @ memory
    np.testing.assert_allclose(variance, expected, rtol=4 * np.sqrt(2 / samples))
    np.testing.assert_allclose(nodal(result.standard_error)[1], np.sqrt(variance / samples))
