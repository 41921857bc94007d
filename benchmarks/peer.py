"""The CPU time to equal error beside py-pde, whose steps are compiled by Numba.

Both programs run in turn within each round, and a ratio is the median of the rounds' ratios. Set-up and compilation are
left out of both. An error is a root mean square at the end time.

`layers` is the paper's multiplicative problem on 64² cells, with a uniform velocity and the same noise. With correlated
noise, py-pde has only Euler–Maruyama. Each program is measured against its own solution at a finer step on the same
paths, so the errors are those in time. At the high rates the solution is a nearly steady layer.

`fronts` is Nagumo's equation du/dt = Δu + 2048 u (1 − u) (u − a) in the unit square, without noise. A circular front of
width 1/32 moves from start to end. The reference is a fine solution along the radius, so the errors are those in space
and time. Each program takes its cheapest mesh and steps, and py-pde the fastest of three solvers.
"""

import io
import math
import time
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice, product
from types import SimpleNamespace

import numba
import numpy as np
import pde
import scipy.sparse as sp
from cases import cpu_seconds, paper, spread, table
from pde.backends.numba.utils import make_array_constructor
from scipy.integrate import solve_ivp

import sros_dolfinx as sros
from sros_dolfinx.noise.cosine import Cosine
from sros_dolfinx.noise.paths import increments
from sros_dolfinx.runtime.arrays import Array

TARGETS, ENGINES = (1e-2, 2e-3), ("petsc", "batched")
LEAST_SECONDS = 0.3  # a shorter solve is repeated
CELLS, VELOCITY, CHUNK = 64, 0.05, 16
H = 2 / CELLS
WIDTH = 1 / 32
GROWTH = 2 / WIDTH**2
STABLE = {"Euler": 2.0, "Runge–Kutta": 2.78}  # the most that Δt times an eigenvalue may be


@dataclass(frozen=True)
class Level:
    """A program's mesh and steps, its error there, and a function that measures its CPU seconds per sample."""

    name: str
    error: float
    seconds: Callable[[], float]

    def __str__(self) -> str:
        return f"{self.name} ({self.error:.1e})"


class Fused(pde.PDEBase):
    """An equation whose right-hand side is one compiled loop, with no temporaries, in place of py-pde's operators."""

    def evolution_rate(self, state: pde.ScalarField, t: float = 0) -> pde.ScalarField:
        return pde.ScalarField(state.grid, self.make_evolution_rate(state, None)(state.data, t))


class Layer(Fused, pde.SDEBase):
    """The paper's problem. It reads the noise of the next CHUNK steps from `increments`."""

    use_noise_variance, use_noise_realization = False, True

    def __init__(self, rate: float, dt: float) -> None:
        super().__init__()
        self.rate, self.dt, self.increments = rate, dt, np.zeros((CHUNK, CELLS, CELLS))

    def make_evolution_rate(self, state: pde.ScalarField, backend: object) -> Callable[[Array, float], Array]:
        rate = self.rate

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

    def make_noise_realization(self, state: pde.ScalarField, *, backend: object) -> Callable[[Array, float], Array]:
        buffer, dt = make_array_constructor(self.increments), self.dt
        return lambda u, t: u * buffer()[int(t / dt + 0.5) % CHUNK] * dt**-0.5


class Nagumo(Fused):
    """The equation of the fronts, with no flux through the walls."""

    def __init__(self, threshold: float) -> None:
        super().__init__()
        self.threshold = threshold

    def make_evolution_rate(self, state: pde.ScalarField, backend: object) -> Callable[[Array, float], Array]:
        threshold, n = self.threshold, len(state.data)

        @numba.njit(fastmath=True, error_model="numpy")
        def rates(u: Array, t: float) -> Array:
            out = np.empty_like(u)
            for j in range(n):  # the inner loops have no branches, so they are vectorised
                new, row, south, north = out[j], u[j], u[max(j - 1, 0)], u[min(j + 1, n - 1)]
                for i in range(n):
                    new[i] = n**2 * (south[i] + north[i] - 4 * row[i])
                    new[i] += GROWTH * row[i] * (1 - row[i]) * (row[i] - threshold)
                for i in range(n - 2):
                    new[i + 1] += n**2 * (row[i] + row[i + 2])
                new[0] += n**2 * (row[0] + row[1])
                new[n - 1] += n**2 * (row[n - 1] + row[n - 2])
            return out

        return rates


@dataclass(frozen=True)
class Front:
    """A quarter circle about the origin, with u = 1 inside. `threshold` is a, and `radius` is that at the start."""

    name: str
    threshold: float
    radius: float
    end: float

    def initial(self, r: Array) -> Array:
        return 1 / (1 + np.exp((r - self.radius) / WIDTH))

    def error(self, r: Array, u: Array) -> float:
        """The error of final values at these distances from the origin."""
        return float(np.sqrt(np.mean((u - np.interp(r, *_along_the_radius(self))) ** 2)))

    def case(self, cells: int, steps: int) -> sros.Case:
        reaction = f"{GROWTH}*u*(u - 1)*(u - {self.threshold})"
        initial = f"1/(1 + exp((sqrt(x^2 + y^2) - {self.radius})/{WIDTH}))"
        return sros.Case(
            mesh={"size": [1.0, 1.0], "cells": [cells, cells]},
            transport={"diffusion": 1.0, "reaction": reaction, "initial": initial},
            time={"end": self.end, "steps": steps, "scheme": "sros2", "check": False},
            output={"frames": 1, "figures": False},
        )


