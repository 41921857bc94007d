"""Reaction networks and isotherms, against closed forms and independent integrators."""

import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import solve_ivp
from scipy.special import erfc
from support import case, nodal, run

import sros_dolfinx as sros


def network(species, reactions, end, steps, scheme="sros2", size=1.0, cells=2, **tables):
    listed = [{"rate": rate, "change": change} for rate, change in reactions]
    time = {"end": end, "steps": steps, "scheme": scheme}
    return case([size], [cells], species=species, reactions=listed, time=time, **{"solver": {}} | tables)


def final(result):
    """x, and the mean of each species."""
    means = {
        name[:-5]: nodal(one) for name, one in result.frame(-1).items() if name.count("_") == 1 and "_mean" in name
    }
    return next(iter(means.values()))[0][0], {name: values for name, (_, values) in means.items()}


def closes(result, tolerance=1e-7):
    budgets = [result.summary["mass_budget"][name] for name in result.summary["case"]["species"]]
    return result.summary["range"]["min"] >= 0 and all(b["worst_relative_imbalance"] < tolerance for b in budgets)


def column_matrix(cells, length, velocity, dispersion):
    """Central finite volumes, with clean inflow and free outflow; and what an inflow of 1 adds."""
    h = length / cells
    volumes = h * np.r_[0.5, np.ones(cells - 1), 0.5]
    behind, ahead = np.eye(cells, cells + 1), np.eye(cells, cells + 1, 1)
    inner = velocity * (behind + ahead) / 2 - dispersion * (ahead - behind) / h
    flux = np.vstack([np.zeros(cells + 1), inner, velocity * np.eye(cells + 1)[-1]])
    return -np.diff(flux, axis=0) / volumes[:, None], velocity * np.eye(cells + 1)[0] / volumes


COLUMN = {"size": 50.0, "cells": 50, "flow": {"velocity": 0.1}, "transport": {"porosity": 0.25, "dispersivity": 2.0}}
CHAIN = [("0.02*a", {"a": -1, "b": 0.8}), ("0.01*b", {"b": -1, "c": 0.7})]


def chain(steps, scheme="sros2", inflow=1.0, **species):
    species = {"a": {"retardation": 3.0}, "b": {"retardation": 1.5}, "c": {}} | species
    return network(species, CHAIN, 100.0, steps, scheme, boundary={"xmin": {"inflow": {"a": inflow}}}, **COLUMN)


@pytest.mark.parametrize(("scheme", "order"), [("sros", 1), ("sros2", 2), ("linear-implicit", 1)])
def test_a_decay_chain_with_unequal_retardations_converges_to_the_matrix_exponential(scheme, order):
    A, feed = column_matrix(50, 50.0, 0.4, 0.8)
    rates, retardation = np.array([[-0.02, 0, 0], [0.016, -0.01, 0], [0, 0.007, 0]]), np.repeat([3, 1.5, 1], 51)
    system = (np.kron(np.eye(3), A) + np.kron(rates, np.eye(51))) / retardation[:, None]
    steady = -np.linalg.solve(system, np.r_[feed, np.zeros(102)] / retardation)
    exact = (steady - scipy.linalg.expm(100 * system) @ steady).reshape(3, 51)
    results = [run(chain(steps, scheme)) for steps in (64, 128)]
    errors = np.array([np.abs(np.array([*final(result)[1].values()]) - exact).max(axis=1) for result in results])
    np.testing.assert_allclose(np.log2(errors[0] / errors[1]), order, rtol=0, atol=0.1)
    assert (errors[1] < (4 / 128) ** order * exact.max(axis=1)).all()
    budget = results[1].summary["mass_budget"]
    assert budget["a"]["reaction"] + budget["b"]["reaction"] / 0.8 + budget["c"]["reaction"] / 0.56 == pytest.approx(
        0, abs=1e-9
    )
    assert closes(results[1])


def test_a_trace_species_is_as_accurate_as_alone():
    alone = final(run(chain(10)))[1]
    bulk = {"bulk": {"initial": "1e3*(1 + cos(x/5))"}}
    beside = final(run(chain(10, inflow=1e-9, **bulk)))[1]
    for name, values in alone.items():
        np.testing.assert_allclose(beside[name] * 1e9, values, rtol=0, atol=1e-7 * values.max())


