"""Reaction networks: the cost of more species, and a fast front beside a solver that splits the operator."""

import time
from itertools import product

import numpy as np
import scipy.sparse as sp
from cases import seconds_a_step, table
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
        output={"frames": 4, "figures": False},
    )


def measure(count: int, stiff: bool, engine: str) -> list[float]:
    """Milliseconds per step, and the share of the steps that are solved again."""
    samples = 3 if engine == "petsc" else 16  # all alike, so that what only the first pays for counts as in an ensemble
    case = chain(count, stiff).with_settings({"solver.engine": engine, "ensemble.samples": samples})
    seconds, result = seconds_a_step(case)
    return [1e3 * seconds, result.summary["corrections"]["relinearised"] / (samples * case.time.steps)]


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
    rows: list[list[object]] = []
    for stiff, count in [*product([False], (1, 2, 4, 8)), *product([True], (1, 4))]:
        found = np.array([[measure(count, stiff, engine) for engine in ("petsc", "batched")] for _ in range(rounds)])
        (petsc, again), (batched, _) = np.median(found, axis=0)
        gain = np.median(found[:, 0, 0] / found[:, 1, 0])
        rows.append(["stiff" if stiff else "mild", count, f"{again:.0%}", petsc, batched, f"**{gain:.1f}×**"])
    table("reactions | species | steps solved again | `petsc`, ms per step | `batched`, ms per step | gain", rows)

    rows = []
    for steps in (10, 40, 160, 640):
        found = [[front("sros", steps), front("sros2", steps), split_front(steps)] for _ in range(rounds)]
        rows.append([steps, *(f"{error:.1e} in {1e3 * seconds:.3g} ms" for error, seconds in np.median(found, axis=0))])
    table("steps | `sros` | `sros2` | split", rows)
