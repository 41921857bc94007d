"""Helpers that several test files use."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import meshio
import numpy as np

import sros_dolfinx as sros
from sros_dolfinx.readers.inputs import read_inputs
from sros_dolfinx.runtime.launcher import child_environment
from sros_dolfinx.space.discretisation import Discretisation
from sros_dolfinx.space.meshes import make_domain

ROOT = Path(__file__).parents[1]
SMALL = ["mesh.cells=[12,8]", "noise.modes=6", "time.steps=8", "output.frames=2", "output.figures=false"]


def case(size=(2.0, 1.5), cells=(6, 4), **tables):
    defaults = {"mesh": {"size": size, "cells": cells}, "time": {"end": 0.5, "steps": 1}, "solver": {"rtol": 1e-12}}
    return sros.Case(**defaults | {"ensemble": {"seed": 0}} | tables)


def paper(*settings):
    return sros.load_case(ROOT / "sros_dolfinx/examples/reactive-transport.toml", [*SMALL, *settings])


def problem(spec):
    files, _ = read_inputs(spec)
    return Discretisation(spec, files, make_domain(spec.mesh, files.mesh))


def run(spec, out=None, check=False, **options):
    return sros.run(spec.with_settings({"output.figures": False, "time.check": check}), out, quiet=True, **options)


def all_levels():
    """Multilevel runs keep their coarse levels, though on a tiny mesh these do not pay."""
    return mock.patch("sros_dolfinx.ensemble.levels.rounds.choose_base", lambda pairs: len(pairs.terms))


def run_all_levels(spec, out=None):
    with all_levels():
        return run(spec, out)


def nodal(function):
    """Coordinates with shape (3, n) and values, x fastest."""
    x = function.function_space.tabulate_dof_coordinates()
    order = np.lexsort(np.round(x, 9).T)
    return x[order].T, function.x.array[order]


def command(*arguments, ranks=0):
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    return [*([launcher, "-n", str(ranks)] if ranks else []), sys.executable, *map(str, arguments)]


def launch(*arguments, ranks=0, env=None, **options):
    """Run Python with these arguments, under mpirun if `ranks` is given."""
    environment = child_environment() | (env or {})
    return subprocess.run(
        command(*arguments, ranks=ranks), env=environment, capture_output=True, text=True, timeout=240, **options
    )


def cli(*arguments, **options):
    return launch("-m", "sros_dolfinx", *arguments, **options)


def paper_arguments(out, *settings, verb="run"):
    return [verb, ROOT / "sros_dolfinx/examples/reactive-transport.toml", "--out", out, "--set", *SMALL, *settings]


def summary(folder, name="summary.json"):
    def refuse(word):
        raise AssertionError(f"{word} is not strict JSON")

    return json.loads((Path(folder) / name).read_text(), parse_constant=refuse)


def series(path):
    """The times and meshes of a PVD file, by a reader that is not ours."""
    items = list(ElementTree.parse(path).iter("DataSet"))
    return [float(i.get("timestep")) for i in items], [meshio.read(Path(path).parent / i.get("file")) for i in items]


def assert_same_statistics(one, other, without=()):
    (times, frames), (other_times, other_frames) = (series(Path(f) / "statistics.pvd") for f in (one, other))
    assert times == other_times
    for a, b in zip(frames, other_frames):
        assert a.point_data.keys() == {name for name in b.point_data if not name.startswith(without)}
        for name, values in a.point_data.items():
            np.testing.assert_allclose(values, b.point_data[name], rtol=0, atol=1e-12)


def assert_holds_a_linear_state(path):
    """Diffusion takes any start to the linear function that the boundary holds."""
    bounds = problem(case(mesh={"file": path})).domain.bounds
    slope = np.array([2.0, -3.0, 0.7])[: bounds.shape[1]] / np.ptp(bounds, axis=0)

    def linear(x):
        return 1 + slope @ x[: len(slope)]

    tables = {"transport": {"diffusion": 0.3}, "boundary": {"everywhere": sros.Dirichlet(linear)}}
    result = run(case(mesh={"file": path}, time={"end": 1e8 * np.ptp(bounds) ** 2, "steps": 2}, **tables))
    x, u = nodal(result.mean)
    np.testing.assert_allclose(u, linear(x), rtol=0, atol=1e-9)
    return result