@pytest.mark.parametrize(("scheme", "tolerance"), [("sros", 0.01), ("sros2", 0.002)])
def test_an_instant_front_with_steps_a_million_times_its_reaction_time(scheme, tolerance):
    """With equal diffusion a − b is a plain tracer, and a and b cannot meet."""
    species = {"a": {"initial": "2*heaviside(-x)"}, "b": {"initial": "heaviside(x)"}, "c": {}}
    reaction = [("4e7*a*b", {"a": -1, "b": -1, "c": 1})]
    spec = network(species, reaction, 1.0, 40, scheme, transport={"diffusion": 1.0})
    result = run(spec.with_settings({"mesh": {"size": [16.0], "cells": [256], "origin": [-8.0]}}))
    x, c = final(result)
    from_a, from_b = erfc(x / 2), erfc(-x / 2) / 2
    exact = {"a": np.maximum(from_a - from_b, 0), "b": np.maximum(from_b - from_a, 0), "c": np.minimum(from_a, from_b)}
    for name, values in exact.items():
        np.testing.assert_allclose(c[name], values, rtol=0, atol=tolerance)
    budget = result.summary["mass_budget"]
    assert not any("grows" in warning for warning in result.summary["warnings"])
    assert budget["a"]["storage"] == pytest.approx(-budget["c"]["storage"], rel=1e-7)
    assert closes(result)


MONOD = {"donor": {"retardation": 2.0}, "oxygen": {"initial": 8.0}, "biomass": {"mobile": False, "initial": 0.1}}
GROWTH = [
    ("0.5*biomass*donor/(0.5 + donor)*oxygen/(0.1 + oxygen)", {"donor": -1, "oxygen": -3, "biomass": 0.2}),
    ("0.01*biomass", {"biomass": -1}),
]


def test_monod_growth_follows_a_stiff_integrator():
    A, feed = column_matrix(50, 50.0, 0.4, 0.8)

    def rates(_, state):
        donor, oxygen, biomass = state.reshape(3, -1)
        growth = 0.5 * biomass * donor / (0.5 + donor) * oxygen / (0.1 + oxygen)
        moved = A @ donor + 10 * feed - growth, A @ oxygen + 8 * feed - 3 * growth
        return np.r_[moved[0] / 2, moved[1], 0.2 * growth - 0.01 * biomass]

    exact = solve_ivp(rates, (0, 60), np.repeat([0, 8, 0.1], 51), "BDF", rtol=1e-7, atol=1e-9).y[:, -1].reshape(3, -1)
    boundary = {"xmin": {"inflow": {"donor": 10.0, "oxygen": 8.0}}}
    result = run(network(MONOD, GROWTH, 60.0, 480, boundary=boundary, **COLUMN))
    for values, expected in zip(final(result)[1].values(), exact):
        np.testing.assert_allclose(values, expected, rtol=0, atol=0.005 * expected.max())
    assert closes(result)


@pytest.mark.parametrize("scheme", ["sros", "sros2", "linear-implicit"])
def test_a_reaction_stops_with_a_species_that_its_rate_does_not_name(scheme):
    species = {"fuel": {"initial": 5.0}, "oxygen": {"initial": 3.0}, "gas": {}}
    result = run(network(species, [("2*fuel", {"fuel": -1, "oxygen": -2, "gas": 1})], 3.0, 5, scheme))
    np.testing.assert_allclose([c[0] for c in final(result)[1].values()], [3.5, 0, 1.5], rtol=0, atol=1e-7)
    assert closes(result)


def mt3dms_2(**tables):
    spec = case(
        [16.0],
        [80],
        flow={"velocity": 0.037},
        boundary={"xmin": {"inflow": "0.05*(t < 160)"}},
        time={"end": 1000.0, "steps": 200, "scheme": "sros2"},
        output={"probes": [[8.0]]},
        solver={"rtol": 1e-10},
        **{"transport": {}} | tables,
    )
    result = run(spec.with_settings({"transport.porosity": 0.37, "transport.dispersivity": 1.0}))
    return result, result.probes.get("c_mean", result.probes.get("mean"))[[20, 40, 60, 80, 120, 200], 0] / 0.05


