"""The time in which multilevel Monte Carlo reaches a standard error, beside that of plain sampling.

    ./run python benchmarks/levels.py

A time is the CPU time of a whole run on one rank, with its set-up, pilot, step-error estimate and files. Plain sampling
would take up to half an hour, so it runs `PLAIN` samples, and its sampling time is scaled to the count that gives the
same standard error. That count is the variance of one sample over the squared error.
"""

import contextlib
import io
import math
import tempfile
import time
from collections.abc import Callable

import numpy as np
from cases import everyday, paper, table

import sros_dolfinx as sros
from sros_dolfinx.space.domain import Domain

PLAIN = 16
JOBS: list[tuple[str, Callable[..., sros.Case], int, int, float]] = [  # name, case, cells, levels, relative error
    ("everyday", everyday, 256, 5, 0.04),
    ("everyday", everyday, 128, 4, 0.04),
    ("paper", paper, 128, 4, 0.005),
]


def timed(case: sros.Case) -> tuple[float, float, sros.Result]:
    """The CPU seconds of a run, and those of its sampling."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        cpu, wall = time.process_time(), time.perf_counter()
        result = sros.run(case, folder, quiet=True)
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    timing = result.summary["timing"]
    return cpu, (timing["sampling"] - timing["checkpoints"]) * cpu / wall, result


def compare(case: sros.Case, levels: int, target: float) -> tuple[list[float | str], list[dict[str, float]]]:
    """A row of the first table, and the levels."""
    settings = {"ensemble.levels": levels, "ensemble.samples": 10**6, "ensemble.target_relative_error": target}
    seconds, _, result = timed(case.with_settings(settings))
    whole, sampling, plain = timed(case.with_settings({"ensemble.samples": PLAIN}))
    domain = Domain(result.mean.function_space.mesh)

    def integral(values: np.ndarray) -> float:
        return float(domain.lump() @ values[domain.dofs])

    error, plain_error = result.summary["standard_error"], plain.summary["standard_error"]
    needed = integral(result.variance.x.array) / error**2
    plain_seconds = whole + sampling * (needed / PLAIN - 1)
    apart = math.sqrt(integral((result.mean.x.array - plain.mean.x.array) ** 2)) / math.hypot(error, plain_error)
    share = f"{result.summary['relative_error']:.2%}"
    return [share, seconds, needed, plain_seconds, plain_seconds / seconds, apart], result.summary["levels"]


def main(_rounds: int = 1) -> None:
    """Each job is timed once, as it holds thousands of samples."""
    gains, levels = [], []
    for name, make, cells, count, target in JOBS:
        for engine in ("petsc", "batched"):
            changes = {"solver__engine": engine, "time__check": True}
            timed(make(16, ensemble__samples=8, **changes))  # compiles the forms and kernels
            row, found = compare(make(cells, **changes), count, target)
            gains.append([name, f"{cells}²", engine, *row])
            print(*gains[-1][:3], f"gains {row[4]:.1f} times in {row[1]:.0f} s", flush=True)
            for one in found:
                figures = (one[key] for key in ("nodes", "steps", "samples", "variance", "cost"))
                levels.append([*gains[-1][:3], *figures, 1e3 * one["cpu_per_sample"]])
    table("case | cells | engine | error | levels, s | plain samples | plain, s | gain | means apart, in errors", gains)
    table("case | cells | engine | nodes | steps | samples | variance | cost | ms per sample", levels)


if __name__ == "__main__":
    main()
