"""The time of a step: our engines against the plain DOLFINx script, in turn, several times over."""

from collections import defaultdict

import numpy as np
from baseline import baseline
from cases import BLOCK, paper, seconds_a_step, table, unstructured

import sros_dolfinx as sros
from sros_dolfinx.model.data import Files
from sros_dolfinx.space.discretisation import Discretisation
from sros_dolfinx.space.meshes import make_domain

CONTENDERS = {
    "consistent": ({"transport.mass": "consistent", "transport.advection": "galerkin"}, 1),
    "petsc": ({}, 4),
    "batched": ({"solver.engine": "batched"}, 16),
}


def compare(case: sros.Case, rounds: int) -> list[object]:
    """Median milliseconds per step, each with the median and range of its ratios to its round's baseline."""
    problem = Discretisation(case, Files(), make_domain(case.mesh, None))
    repeat = max(2, 32_000 // problem.domain.size)
    times, iterations = defaultdict(list), {}
    for _ in range(rounds):
        seconds, expected = baseline(problem, case.with_settings({"ensemble.samples": repeat}))
        times["baseline"].append(seconds / (repeat * case.time.steps))
        for name, (settings, samples) in CONTENDERS.items():
            seconds, result = seconds_a_step(case.with_settings(settings | {"ensemble.samples": samples * repeat}))
            times[name].append(seconds)
            iterations[name] = result.summary["solver"]["mean_iterations"]
            if name == "consistent":  # the same discretisation, so the same answer
                np.testing.assert_allclose(result.mean.x.array, expected, rtol=0, atol=1e-5)
    cells = []
    for name in CONTENDERS:
        low, middle, high = np.quantile(np.divide(times["baseline"], times[name]), [0, 0.5, 1])
        cells.append(f"{1e3 * np.median(times[name]):.3g}, **{middle:.1f}×** ({low:.1f}–{high:.1f})")
    return [f"{problem.domain.size:,}", 1e3 * np.median(times["baseline"]), *cells, f"{iterations['petsc']:.1f}"]


def main(rounds: int) -> None:
    """Print the table of steps, and that of iterations as the reaction stiffens."""
    short = {"time.end": 128 / 2048, "time.steps": 128, "output.frames": 1}  # frames as often as in a whole run
    more = {(128, "1/64"): 3}  # the headline figures get more rounds, as a shared machine's speed wanders
    rows = [
        [f"{cells}²", dt, *compare(paper(cells).with_settings(settings), rounds * more.get((cells, dt), 1))]
        for cells in (64, 128, 256)
        for dt, settings in (("1/64", {}), ("1/2048", short))
    ]
    rows.append(["unstructured", "1/64", *compare(paper(mesh=unstructured(173)), rounds)])
    rows.append(["30³", "1/64", *compare(paper().with_settings(BLOCK), rounds)])
    table("mesh | Δt | nodes | baseline, ms | consistent, ms | `petsc`, ms | `batched`, ms | iterations", rows)

    rows = []
    for rate in (10, 1000, 100_000):
        rows.append([f"{rate:,}"])
        for engine in ("petsc", "batched"):
            stiff = paper(transport__reaction=f"{rate}*u^3", noise__amplitude=1.0, transport__valid_range=None)
            stiff = stiff.with_settings({"solver.engine": engine, "ensemble.samples": 8})
            seconds, result = seconds_a_step(stiff)
            work = result.summary["solver"]
            rows[-1] += [1e3 * seconds, f"{work['mean_iterations']:.1f}, {work['max_iterations']}"]
    table("reaction rate | `petsc`, ms | mean and most iterations | `batched`, ms | mean and most iterations", rows)
