"""The bytes a second that the batched kernel moves, beside what one core of this machine can."""

import time
from multiprocessing import Pool
from types import SimpleNamespace
from typing import Any

import numpy as np
from cases import paper, table
from scipy.linalg.blas import daxpy

from sros_dolfinx.engines.integrator import Integrator
from sros_dolfinx.engines.trajectory import Watch
from sros_dolfinx.model.data import Files
from sros_dolfinx.noise.wiener import make_covariance
from sros_dolfinx.space.discretisation import Discretisation
from sros_dolfinx.space.meshes import make_domain

WIDE, NARROW = 64, 32  # the bytes of a node's 8 doubles, and of its 8 floats


def machine(size: float) -> float:
    """Bytes a second of BLAS's y += a x on arrays of this total size: two reads and a write an entry."""
    x, y = np.ones((2, int(size / 16)))
    times = []
    for _ in range(max(5, int(1e10 / size))):
        start = time.perf_counter()
        daxpy(x, y)
        times.append(time.perf_counter() - start)
    return 24 * len(x) / float(np.median(times))


def kernel(cells: int) -> tuple[float, float]:
    """The kernel's bytes a second, counting each array once in each sweep that uses it, and its working set."""
    case = paper(cells, solver__engine="batched")
    problem = Discretisation(case, Files(), make_domain(case.mesh, None))
    seconds = 0.0

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> None:
            nonlocal seconds
            seconds -= time.perf_counter()
            function(*arguments)
            seconds += time.perf_counter()

        return call

    with Integrator(problem, make_covariance(case, problem.domain), "sros", 64) as integrator:
        (engine,) = integrator._engines.values()
        own = engine._kernel
        own.library = SimpleNamespace(advance=timed(own.library.advance), enforce=own.library.enforce)
        for _ in range(4):
            integrator.run(range(8), Watch(np.array([64])), lambda _: None)
    nodes, entries, factors = problem.domain.size, len(own["entries"]), len(own["factor"])
    moved = 4 * 64 * nodes * (11 * WIDE + NARROW)  # reaction, noise, the right side, and the totals
    moved += own.batch.residuals * (nodes * (6 * WIDE + 4 * NARROW) + 12 * entries + 8 * factors)  # and u's update
    moved += own.batch.products * (nodes * 13 * NARROW + 8 * entries + 8 * factors)  # and BiCGStab's vector sums
    return moved / seconds, nodes * (6 * WIDE + 7 * NARROW) + 16 * entries + 8 * factors


def side_by_side(size: float) -> float:
    """How many times the bytes of one process two move, when each has arrays of this size."""
    with Pool(2) as pool:
        return sum(pool.map(machine, [size, size], chunksize=1)) / machine(size)


def main(rounds: int) -> None:
    """Print the table."""
    rows = []
    for cells in (64, 128, 256):
        measured = [(*(own := kernel(cells)), machine(own[1]), side_by_side(own[1])) for _ in range(rounds)]
        rate, size, limit, gain = np.median(measured, axis=0)
        rows.append([f"{cells}²", size / 1e6, rate / 1e9, limit / 1e9, gain])
    table("mesh | working set, MB | kernel, GB/s | `daxpy` on as many bytes, GB/s | its gain on 2 cores", rows)
    print(f"\nFrom main memory, `daxpy` moves {machine(1e9) / 1e9:.0f} GB/s.")