def test_mt3dms_problem_2_with_freundlich_sorption():
    result, curve = mt3dms_2(transport={"sorption": "1.587/0.37*0.3*u^0.7"})
    np.testing.assert_allclose(curve, [0, 0.0166, 0.2827, 0.3400, 0.1843, 0.0464], rtol=0, atol=0.01)
    assert result.summary["mass_budget"]["worst_relative_imbalance"] < 1e-8


@pytest.mark.parametrize(
    ("beta", "expected"),
    [(0.002, [0.4801, 0.6045, 0.0974, 0.0495, 0.0392, 0.0263]), (20, [0.0008, 0.0659, 0.2537, 0.3567, 0.2281, 0.0335])],
)
def test_mt3dms_problem_2_with_kinetic_sorption(beta, expected):
    exchange = {"rate": f"{beta}/0.37*(c - s/0.933)", "change": {"c": -1, "s": 0.37 / 1.587}}
    result, curve = mt3dms_2(species={"c": {}, "s": {"mobile": False}}, reactions=[exchange])
    np.testing.assert_allclose(curve, expected, rtol=0, atol=0.01)
    assert closes(result)


@pytest.mark.parametrize("scheme", ["sros", "sros2"])
@pytest.mark.parametrize(("isotherm", "held"), [("3*u^0.5", 3.0), ("4*u/(0.01 + u)", 4 / 1.01)])
def test_a_sorbing_front_moves_at_its_shock_speed_through_several_cells_per_step(isotherm, held, scheme):
    transport = {"sorption": isotherm, "dispersivity": 0.5, "advection": "sharp"}
    tables = {"flow": {"velocity": 1.0}, "boundary": {"xmin": sros.Dirichlet(1.0)}, "solver": {}}
    result = run(
        case([100.0], [200], transport=transport, time={"end": 200.0, "steps": 25, "scheme": scheme}, **tables)
    )
    x, u = nodal(result.mean)
    assert x[0][u > 0.5].max() == pytest.approx(200 / (1 + held), abs=1.5)
    assert result.summary["range"] == {"min": 0, "max": 1}
    assert result.summary["mass_budget"]["worst_relative_imbalance"] < 1e-7


def test_a_linear_isotherm_is_a_retardation():
    spec = chain(8).with_settings({"noise": {"amplitude": {"a": "0.1*a"}, "interpretation": "stratonovich"}})
    sorbed = spec.with_settings({"species.a": {"sorption": "2*a"}})
    for one, other in zip(final(run(spec))[1].values(), final(run(sorbed))[1].values()):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-8)


@pytest.mark.parametrize("scheme", ["sros", "sros2", "sers", "sros-milstein"])
def test_one_species_is_the_single_u(scheme):
    tables = COLUMN | {"boundary": {"xmin": sros.Dirichlet(1.0)}, "noise": {"amplitude": {"c": "0.2*c"}}}
    spec = network({"c": {}}, [("0.1*c^2", {"c": -1})], 20.0, 4, scheme, **tables)
    single = {"species": None, "reactions": None, "transport.reaction": "0.1*u^2", "noise.amplitude": "0.2*u"}
    np.testing.assert_array_equal(final(run(spec))[1]["c"], nodal(run(spec.with_settings(single)).mean)[1])


def noisy_decay(**changes):
    spec = network(
        {"a": {"initial": 1.0, "retardation": 2.0}, "b": {"initial": 20.0}}, [("a", {"a": -1, "b": 3})], 1.0, 64
    )
    return spec.with_settings({"noise": {"covariance": "uniform"}, "reactions.0.noise": 0.8} | changes)


