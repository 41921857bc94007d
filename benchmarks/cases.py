"""The work that is measured: the paper's multiplicative problem on several meshes, and a modeller's ensemble."""

import subprocess
import sys
import time
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

import sros_dolfinx as sros
from sros_dolfinx.runtime.arrays import Array
from sros_dolfinx.runtime.launcher import child_environment

PAPER = Path(str(files("sros_dolfinx") / "examples/reactive-transport.toml"))
BLOCK = {"mesh.size": [2.0] * 3, "mesh.cells": [30] * 3, "transport.diffusion": [0.1, 0.01, 0.01], "noise.modes": 31}


def paper(cells: int = 128, **changes: Any) -> sros.Case:
    """The problem on a square mesh. In a changed key, two underscores stand for the dot."""
    settings = {"mesh.cells": [cells, cells], "output.figures": False, "time.check": False}
    return sros.load_case(PAPER, settings | _dotted(changes))


def everyday(cells: int = 128, **changes: Any) -> sros.Case:
    """A decaying slug in a new aquifer for each sample, with half as many steps as cells. Changes are as in `paper`."""
    return sros.Case(
        mesh=sros.Mesh(size=[128.0, 128.0], cells=[cells, cells]),
        flow=sros.Flow(permeability=sros.LogNormal(length=12.8, per_sample=True), pressure={"xmin": 32.0, "xmax": 0.0}),
        transport=sros.Transport(
            dispersivity=[1.0, 0.1], porosity=0.25, reaction="0.01*u", initial="exp(-((x-24)^2+(y-64)^2)/128)"
        ),
        boundary={"xmin": sros.Dirichlet(0.0)},
        time=sros.Time(end=64.0, steps=cells // 2, check=False),
        ensemble=sros.Ensemble(samples=64, seed=1),
        output=sros.Output(figures=False),
    ).with_settings(_dotted(changes))


def everyday_block(cells: int = 40, **changes: Any) -> sros.Case:
    """`everyday` in 3D, in a smaller aquifer that has about as many cells. Cells are counted along x."""
    settings = {
        "mesh.size": [40.0, 20.0, 20.0],
        "mesh.cells": [cells, cells // 2, cells // 2],
        "flow.pressure": {"xmin": 10.0, "xmax": 0.0},
        "transport.initial": "exp(-((x-12)^2+(y-10)^2+(z-10)^2)/32)",
        "time.end": 12.0,
    }
    return everyday(cells).with_settings(settings | _dotted(changes))


def _dotted(changes: dict[str, Any]) -> dict[str, Any]:
    return {key.replace("__", "."): value for key, value in changes.items()}


def unstructured(side: int) -> sros.Mesh:
    """A Delaunay mesh of side² jittered points on the paper's square."""
    import basix.ufl
    import dolfinx
    import ufl
    from mpi4py import MPI

    axis = np.linspace(0, 2, side)
    points = np.reshape(np.meshgrid(axis, axis), (2, -1)).T
    inside = (points > 0) & (points < 2)
    points = points + inside * np.random.default_rng(0).uniform(-0.7, 0.7, points.shape) / side
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    cells = Delaunay(points).simplices.astype(np.int64)
    return sros.Mesh(dolfinx=dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, np.ascontiguousarray(points)))


def seconds_a_step(case: sros.Case) -> tuple[float, sros.Result]:
    """The wall time of one step of one sample, with its noise and statistics."""
    result = sros.run(case, quiet=True)
    return result.summary["timing"]["sampling"] / (case.ensemble.samples * case.time.steps), result


def cpu_seconds(case: sros.Case, set_up: bool) -> float:
    """The CPU time of a run over its samples. Without `set_up`, only the share of the run that went on sampling."""
    cpu, wall = time.process_time(), time.perf_counter()
    sampling = sros.run(case, quiet=True).summary["timing"]["sampling"]
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    return cpu * (1 if set_up else sampling / wall) / case.ensemble.samples


def start(*arguments: Any, ranks: int = 0, **options: Any) -> subprocess.Popen[str]:
    """Start `sros` as a process of its own."""
    line = [*(["mpirun", "-n", ranks] if ranks else []), sys.executable, "-m", "sros_dolfinx", *arguments]
    return subprocess.Popen(list(map(str, line)), text=True, **{"env": child_environment()} | options)


def spread(values: Array, form: str = "{}") -> str:
    """The median of the rounds' values, written in `form`, and their range."""
    low, middle, high = (_figure(value) for value in np.quantile(values, [0, 0.5, 1]))
    return f"{form.format(middle)} ({low}–{high})"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def table(header: str, rows: list[list[Any]]) -> None:
    """Print a Markdown table. The header's cells are separated by |."""
    names = [name.strip() for name in header.split("|")]
    print()
    for row in (names, ["---"] * len(names), *rows):
        cells = [_figure(c) if isinstance(c, float) else str(c) for c in row]
        print("| " + " | ".join(cells) + " |", flush=True)
