"""Results of several species, against the closed form of a decay a → b."""

import csv

import numpy as np
import pytest

import sros_dolfinx as sros


def chain(**output):
    return sros.Case(
        mesh={"size": [2.0], "cells": [4]},
        species={"A": {"initial": 1.0}, "b": {}},
        reactions=[{"rate": "a", "change": {"a": -1, "b": 3}}],
        time={"end": 1.0, "steps": 64, "scheme": "sros2"},
        output={"frames": 2, "figures": False, "probes": [[0.5], [1.5]], **output},
    )


def test_each_species_has_its_own_results(tmp_path):
    result = sros.run(chain(thresholds={"a": [0.5], "b": [1.0, 2.0]}), tmp_path, quiet=True)
    a, b = np.exp(-1), 3 * (1 - np.exp(-1))
    last = {name: function.x.array for name, function in result.frame(-1).items()}
    expected = {"A_mean": a, "b_mean": b, "A_exceedance_0.5": 0, "b_exceedance_1.0": 1, "b_exceedance_2.0": 0}
    for name, value in expected.items():
        np.testing.assert_allclose(last[name], value, rtol=0, atol=1e-4)
    summary = result.summary
    assert summary["species"]["A"]["range"] == pytest.approx({"min": a, "max": 1}, abs=1e-4)
    assert summary["range"] == pytest.approx({"min": 0, "max": b}, abs=1e-4)
    assert summary["mass_budget"]["b"]["reaction"] == pytest.approx(2 * b, abs=1e-3)
    with (tmp_path / "probes.csv").open() as file:
        ends = [
            (row["probe"], row["species"], float(row["mean"])) for row in csv.DictReader(file) if row["time"] == "1.0"
        ]
    assert ends == [
        (probe, name, pytest.approx(value, abs=1e-4)) for probe in "12" for name, value in (("A", a), ("b", b))
    ]
    assert b'Name="b"' in (tmp_path / "samples/000000/0000.vtu").read_bytes()


def test_a_threshold_of_an_unknown_species_is_refused():
    with pytest.raises(sros.InputError, match=r"output\.thresholds.*no species named c"):
        chain(thresholds={"c": [0.5]})
