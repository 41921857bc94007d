"""The largest step at which each scheme still gives a usable answer, as the reaction gets faster.

The solute of reactive_transport.py meets a reactive barrier, where it is consumed at the rate k u / (1 + u).
An answer is usable if no sample fails, and the mean is within 5% of that of SROS at Δt = 1/2048. Step counts
are powers of two, so all runs follow the same Brownian paths.

    mpirun -n 2 python demos/stiff_stability.py
"""

import argparse
import io
import json
from contextlib import redirect_stderr, suppress
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from reactive_transport import paper_case

import sros_dolfinx as sros

SCHEMES = {"sros": "o-", "sers": "s--", "linear-implicit": "^-"}


def largest_step(case: sros.Case, scheme: str, reference: np.ndarray) -> dict[str, float]:
    """Halve the step until the answer is usable. Returns that step, and its seconds for all the samples."""
    for steps in 2 ** np.arange(21):
        with suppress(sros.SimulationError), redirect_stderr(io.StringIO()):  # failures are expected here
            level = case.with_settings({"time.scheme": scheme, "time.steps": steps})
            result = sros.run(level, quiet=True)
            if not result.status and np.linalg.norm(result.mean.x.array - reference) < 0.05 * np.linalg.norm(reference):
                runs = [result, *(sros.run(level, quiet=True) for _ in range(4 if steps < 1000 else 0))]
                seconds = min(run.summary["timing"]["sampling"] for run in runs)  # short runs are timed again
                return {"dt": case.time.end / int(steps), "seconds": seconds}
    raise sros.SimulationError(f"{scheme} gave no usable answer in a million steps.")


def draw(found: dict, out: Path) -> None:
    """Write the table and the figure."""
    figure = Figure(figsize=(9, 3.4), dpi=100, layout="constrained")
    for axes, key, label in zip(figure.subplots(1, 2), ("dt", "seconds"), ("largest usable Δt", "seconds at that Δt")):
        for scheme, style in SCHEMES.items():
            axes.loglog(list(found), [row[scheme][key] for row in found.values()], style, label=scheme, mfc="none")
        axes.set(xlabel="reaction rate k", ylabel=label)
        axes.grid(alpha=0.25)
    axes.legend()
    out.mkdir(parents=True, exist_ok=True)
    (out / "stiff_stability.json").write_text(json.dumps(found, indent=2))
    figure.savefig(out / "stiff_stability.png")
    print(f"Open {out / 'stiff_stability.png'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rates", type=float, nargs="+", default=[1e1, 1e2, 1e3, 1e4, 1e5], metavar="K")
    parser.add_argument("--out", type=Path, default=Path("results/stiff-stability"), help="the result folder")
    parser.add_argument("--set", action="extend", nargs="+", default=[], metavar="KEY=VALUE", help="change a key")
    args = parser.parse_args()
    found, root = {}, MPI.COMM_WORLD.rank == 0

    with sros.command_line():
        for rate in args.rates:
            barrier = f"transport.reaction={rate}*u/(1+u) * (0.4 < x < 0.6)"
            small = ["mesh.cells=[32,32]", "noise.modes=32", "ensemble.samples=4", "output.frames=1"]
            small += ["transport.nonnegative=false", "time.check=false"]  # the plain schemes, and their own time
            case = paper_case("multiplicative").with_settings([barrier, *small, *args.set])
            reference = sros.run(case.with_settings({"time.steps": 2048}), quiet=True).mean.x.array
            found[rate] = row = {scheme: largest_step(case, scheme, reference) for scheme in SCHEMES}
            if root:
                steps = (f"{name} 1/{1 / one['dt']:g} in {one['seconds']:.2g} s" for name, one in row.items())
                print(f"rate {rate:g}, largest usable step: {', '.join(steps)}", flush=True)
    if root:
        draw(found, args.out)