# The reaction drives the first from a radius of 0.2 to 0.67. Its curvature alone takes the second from 0.7 to 0.41.
FRONTS = (Front("fast", 0.25, 0.2, 0.035), Front("slow", 0.5, 0.7, 0.16))


def _repeated(solve: Callable[[], object]) -> float:
    start, count = time.process_time(), 0
    while time.process_time() - start < LEAST_SECONDS:
        solve()
        count += 1
    return (time.process_time() - start) / count


def _engine_seconds(case: sros.Case, engine: str) -> Callable[[], float]:
    """A timer of whole batches, with enough samples to last. Making it compiles what the case needs."""

    def seconds(samples: int) -> float:
        with redirect_stderr(io.StringIO()):  # a front is not random, and each run would warn of that
            return cpu_seconds(case.with_settings({"solver.engine": engine, "ensemble.samples": samples}), set_up=False)

    batch = 8 if engine == "batched" else 1
    return partial(seconds, batch * math.ceil(LEAST_SECONDS / seconds(batch) / batch))


def _race(theirs: Level, case: sros.Case, ours: str, rounds: int) -> list[object]:
    """The cells of a row: each program's level and milliseconds, and the faster of py-pde and each engine."""
    timers = [theirs.seconds, *(_engine_seconds(case, engine) for engine in ENGINES)]
    peer, *engines = 1e3 * np.array([[timer() for timer in timers] for _ in range(rounds)]).T
    row = [theirs, np.median(peer), ours]
    for own in engines:
        winner, ratios = ("SROS", peer / own) if np.median(peer / own) > 1 else ("py-pde", own / peer)
        row += [np.median(own), spread(ratios, f"**{winner} {{}}×**")]
    return row


def _table(problem: str, rows: list[list[object]]) -> None:
    columns = "py-pde (error) | ms | SROS (error) | `petsc`, ms | faster | `batched`, ms | faster"
    table(f"{problem} | target | {columns}", rows)


def _layer_solver(rate: float, steps: int, finest: int) -> Callable[[int], Array]:
    """py-pde's final state as a function of the sample."""
    grid, equation = pde.CartesianGrid([[0, 2], [0, 2]], CELLS), Layer(rate, 1 / steps)
    centres = SimpleNamespace(points=grid.cell_coords.reshape(-1, 2)[:, ::-1], bounds=np.array([[0, 0], [2.0, 2.0]]))
    noise = Cosine(centres, (64, 64), 2.1, 1.0)
    stepper = pde.EulerSolver(equation, backend="numba").make_stepper(pde.ScalarField(grid), dt=1 / steps)

    def solve(sample: int) -> Array:
        state, path = pde.ScalarField(grid), increments(0, sample, noise.size, 1.0, steps, finest)
        for first in range(0, steps, CHUNK):
            for index, motions in enumerate(islice(path, CHUNK)):
                equation.increments[index] = noise(motions).reshape(CELLS, CELLS)
            stepper(state, first / steps, (first + CHUNK) / steps)
        return state.data

    return solve


def _layer_levels(rate: float, refinement: int, samples: int) -> list[Level]:
    """py-pde's levels from the stability limit down, until the last target is met."""
    steps = CHUNK * math.ceil(1.02 * (rate + 0.44 / H**2 + 2 * VELOCITY / H) / STABLE["Euler"] / CHUNK)
    finest, levels = refinement * steps, []
    reference = np.array(list(map(_layer_solver(rate, finest, finest), range(samples))))
    while not levels or levels[-1].error > min(TARGETS):
        if steps == finest:
            raise RuntimeError(f"At the rate {rate}, py-pde needs a reference of more than {finest} steps.")
        solve = _layer_solver(rate, steps, finest)
        error = H * np.linalg.norm(list(map(solve, range(samples))) - reference) / math.sqrt(samples)
        levels.append(Level(f"{steps:,} steps", float(error), partial(_repeated, partial(solve, 0))))
        steps *= 2
    return levels


