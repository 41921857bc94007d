"""Measures the orders that docs/verification.md gives beside the theorems', and prints its tables.

./run mpirun -n 2 python benchmarks/verification.py
"""

from typing import Any

import numpy as np
from cases import paper, table
from mpi4py import MPI

import sros_dolfinx as sros

BETAS, AMPLITUDES = (0.5, 1.0, 1.5, 2.0), (1.0, "u")
# Rough noise takes u to the pole of the paper's reaction. This one is globally Lipschitz, as the theorems ask.
LIPSCHITZ = {"transport.reaction": "10*u/(1+abs(u))", "transport.valid_range": None, "solver.engine": "batched"}
PLAIN = {"transport.nonnegative": False}  # the theorems are about the schemes with no correction


def order(case: sros.Case, **study: Any) -> str:
    """The fitted order of SROS, with its interval."""
    return fitted(sros.converge(case.with_settings(LIPSCHITZ | PLAIN), quiet=True, **study).schemes["sros"])


def fitted(entry: dict[str, Any]) -> str:
    """A scheme's order, with its interval."""
    return "{:.2f} ({:.2f}–{:.2f})".format(entry["order"], *entry["order_interval"])


def show(header: str, rows: list[list[Any]]) -> None:
    """Print a table once."""
    if MPI.COMM_WORLD.rank == 0:
        table(header, rows)


def multiplicative_parts() -> None:
    """Split the multiplicative error into what Milstein's term removes and what is left, down to fine steps."""
    case = paper(24, noise__modes=24, solver__engine="batched").with_settings(PLAIN)
    steps = [2**k for k in range(4, 13)]
    study = sros.converge(case, steps=steps, reference=2**16, schemes=["sros", "sros-milstein"], quiet=True).schemes
    whole, rest = (np.array(entry["error"]) for entry in study.values())
    errors = [whole, rest, np.sqrt(np.maximum(whole**2 - rest**2, 0))]
    rows = [[steps[i], *(float(error[i]) for error in errors)] for i in range(0, 9, 2)]
    for part in (slice(0, 5), slice(4, 9)):
        slopes = [f"**{-np.polyfit(np.log(steps[part]), np.log(error[part]), 1)[0]:.2f}**" for error in errors]
        rows.append([f"order, {steps[part][0]} to {steps[part][-1]}", *slopes])
    show("steps | `sros` | `sros-milstein` | √(difference of squares)", rows)


def two_stages() -> None:
    """The strong orders of sros2 beside those of sros, on the paper's problem and on the same paths."""
    rows = []
    for noise, amplitude in zip(("additive", "multiplicative"), AMPLITUDES):
        case = paper(24, noise__modes=24, noise__amplitude=amplitude).with_settings(LIPSCHITZ | PLAIN)
        levels = {"steps": [16, 32, 64, 128, 256], "reference": 4096}
        for name, entry in sros.converge(case, schemes=["sros", "sros2"], quiet=True, **levels).schemes.items():
            rows.append([noise, f"`{name}`", fitted(entry), entry["error"][0], entry["error"][-1]])
    show("noise | scheme | order | error in 16 steps | error in 256 steps", rows)


def noisy_network() -> None:
    """The strong orders of a reaction with a noisy rate, against its exact path."""
    case = sros.Case(
        mesh={"size": [1.0], "cells": [2]},
        species={"a": {"initial": 1.0, "retardation": 2.0}, "b": {"initial": 20.0}},
        reactions=[{"rate": "a", "change": {"a": -1, "b": 3}, "noise": 0.8}],
        noise={"covariance": "uniform"},
        time={"end": 1.0, "steps": 1},
        ensemble={"samples": 200, "seed": 0},
    )
    exact = {"a": "exp(-0.58*t - 0.4*W)", "b": "26 - 6*exp(-0.58*t - 0.4*W)"}
    study = sros.converge(case, steps=[8, 32, 128], exact=exact, schemes=["sros", "sros2"], quiet=True)
    show("scheme | order", [[f"`{name}`", fitted(entry)] for name, entry in study.schemes.items()])


def in_time() -> None:
    """Orders in time, with the paper's diffusion and with D = 1."""
    rows = []
    for beta in BETAS:
        rows.append([beta])
        for amplitude, theory in zip(AMPLITUDES, (beta / 2, min(beta, 1) / 2)):
            rows[-1].append(theory)
            for diffusion in ([0.1, 0.01], 1.0):
                case = paper(64, noise__beta=beta, noise__amplitude=amplitude, transport__diffusion=diffusion)
                levels = {"steps": [16, 32, 64, 128, 256], "reference": 4096}
                rows[-1].append(order(case.with_settings({"ensemble.samples": 32}), **levels))
    show("β | additive: theorem | paper's D | D = 1 | multiplicative: theorem | paper's D | D = 1", rows)


def linear_model() -> None:
    """What the same levels and modes give for du = (Δu − 10 u) dt + dW, in closed form, mode by mode."""
    index = np.arange(64.0) ** 2
    radius, steps = np.add.outer(index, index).ravel()[1:], np.array([16, 32, 64, 128, 256])
    rate, age = 10 + (np.pi / 2) ** 2 * radius[:, None], np.arange(1, 4097)
    fine = (1 + rate / 4096) ** -age  # what is left at the end of an increment that is so many fine steps old
    squares = [(((1 + rate / n) ** -np.ceil(age * n / 4096) - fine) ** 2).mean(axis=1) for n in steps]
    slopes = [np.polyfit(np.log(steps), np.log(squares @ radius ** -(beta + 0.1)) / -2, 1)[0] for beta in BETAS]
    show("β | additive, D = 1, closed form", [[beta, f"{slope:.2f}"] for beta, slope in zip(BETAS, slopes)])


def in_space() -> None:
    """Orders in space, with every mode that each mesh resolves."""
    settings = {"noise.modes": None, "transport.advection": "galerkin", "time.end": 0.25, "time.steps": 512}
    rows = []
    for beta in BETAS:
        cases = [paper(noise__beta=beta, noise__amplitude=b, ensemble__samples=16) for b in AMPLITUDES]
        orders = [order(case.with_settings(settings), cells=[16, 32, 64], reference=256) for case in cases]
        rows.append([beta, beta, *orders])
    show("β | theorems | additive | multiplicative", rows)


if __name__ == "__main__":
    with sros.command_line():
        multiplicative_parts()
        two_stages()
        noisy_network()
        in_time()
        linear_model()
        in_space()