@pytest.mark.parametrize(("interpretation", "drift"), [("ito", -0.58), ("stratonovich", -0.5)])
def test_noise_on_a_rate_keeps_the_stoichiometry_and_converges_at_order_one_half(interpretation, drift):
    spec = noisy_decay(**{"noise.interpretation": interpretation, "ensemble.samples": 24})
    a = f"exp({drift}*t - 0.4*W)"
    study = sros.converge(spec, steps=[4, 64], exact={"a": a, "b": f"26 - 6*{a}"}, quiet=True).schemes["sros2"]
    low, high = study["species"]["a"]["order_interval"]
    assert low < 0.5 < high
    assert study["species"]["b"]["error"] == pytest.approx(6 * np.array(study["species"]["a"]["error"]))
    assert study["species"]["a"]["error"][1] < 0.015


def test_each_species_has_its_own_wiener_process():
    noise = {"covariance": "uniform", "amplitude": {"a": 1.0, "b": 1.0}}
    result = run(network({"a": {}, "b": {}}, [], 1.0, 1, noise=noise))
    assert abs(np.subtract(*final(result)[1].values())).min() > 0


def test_a_python_function_is_a_rate():
    spec = network(MONOD | {"donor": {"initial": 2.0}}, GROWTH, 10.0, 20)

    def growth(biomass, donor, oxygen):
        return 0.5 * biomass * donor / (0.5 + donor) * oxygen / (0.1 + oxygen)

    native = spec.with_settings({"reactions": [sros.Reaction(rate=growth, change=GROWTH[0][1]), spec.reactions[1]]})
    np.testing.assert_allclose([*final(run(native))[1].values()], [*final(run(spec))[1].values()], rtol=0, atol=1e-7)


def test_wells_sources_and_a_medium_for_each_sample_work_by_species(tmp_path):
    spec = case(
        [100.0, 60.0],
        [10, 6],
        flow={"permeability": sros.LogNormal(length=40.0, per_sample=True), "pressure": {"xmin": 2.0, "xmax": 0.0}},
        transport={"porosity": 0.3, "dispersivity": [10.0, 2.0], "advection": "sharp"},
        species=MONOD | {"donor": sros.Species(retardation=sros.LogNormal(length=40.0, per_sample=True))},
        reactions=[{"rate": rate, "change": change} for rate, change in GROWTH],
        boundary={"xmin": sros.Inflow({"oxygen": 8.0})},
        wells={"air": {"at": [42, 33], "rate": {"times": [25], "values": [0.1]}, "concentration": {"oxygen": 20.0}}},
        sources={"leak": {"at": [30, 30], "mass": {"donor": 0.5, "biomass": 0.01}}},
        time={"end": 100.0, "steps": 10, "scheme": "sros2"},
        ensemble={"samples": 2, "seed": 0},
    )
    run(spec.with_settings({"ensemble.samples": 1}), tmp_path)
    result = run(spec, tmp_path)
    budget = result.summary["mass_budget"]
    assert [budget[name]["sources"]["leak"] for name in MONOD] == pytest.approx([50, 0, 1])
    assert [budget[name]["wells"]["air"] for name in MONOD] == pytest.approx([0, 150, 0], abs=1e-9)
    assert budget["oxygen"]["reaction"] == pytest.approx(3 * budget["donor"]["reaction"])
    assert closes(result)
    assert sros.check(spec, quiet=True)["species"] == list(MONOD)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time.scheme": "sers"}, "cannot take a network"),
        ({"time.scheme": "sros-milstein"}, "iterated integrals"),
        ({"transport.mass": "consistent"}, "lumped"),
        ({"transport.reaction": "u"}, "is for the single u"),
        ({"reactions.0.rate": "0.1*aa"}, r"reactions\[0\].rate.*Did you mean a"),
        ({"reactions.1.change": {"d": 1}}, "no species named d"),
        ({"reactions.0.noise": 0.1}, "needs a .noise. table"),
        ({"reactions.7.rate": 1}, "reactions.0.rate"),
        ({"species": {f"s{n}": {} for n in range(33)}}, "may have 32"),
        ({"mesh.cells": [10**8], "species": {f"s{n}": {} for n in range(29)} | {name: {} for name in "abc"}}, "GB"),
        ({"species.X": {}}, "species.X: x already has a meaning"),
        ({"species.a.mobile": False}, "a is immobile"),
        ({"species.a.sorption": "a*(1 - a)"}, "increasing"),
        ({"species.a.sorption": "b"}, "name b is not known"),
        ({"noise.amplitude": 0.1}, "give a table"),
        ({"species": None, "reactions": None}, "no .species. table"),
    ],
)
def test_bad_networks_are_refused(settings, message):
    with pytest.raises(sros.InputError, match=message):
        run(chain(1).with_settings(settings))