def layers(rounds: int) -> None:
    """Print the cheapest level of each program that meets each target. Steps are halved from level to level."""
    rows = []
    # The rate, our reference's steps, py-pde's as a multiple of its fewest, and the samples of py-pde's errors.
    for rate, finest, refinement, samples in ((10, 4096, 32, 16), (1000, 512, 8, 8), (100_000, 512, 2, 1)):
        case = paper(CELLS, flow={"velocity": [VELOCITY, 0.0]}, transport__reaction=f"{rate}*u/(1+u)")
        case = case.with_settings({"ensemble.samples": 16, "solver.engine": "batched", "output.frames": 1})
        counts = [2**k for k in range((finest // 8).bit_length())]
        study = sros.converge(case, steps=counts, reference=finest, quiet=True).schemes["sros"]
        levels, chosen = _layer_levels(rate, refinement, samples), {}
        for target in TARGETS:  # of two targets that pick the same levels, the tighter is kept
            ours = next((n, error) for n, error in zip(study["steps"], study["error"]) if error and error <= target)
            chosen[next(level for level in levels if level.error <= target), *ours] = target
        for (theirs, steps, error), target in chosen.items():
            name = f"{steps:,} step{'s' * (steps > 1)} ({error:.1e})"
            rows.append([f"{rate:,}", target, *_race(theirs, case.with_settings({"time.steps": steps}), name, rounds)])
    _table("rate", rows)
    print(f"\nThis is py-pde {pde.__version__}.")


@cache
def _along_the_radius(front: Front, cells: int = 4000) -> tuple[Array, Array]:
    """Radii and the final u there, by finite volumes and SciPy's BDF. Twice the cells change it by about 1e-5."""
    faces, h = np.linspace(0, 1.5, cells + 1, retstep=True)
    r, step = faces[1:] - h / 2, sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(cells - 1, cells))
    laplacian = sp.diags_array(-1 / r) @ step.T @ sp.diags_array(faces[1:-1]) @ step / h**2

    def rates(t: float, u: Array) -> Array:
        return laplacian @ u + GROWTH * u * (1 - u) * (u - front.threshold)

    options = {"jac_sparsity": laplacian, "rtol": 1e-8, "atol": 1e-10}
    return r, solve_ivp(rates, (0, front.end), front.initial(r), "BDF", [front.end], **options).y[:, 0]


@cache
def _front_level(front: Front, method: str, cells: int, tolerance: float | None) -> Level:
    """py-pde on one mesh: an explicit method at its stability limit, or SciPy's BDF with the Jacobian's pattern."""
    grid, equation = pde.CartesianGrid([[0, 1], [0, 1]], cells), Nagumo(front.threshold)
    r, name = np.hypot(*grid.cell_coords.T), f"{method}, {cells}²"
    if method in STABLE:
        steps = math.ceil(front.end * (8 * cells**2 + GROWTH * (1 - front.threshold)) / STABLE[method])
        solver = (pde.EulerSolver if method == "Euler" else pde.RungeKuttaSolver)(equation, backend="numba")
        dt, name = front.end / steps, f"{name}, {steps:,} steps"
    else:
        line = sp.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(cells, cells))
        options = {"jac_sparsity": sp.kronsum(line, line), "rtol": tolerance, "atol": tolerance}
        solver, dt = pde.ScipySolver(equation, backend="numba", method=method, **options), None
    stepper, state, initial = solver.make_stepper(pde.ScalarField(grid), dt), pde.ScalarField(grid), front.initial(r)

    def solve() -> Array:
        state.data[:] = initial
        stepper(state, 0.0, front.end)
        return state.data

    return Level(name, front.error(r, solve()), partial(_repeated, solve))


def _their_mesh(front: Front, method: str, target: float) -> tuple[int, Level]:
    """The coarsest mesh that meets a target. Each mesh is compiled anew, so the next is predicted from second order."""
    cells, tolerance = 32, None if method in STABLE else target / 50
    while not (level := _front_level(front, method, cells, tolerance)).error <= target:
        cells = 4 * math.ceil(cells * math.sqrt(level.error / target) / 4)
        if cells > 256:
            raise RuntimeError(f"py-pde's {method} does not reach {target} on the {front.name} front.")
    return cells, level


@cache
def _our_error(front: Front, cells: int, steps: int, engine: str) -> float:
    final = sros.run(front.case(cells, steps).with_settings({"solver.engine": engine}), quiet=True).mean
    return front.error(np.linalg.norm(final.function_space.tabulate_dof_coordinates(), axis=1), final.x.array)


def fronts(rounds: int) -> None:
    """Print the cheapest level of each program that meets each target, and what py-pde's other solvers take."""
    rows, solvers, methods = [], [], (*STABLE, "BDF")
    for front, target in product(FRONTS, TARGETS):
        meshes, levels = zip(*(_their_mesh(front, method, target) for method in methods))
        seconds = [level.seconds() for level in levels]
        solvers.append([front.name, target, *(f"{1e3 * s:,.1f} ({n}²)" for s, n in zip(seconds, meshes))])
        # The stencil is the same, so no mesh will do that is much coarser than py-pde's.
        ours = product([round(min(meshes) * share) for share in (1.05, 1.15, 1.3, 1.5)], (32, 48, 64, 96, 128, 192))
        ours = sorted(ours, key=lambda level: level[0] ** 2 * level[1])
        cells, steps = next(level for level in ours if all(_our_error(front, *level, e) <= target for e in ENGINES))
        name = f"{cells}², {steps} steps ({_our_error(front, cells, steps, 'petsc'):.1e})"
        rows.append([front.name, target, *_race(levels[np.argmin(seconds)], front.case(cells, steps), name, rounds)])
    _table("front", rows)
    table("front | target | " + " | ".join(f"py-pde's {method}, ms (cells)" for method in methods), solvers)
