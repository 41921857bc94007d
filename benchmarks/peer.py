"""The time to equal error beside py-pde, whose Euler–Maruyama steps are explicit and compiled by Numba.

Both solve the paper's multiplicative problem on 64² cells, with a uniform velocity and the same noise. Each
is measured against its own solution at a finer step on the same paths, so the errors are those in time.
"""

import math
import time
from collections.abc import Callable
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
import pde
from cases import paper, seconds_a_step, table
from pde.backends.numba.utils import make_array_constructor

import sros_dolfinx as sros
from sros_dolfinx.noise.cosine import Cosine
from sros_dolfinx.noise.paths import increments
from sros_dolfinx.runtime.arrays import Array

CELLS, VELOCITY, TARGETS, CHUNK = 64, 0.05, (1e-2, 2e-3), 16
H = 2 / CELLS


class Equation(pde.SDEBase):
    """The problem for py-pde. It reads the noise of the next CHUNK steps from `increments`."""

    use_noise_variance, use_noise_realization = False, True

    def __init__(self, rate: float, dt: float) -> None:
        super().__init__()
        self.rate, self.dt, self.increments = rate, dt, np.zeros((CHUNK, CELLS, CELLS))

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        return pde.ScalarField(state.grid, self.make_evolution_rate(state, None)(state.data, t))

    def make_evolution_rate(self, state: Any, backend: Any) -> Callable[[Array, float], Array]:
        rate = self.rate

        # One fused loop, with no temporaries, in place of py-pde's own operators.
        @numba.njit(fastmath=True, error_model="numpy")
        def rates(u: Array, t: float) -> Array:
            out = np.empty_like(u)
            for j in range(CELLS):
                row, south, north = u[j], u[max(j - 1, 0)], u[min(j + 1, CELLS - 1)]
                for i in range(CELLS):
                    west, east = row[i - 1] if i else 2 - row[0], row[min(i + 1, CELLS - 1)]
                    spread = (0.1 * (west + east) + 0.01 * (south[i] + north[i]) - 0.22 * row[i]) / H**2
                    out[j, i] = spread - VELOCITY * (row[i] - west) / H - rate * row[i] / (1 + row[i])
            return out

        return rates

    def make_noise_realization(self, state: Any, *, backend: Any) -> Callable[[Array, float], Array]:
        buffer, dt = make_array_constructor(self.increments), self.dt
        return lambda u, t: u * buffer()[int(t / dt + 0.5) % CHUNK] * dt**-0.5


def explicit(rate: float, steps: int, finest: int, samples: int) -> tuple[Array, float, float]:
    """py-pde's final states, its seconds per sample, and its seconds of compilation."""
    grid, equation = pde.CartesianGrid([[0, 2], [0, 2]], CELLS), Equation(rate, 1 / steps)
    centres = SimpleNamespace(points=grid.cell_coords.reshape(-1, 2)[:, ::-1], bounds=np.array([[0, 0], [2.0, 2.0]]))
    noise = Cosine(centres, (64, 64), 2.1, 1.0)
    start = time.perf_counter()
    stepper = pde.EulerSolver(equation, backend="numba").make_stepper(pde.ScalarField(grid), dt=1 / steps)
    stepper(pde.ScalarField(grid), 0.0, 1 / steps)
    compiled, states = time.perf_counter(), [pde.ScalarField(grid) for _ in range(samples)]
    for sample, state in enumerate(states):
        path = increments(0, sample, noise.size, 1.0, steps, finest)
        for first in range(0, steps, CHUNK):
            for index, motions in enumerate(islice(path, CHUNK)):
                equation.increments[index] = noise(motions).reshape(CELLS, CELLS)
            stepper(state, first / steps, (first + CHUNK) / steps)
    return np.array([state.data for state in states]), (time.perf_counter() - compiled) / samples, compiled - start


def theirs(rate: float) -> list[tuple[int, float, float, float]]:
    """Steps, error, seconds and compilation, from the stability limit down until the last target is met."""
    least = CHUNK * math.ceil(1.02 * (rate + 0.44 / H**2 + 2 * VELOCITY / H) / 2 / CHUNK)
    finest, samples = (32 * least, 16) if least < 2000 else (4 * least, 2)
    reference, levels = explicit(rate, finest, finest, samples)[0], []
    while not levels or levels[-1][1] > min(TARGETS):
        steps = least * 2 ** len(levels)
        states, *seconds = explicit(rate, steps, finest, samples)
        levels.append((steps, H * float(np.sqrt(((states - reference) ** 2).sum() / samples)), *seconds))
    return levels


def main(rounds: int) -> None:
    """Print the cheapest level of each tool that meets each target."""
    rows, compiling = [], []
    for rate in (10, 1000, 100_000):
        case = paper(CELLS, flow={"velocity": [VELOCITY, 0.0]}, transport__reaction=f"{rate}*u/(1+u)")
        case = case.with_settings({"ensemble.samples": 16, "solver.engine": "batched"})
        study = sros.converge(case, steps=[2**k for k in range(11)], reference=8192, quiet=True).schemes["sros"]
        levels = theirs(rate)
        compiling += [level[3] for level in levels]
        for target in TARGETS:
            steps, error = next((n, e) for n, e in zip(study["steps"], study["error"]) if e and e <= target)
            their_steps, their_error, their_time, _ = next(level for level in levels if level[1] <= target)
            rows.append([f"{rate:,}", target, f"{their_steps:,} ({their_error:.1e})", 1e3 * their_time])
            rows[-1].append(f"{steps:,} ({error:.1e})")
            for engine in ("petsc", "batched"):
                level = case.with_settings({"time.steps": steps, "solver.engine": engine, "output.frames": 1})
                seconds = steps * np.median([seconds_a_step(level)[0] for _ in range(rounds)])
                rows[-1].append(f"{1e3 * seconds:.3g} (**{their_time / seconds:,.1f}×**)")
    table("rate | target | py-pde steps (error) | py-pde, ms | SROS steps (error) | `petsc`, ms | `batched`, ms", rows)
    print(f"\npy-pde {pde.__version__} compiles for {np.median(compiling):.1f} s at each step size, in each process.")
