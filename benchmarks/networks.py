"""Reaction networks: the cost of more species, and a fast front beside a solver that splits the operator."""

import json
import resource
import subprocess
import sys
import time

import numpy as np
import scipy.sparse as sp
from cases import table
from scipy.sparse.linalg import splu
from scipy.special import erfc

import sros_dolfinx as sros
from sros_dolfinx.runtime.arrays import Array

RATE, CELLS = 4e7, 1024


def chain(count: int, stiff: bool) -> sros.Case:
    """A plume of species that each turn into the next by Monod's law, at 128² and 32 steps."""
    names = [f"c{index}" for index in range(count)]
    changes = [dict(zip(names[index : index + 2], (-1.0, 0.9))) for index in range(count)]
    rate = 50.0 if stiff else 0.02
    return sros.Case(
        mesh={"size": [128.0, 128.0], "cells": [128, 128]},
        flow={"permeability": sros.LogNormal(length=12.8), "pressure": {"xmin": 32.0, "xmax": 0.0}},
        transport={"porosity": 0.25, "diffusion": 1.0, "initial": "0.1 + exp(-((x - 24)^2 + (y - 64)^2)/128)"},
        species={name: {"retardation": 1 + index / 4} for index, name in enumerate(names)},
        reactions=[{"rate": f"{rate}*{a}/(5 + {a})", "change": change} for a, change in zip(names, changes)],
        boundary={"xmin": sros.Inflow(0.1)},
        time={"end": 32.0, "steps": 32, "check": False},
        ensemble={"samples": 3},  # all alike, so that what only the first pays for counts as in an ensemble
        output={"frames": 4},
    )


def measure(count: int, stiff: bool) -> list[float]:
    """Milliseconds per step, peak megabytes and iterations, in a process of its own."""
    done = subprocess.run([sys.executable, __file__, str(count), str(int(stiff))], capture_output=True, check=True)
    return json.loads(done.stdout)


def front(scheme: str, steps: int) -> tuple[float, float]:
    """The largest error and the CPU seconds of the steps, for A + B → C between two half-spaces."""
    case = sros.Case(
        mesh={"size": [16.0], "cells": [CELLS], "origin": [-8.0]},
        transport={"diffusion": 1.0},
        species={"a": {"initial": "2*heaviside(-x)"}, "b": {"initial": "heaviside(x)"}, "c": {}},
        reactions=[{"rate": f"{RATE}*a*b", "change": {"a": -1, "b": -1, "c": 1}}],
        time={"end": 1.0, "steps": steps, "scheme": scheme, "check": False},
        output={"frames": 1},
    )
    result = sros.run(case, quiet=True)
    means = [result.frame(-1)[f"{name}_mean"] for name in "abc"]
    x = means[0].function_space.tabulate_dof_coordinates()[:, 0]
    return front_error(x, np.array([mean.x.array for mean in means])), result.summary["timing"]["sampling"]


def front_error(x: Array, state: Array) -> float:
    """Against the closed form of an instant reaction."""
    a, b = erfc(x / 2), erfc(-x / 2) / 2
    return float(np.abs(state - [np.maximum(a - b, 0), np.maximum(b - a, 0), np.minimum(a, b)]).max())


def split_front(steps: int) -> tuple[float, float]:
    """Implicit transport with one factorisation, then an implicit Euler step of the reaction by Newton at each node."""
    x, dt = np.linspace(-8, 8, CELLS + 1), 1 / steps
    state = np.array([2 * np.heaviside(-x, 0.5), np.heaviside(x, 0.5), 0 * x])
    difference = sp.diags_array([-np.ones(CELLS), np.ones(CELLS)], offsets=[0, 1], shape=(CELLS, CELLS + 1))
    volumes = np.r_[0.5, np.ones(CELLS - 1), 0.5] * (x[1] - x[0])
    start = time.perf_counter()
    factor = splu((sp.diags_array(volumes) + dt * difference.T @ difference / (x[1] - x[0])).tocsc())
    for _ in range(steps):
        state = factor.solve((volumes * state).T).T
        extent = np.zeros(len(x))
        for _ in range(60):
            a, b = state[:2] - extent
            change = (dt * RATE * a * b - extent) / (1 + dt * RATE * (a + b))
            extent += change
            if np.abs(change).max() < 1e-10:
                break
        state += np.outer([-1, -1, 1], extent)
    return front_error(x, state), time.perf_counter() - start


def main(rounds: int) -> None:
    """Print both tables."""
    counts, rows = (1, 2, 4, 8), []
    mild, stiff = (np.array([[measure(n, fast) for n in counts] for _ in range(rounds)]) for fast in (False, True))
    for index, count in enumerate(counts):
        rows.append([count])
        for found in (mild, stiff):
            milliseconds, megabytes, iterations = np.median(found[:, index], axis=0)
            ratio = np.median(found[:, index, 0] / found[:, 0, 0])
            rows[-1] += [f"{milliseconds:.3g} ({ratio:.1f}×)", f"{iterations:.1f}", megabytes]
    table("species | mild: ms per step | iterations | peak MB | stiff: ms per step | iterations | peak MB", rows)

    rows = []
    for steps in (10, 40, 160, 640):
        found = [[front("sros", steps), front("sros2", steps), split_front(steps)] for _ in range(rounds)]
        rows.append([steps, *(f"{error:.1e} in {1e3 * seconds:.3g} ms" for error, seconds in np.median(found, axis=0))])
    table("steps | `sros` | `sros2` | split", rows)


if __name__ == "__main__":
    summary = sros.run(chain(int(sys.argv[1]), bool(int(sys.argv[2]))), quiet=True).summary
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(json.dumps([1e3 * summary["timing"]["sampling"] / (3 * 32), peak, summary["solver"]["mean_iterations"]]))