def test_fast_reactions_that_compete_for_the_initial_value_are_warned_of():
    """db/da = −1/(1.1 + a), so b ends at ln(2.1/1.1)."""
    competing = [("1e2*a/(0.1 + a)", {"a": -1, "b": 1}), ("1e2*a", {"a": -1, "c": 1})]
    spec = network({"a": {"initial": 1.0}, "b": {}, "c": {}}, competing, 1.0, 2)
    assert "Fast reactions compete" in run(spec).summary["warnings"][0]
    chosen = run(spec.with_settings({"time.steps": None, "time.tolerance": 0.02}))
    assert final(chosen)[1]["b"][0] == pytest.approx(np.log(2.1 / 1.1), rel=0.02)


@pytest.mark.parametrize("scheme", ["sros", "sros2"])
def test_an_instant_reaction_is_complete_after_one_step(scheme):
    species = {"a": {"initial": 2.0}, "b": {"initial": 1.0}, "c": {}}
    result = run(network(species, [("1e9*a*b", {"a": -1, "b": -1, "c": 1})], 1.0, 1, scheme), check=True)
    np.testing.assert_allclose([c[0] for c in final(result)[1].values()], [1, 0, 1], rtol=0, atol=1e-4)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("scheme", ["sros", "sros2"])
@pytest.mark.parametrize("rate", ["0.01*a", "0.01*a*o/(a + o)"])
def test_nothing_reacts_where_a_reactant_is_absent(scheme, rate):
    tables = COLUMN | {"boundary": {"xmin": sros.Dirichlet({"a": 1.0})}}
    spec = network({"a": {}, "o": {}, "p": {}}, [(rate, {"a": -1, "o": -1, "p": 1})], 50.0, 20, scheme, **tables)
    result, inert = run(spec, check=True), run(spec.with_settings({"reactions": None}))
    for one, other in zip(final(result)[1].values(), final(inert)[1].values()):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-7)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("isotherm", ["3*u^0.5", "4*u/(0.01 + u)"])
def test_a_held_pulse_with_an_isotherm_keeps_its_mass_and_its_bounds(isotherm):
    transport = {"sorption": isotherm, "dispersivity": 0.5, "advection": "sharp", "reaction": "0.01*u"}
    tables = {"flow": {"velocity": 1.0}, "boundary": {"xmin": sros.Dirichlet("t < 23")}, "solver": {}}
    summary = run(
        case([40.0], [80], transport=transport, time={"end": 80.0, "steps": 20, "scheme": "sros2"}, **tables)
    ).summary
    assert summary["range"] == {"min": 0, "max": 1}
    assert summary["mass_budget"]["worst_relative_imbalance"] < 1e-7
    assert summary["warnings"] == []


@pytest.mark.parametrize(("scheme", "tolerance"), [("sros", 0.1), ("sros2", 0.03)])
def test_robertsons_problem_in_long_steps(scheme, tolerance):
    reactions = [("0.04*a", {"a": -1, "b": 1}), ("1e4*b*c", {"a": 1, "b": -1}), ("3e7*b^2", {"b": -1, "c": 1})]

    def rates(_, y):
        return np.array([[-1, 1, 0], [1, -1, -1], [0, 0, 1]]) @ [0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2]

    exact = solve_ivp(rates, (0, 1e5), [1, 0, 0], "Radau", rtol=1e-6, atol=1e-12).y[:, -1]
    found = [
        c[0]
        for c in final(run(network({"a": {"initial": 1.0}, "b": {}, "c": {}}, reactions, 1e5, 50, scheme)))[1].values()
    ]
    np.testing.assert_allclose(found, exact, rtol=tolerance)
    assert sum(found) == pytest.approx(1, abs=1e-7)
