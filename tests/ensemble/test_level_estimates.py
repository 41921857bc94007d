"""Multilevel estimates and their errors, against closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm
from support import case, nodal, problem, run, run_all_levels

from sros_dolfinx.engines.trajectory import Watch
from sros_dolfinx.ensemble.levels.hierarchy import NUMBERS, make_levels
from sros_dolfinx.model.data import Files

CELLS, STEPS, DECAY, SPREAD = 4096, 8, 1.5, 0.25
PLACES = np.arange(10.25, CELLS - 1, 21.0)


def damping(steps):
    """What a linear decay leaves after so many implicit steps."""
    return (1 + DECAY / steps) ** -steps


def law(steps):
    return norm(damping(steps), SPREAD * damping(steps))


LIMIT, RARE = (float(law(STEPS).isf(chance)) for chance in (0.3, 0.002))


def final(result):
    return {name: nodal(function)[1] for name, function in result.frame(-1).items()}


@pytest.fixture(scope="module")
def decay():
    """A Gaussian field that decays in place. It is so long that one run holds hundreds of independent estimates."""
    field = {"mean": 1.0, "variance": SPREAD**2, "length": 6.0, "smoothness": 2.5, "per_sample": True}
    nodes = np.floor(PLACES).tolist()
    spec = case(
        size=[float(CELLS)],
        cells=[CELLS],
        transport={"initial": {"gaussian": field}, "reaction": f"{DECAY}*u", "nonnegative": False},
        time={"end": 1.0, "steps": STEPS},
        ensemble={"seed": 0, "levels": 3, "samples": 128},
        quantities={f"q{index}": {"probe": [x], "threshold": LIMIT} for index, x in enumerate(nodes)},
        output={"frames": 1, "thresholds": [LIMIT, RARE], "probes": [[x] for x in nodes]},
    )
    return run_all_levels(spec)


def assert_calibrated(estimates, errors, exact, wrong, count):
    """Of `count` independent estimates: no bias, 95% within their interval, and errors no larger than they must be."""
    scores, slack = (estimates - exact) / errors, 3.5 / np.sqrt(count)
    assert abs(np.mean(estimates - exact)) < slack * np.sqrt(np.mean(errors**2))
    assert np.mean(np.abs(scores) < 1.96) == pytest.approx(0.95, abs=slack * np.sqrt(0.95 * 0.05))
    assert scores.std() == pytest.approx(1, abs=slack / np.sqrt(2))
    assert abs(np.mean(estimates - wrong)) > slack * np.sqrt(np.mean(errors**2))


def test_maps_are_those_of_the_finest_level_and_their_errors_cover(decay):
    """The wrong model is the next coarser level. Only every fourth node is on all three meshes."""
    frame, exact, wrong = final(decay), law(STEPS), law(STEPS // 2)
    for first in range(4):
        at = {name: values[first::12] for name, values in frame.items()}
        count = len(at["mean"])
        assert_calibrated(at["mean"], at["standard_error"], exact.mean(), wrong.mean(), count)
        assert_calibrated(at["variance"], at["standard_error_of_variance"], exact.var(), wrong.var(), count)


def test_probes_and_quantities_too(decay):
    exact, wrong, entries = law(STEPS), law(STEPS // 2), decay.summary["quantities"].values()
    column = {key: np.array([entry[key] for entry in entries]) for key in next(iter(entries)) if "error" in key}
    means, variances = (np.array([entry[key] for entry in entries]) for key in ("mean", "variance"))
    assert_calibrated(means, column["standard_error"], exact.mean(), wrong.mean(), len(PLACES))
    assert_calibrated(variances, column["standard_error_of_variance"], exact.var(), wrong.var(), len(PLACES))
    curves = decay.probes
    assert_calibrated(curves["mean"][-1], curves["standard_error"][-1], exact.mean(), wrong.mean(), len(PLACES))
    between = 3  # a time that no coarser level has
    decayed, early = ((1 + DECAY / STEPS) ** -steps for steps in (between, between - 1))
    assert_calibrated(curves["mean"][between], curves["standard_error"][between], decayed, early, len(PLACES))
    assert "q05" not in curves and "q50" not in decay.summary["quantities"]["q0"]
    assert any("left out: the quantile bands" in text for text in decay.summary["warnings"])


def test_probabilities_are_unbiased_and_a_rare_one_never_claims_no_error(decay):
    frame = {name: values[::13] for name, values in final(decay).items()}
    chances, errors = frame[f"exceedance_{LIMIT!r}"], frame[f"standard_error_of_exceedance_{LIMIT!r}"]
    slack = 3.5 * chances.std() / np.sqrt(len(chances))
    assert abs(chances.mean() - 0.3) < slack < abs(chances.mean() - law(STEPS // 2).sf(LIMIT))
    assert np.mean(np.abs(chances - 0.3) < 1.96 * errors) > 0.92
    assert np.sqrt(np.mean(errors**2)) < 2 * chances.std()
    chances, errors = frame[f"exceedance_{RARE!r}"], frame[f"standard_error_of_exceedance_{RARE!r}"]
    assert (chances == 0).any() and np.mean(np.abs(chances - 0.002) < 1.96 * errors) > 0.95
    intervals = np.array([entry["exceedance"]["interval"] for entry in decay.summary["quantities"].values()])
    assert np.mean((intervals[:, 0] < 0.3) & (intervals[:, 1] > 0.3)) > 0.92


def test_the_finest_correction_is_the_change_from_halving(decay):
    change, summary = damping(STEPS) - damping(STEPS // 2), decay.summary
    assert summary["discretisation_error"]["correction"] == pytest.approx(abs(change) * np.sqrt(CELLS), rel=0.03)
    corrections = [entry["discretisation_error"]["correction"] for entry in summary["quantities"].values()]
    assert np.mean(corrections) == pytest.approx(change, rel=0.03)


def test_every_figure_equals_the_sum_worked_out_by_hand():
    """The state depends on x alone, so its interpolation is linear in x."""
    spec = case(
        size=[2.0, 1.0],
        cells=[16, 4],
        parameters={"k": {"uniform": [0.5, 2.5]}, "a": {"normal": [1.0, 0.3]}},
        transport={"initial": "1 + sin(3*a*x)^2", "reaction": "k*u"},
        time={"end": 1.0, "steps": 4},
        ensemble={"seed": 3, "levels": 3, "samples": 40},
        solver={"rtol": 1e-13},
        output={"frames": 1, "thresholds": [0.4]},
    )
    result = run_all_levels(spec)
    levels, x = result.summary["levels"][::-1], nodal(result.mean)[0][0]

    def term(depth, function):
        def level(draws, depth):
            nodes, steps = np.linspace(0, 2, 16 // 2**depth + 1), 4 // 2**depth
            u = (1 + np.sin(3 * draws["a"] * nodes) ** 2) * (1 + draws["k"] / steps) ** -steps
            return np.interp(x, nodes, function(u))

        draws = [spec.draws(depth * NUMBERS + index) for index in range(levels[depth]["samples"])]
        return np.array([level(one, depth) - (depth < 2 and level(one, depth + 1)) for one in draws])

    def error(terms, unseen=0):
        return np.sqrt(sum((one.var(axis=0, ddof=1) + unseen / len(one)) / len(one) for one in terms))

    us, squares, events = ([term(d, f) for d in range(3)] for f in (np.abs, np.square, lambda u: u > 0.4))
    mean, square, chance = (sum(one.mean(axis=0) for one in terms) for terms in (us, squares, events))
    expected = {
        "mean": mean,
        "standard_error": error(us),
        "variance": np.maximum(square - mean**2 + error(us) ** 2, 0),
        "standard_error_of_variance": error([two - 2 * mean * one for one, two in zip(us, squares)]),
        "exceedance_0.4": np.clip(chance, 0, 1),
        "standard_error_of_exceedance_0.4": error(events, unseen=2),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(final(result)[name], values, rtol=0, atol=1e-9, err_msg=name)
    volumes = problem(spec).domain.lump()
    assert [one["variance"] for one in levels] == pytest.approx([volumes @ u.var(axis=0, ddof=1) for u in us])


def test_a_pair_shares_its_brownian_path():
    """Geometric Brownian motion. Pairs on separate paths would have twice the variance of a sample."""
    noise = {"amplitude": "0.4*u", "covariance": "uniform"}
    spec = case(
        size=[1.0],
        cells=[4],
        transport={"initial": 1.0, "reaction": f"{DECAY}*u"},
        noise=noise,
        time={"end": 1.0, "steps": 128},
        ensemble={"seed": 0, "levels": 3, "target_error": 0.004, "samples": 10**5},
        solver={"engine": "batched"},
        output={"frames": 1},
    )
    result = run(spec)
    base, *pairs = result.summary["levels"]
    assert len(pairs) == 2 and all(pair["variance"] < base["variance"] / 100 for pair in pairs)
    assert all(one["samples"] % 8 == 0 for one in (base, *pairs)) and base["samples"] > 8 * pairs[-1]["samples"]
    assert 0.0035 < result.summary["standard_error"] < 0.004 and result.summary["samples"]["target_met"]
    frame, variance = final(result), damping(128) ** 2 * ((1 + 0.16 / 128) ** 128 - 1)
    assert abs(frame["mean"][0] - damping(128)) < 3 * frame["standard_error"][0]
    assert abs(frame["variance"][0] - variance) < 3 * frame["standard_error_of_variance"][0] < variance / 2


@pytest.mark.parametrize(
    ("noise", "mass", "likeness"),
    [
        ({"covariance": "cosine"}, "lumped", 0.9),
        ({"covariance": "matern", "length": 0.7}, "lumped", 0.9),
        ({"covariance": "uniform"}, "lumped", 0.9),
        ({"covariance": "white"}, "lumped", 0.4),
        ({"covariance": "white"}, "consistent", 0.3),
    ],
)
def test_a_level_has_the_same_noise_in_both_of_its_roles(noise, mass, likeness):
    """Otherwise the sum would not telescope."""
    tables = {"transport": {"mass": mass}, "time": {"end": 1, "steps": 4}, "ensemble": {"levels": 3, "samples": 16}}
    levels = make_levels(problem(case(cells=(12, 8), noise=noise, **tables)), Watch(np.array([0, 4])), Files())

    def matrix(covariance):
        return np.transpose([covariance(row) for row in np.eye(covariance.size)])

    for finer, level in pairwise(levels):
        fine, own, coupled = map(matrix, (finer.noise, level.noise, level.coupled_noise))
        np.testing.assert_allclose(coupled @ coupled.T, own @ own.T, rtol=0, atol=1e-11)
        coarse = level.to_finer @ coupled
        assert np.vdot(fine, coarse) > likeness * np.linalg.norm(fine) * np.linalg.norm(coarse)


@pytest.mark.parametrize(("background", "rate"), [(35000.0, 0.0), (-35000.0, 0.0), (35000.0, 200.0)])
def test_a_background_leaves_the_variance_as_it_is(background, rate):
    """The equation is linear, so the background shifts every sample of a level alike."""

    def frame(level):
        spec = case(
            size=[1.0],
            cells=[8],
            parameters={"a": {"uniform": [0.0, 1e-3]}},
            transport={"initial": f"{level} + a*(1 + x)", "reaction": f"{rate}*u", "nonnegative": False},
            time={"end": 1.0, "steps": 8},
            ensemble={"seed": 0, "levels": 2, "samples": 64},
            output={"frames": 1},
            solver={"engine": "batched"},
            quantities={"end": {"probe": [1.0]}},
        )
        result = run_all_levels(spec)
        return final(result), result.summary["quantities"]["end"]

    shifted, quantity = frame(background)
    for name in ("variance", "standard_error_of_variance"):
        assert shifted[name][-1] == pytest.approx(quantity[name], rel=1e-5, abs=0)
        if not rate:
            np.testing.assert_allclose(shifted[name], frame(0.0)[0][name], rtol=1e-5)


def test_a_large_constant_species_changes_neither_the_counts_nor_the_correction():
    def entries(chloride):
        spec = case(
            size=[1000.0],
            cells=[128],
            parameters={"k": {"uniform": [0.5e-3, 3e-3]}, "v": {"uniform": [0.05, 0.15]}},
            flow={"velocity": ["v"]},
            transport={"porosity": 0.25, "dispersivity": 20.0},
            species={"cl": {"initial": chloride}, "tce": {"initial": "1e-3*exp(-((x-200)/60)^2)"}},
            reactions=[{"rate": "k*tce", "change": {"tce": -1.0}}],
            boundary={"xmin": {"inflow": {"cl": chloride}}},
            time={"end": 500.0, "steps": 32},
            ensemble={"seed": 0, "levels": 2, "samples": 64},
            output={"frames": 1},
            solver={"engine": "batched"},
        )
        return run(spec).summary

    salty, fresh = entries(250.0), entries(0.0)
    assert [one["samples"] for one in salty["levels"]] == [one["samples"] for one in fresh["levels"]]
    assert [one["discretisation_error"].pop("species") for one in (salty, fresh)] == ["tce", "tce"]
    assert salty["discretisation_error"] == pytest.approx(fresh["discretisation_error"], rel=1e-6)
    assert salty["levels_dropped"] == 0
