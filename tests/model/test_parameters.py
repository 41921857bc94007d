"""The table `parameters`: its distributions, its rules, and the case that it leaves."""

import numpy as np
import pytest
from scipy import stats
from support import case, problem

import sros_dolfinx as sros
from sros_dolfinx.runtime.errors import collect_notices

DRAWN = {"uniform": [1.0, 2.0]}
FIELD = {"regions": {"everywhere": 0.5}}


def test_draws_follow_their_distributions_and_are_independent():
    laws = {
        "a": ({"uniform": [-1.0, 3.0]}, stats.uniform(-1, 4)),
        "b": ({"loguniform": [1e-4, 0.3]}, stats.loguniform(1e-4, 0.3)),
        "c": ({"normal": [2.0, 0.3]}, stats.norm(2, 0.3)),
        "d": ({"triangular": [1.0, 2.0, 5.0]}, stats.triang(0.25, 1, 4)),
    }
    spec = case(parameters={name: table for name, (table, _) in laws.items()})
    draws = np.array([list(spec.draws(sample).values()) for sample in range(2000)]).T
    for values, own, (_, law) in zip(draws, spec.distributions().values(), laws.values()):
        levels = np.linspace(0.01, 0.99, 15)
        np.testing.assert_allclose([own.quantile(p) for p in levels], law.ppf(levels), rtol=1e-10)
        assert stats.kstest(values, law.cdf).pvalue > 1e-3
    assert np.abs(stats.spearmanr(draws.T).statistic - np.eye(4)).max() < 4 / np.sqrt(2000)


def test_a_draw_depends_on_the_seed_the_sample_and_the_name_alone():
    alone, among = case(parameters={"k": DRAWN}), case(parameters={"first": DRAWN, "K": DRAWN})
    assert alone.draws(5)["k"] == among.draws(5)["K"] != among.draws(5)["first"]
    assert alone.draws(5) not in (alone.draws(6), alone.with_settings({"ensemble.seed": 1}).draws(5))


def test_python_tables_take_names_that_the_case_defines_later():
    tables = {
        "flow": sros.Flow(permeability=sros.LogNormal(length="2*k", geometric_mean="k"), pressure={"xmin": "k"}),
        "transport": sros.Transport(reaction="k*u", dispersivity=["k", "k/10"]),
        "wells": {"w": sros.Well(at=["k"], screen=["k", 0.1], rate=sros.Schedule(times=[0, "k"], values=["-k", 0]))},
        "boundary": {"xmin": sros.Robin("k", "k*t")},
        "time": sros.Time(end="k", steps="20*k"),
    }
    spec = case(parameters={"k": 0.5}, **tables)
    again = case(parameters={"k": 0.25}, **{name: getattr(spec, name) for name in tables})
    for one, k in ((spec, 0.5), (again, 0.25), (spec.with_settings(["parameters.k=1.5"]), 1.5)):
        assert (one.flow.permeability.length, one.flow.permeability.geometric_mean) == ((2 * k,), k)
        assert (one.transport.dispersivity, one.time.end, one.time.steps) == ((k, k / 10), k, 20 * k)
        assert (one.wells["w"].screen, one.wells["w"].rate.values) == ((0.1, k), (-k, 0))
        assert one.entries()["boundary"] == {"xmin": {"robin": ["k", "k*t"]}}
    with pytest.raises(sros.InputError, match=r'time.end = "k": must be a number'):
        case(time=tables["time"])
    with pytest.raises(sros.InputError, match=r'transport.reaction = "k\*u": the name k is not known'):
        case(transport=sros.Transport(reaction="k*u"))


@pytest.mark.parametrize(
    ("parameters", "tables", "message"),
    [
        ({"exp": 1}, {}, "parameters.exp = 1: exp already has a meaning"),
        ({"E": 1}, {}, "E already has a meaning"),
        ({"k": 1, "K": 2}, {}, "differ only in letter case"),
        ({"A": 1}, {"species": {"a": {}}}, "parameters.A: a species has this name"),
        ({"a": "2*b", "b": 1}, {}, "only the parameters above it"),
        ({"k": [1, 2]}, {}, "For a draw, write"),
        ({"k": {"uniform": [2, 1]}}, {}, r"parameters.k.uniform = \[2.0, 1.0\]: must be \[low, high\]"),
        ({"k": {"loguniform": [-4, -2]}}, {}, "not their logarithms"),
        ({"k": {"normal": [1, 0]}}, {}, "a deviation above 0"),
        ({"k": {"triangular": [1, 4, 3]}}, {}, "most likely"),
        ({"a": DRAWN, "k": {"normal": ["a", 1]}}, {}, "takes numbers and fixed parameters"),
        ({"decay": 1}, {"transport": {"reaction": "decya*u"}}, "Did you mean decay"),
        ({"k": DRAWN, "n": "2*k"}, {"time": {"end": "n", "steps": 1}}, 'time.end = "n": all samples share this key'),
        ({"k": DRAWN}, {"output": {"probes": [["k", 1]]}}, "output.probes"),
        ({"k": FIELD}, {"mesh": {"size": 1, "cells": 2, "regions": {"a": "x < k"}}}, "before any field is laid"),
        ({"k": FIELD}, {"transport": {"dispersivity": ["k", 0]}}, "must be one number"),
        ({"k": DRAWN}, {"transport": {"porosity": {"file": "a.npy", "nodata": "k"}}}, "read once for all samples"),
        ({"k": DRAWN}, {"transport": {"dispersivity": ["k - 1.2", 0]}}, "k.uniform = .*narrow this range. With k = 1,"),
        ({"k": DRAWN}, {"transport": {"porosity": "0.6*k"}}, "narrow this range. With k = 2, transport.porosity"),
        ({"k": DRAWN}, {"flow": {"permeability": "x < k", "pressure": {"xmin": 1}}}, "share one domain"),
        ({"k": DRAWN}, {"sources": {"s": {"at": [1, "k - 0.2"], "mass": 1}}}, "With k = 2, sources.s.at"),
    ],
)
def test_a_wrong_use_is_refused_with_its_cause(parameters, tables, message):
    with pytest.raises(sros.InputError, match=message):
        problem(case(parameters=parameters, **tables))


def test_a_range_may_end_on_a_limit_and_an_unused_parameter_gets_a_warning():
    parameters = {"a": {"uniform": [0.0, 1.0]}, "phi": "a", "spare": 2.0}
    with collect_notices() as notices:
        problem(case(parameters=parameters, transport={"porosity": "phi"}))
    assert [notice.split()[0] for notice in notices] == ["parameters.spare"]
    assert "parameters" not in case().entries()
