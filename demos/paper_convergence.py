"""The four panels of the paper's first figure: error against step, and CPU time against error.

SROS and SERS solve the problem of reactive_transport.py, with additive and with multiplicative noise. Each is
measured against its own solution at Δt = 1/2048, on the same Brownian paths. Nothing is corrected, so
these are the paper's schemes exactly. A stopped run resumes.

    mpirun -n 2 python demos/paper_convergence.py --quick
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from reactive_transport import paper_case

import sros_dolfinx as sros

PAPER = {"additive": {"sros": 0.92, "sers": 1.03}, "multiplicative": {"sros": 0.55, "sers": 0.59}}


def cost_ratio(schemes: dict) -> float:
    """The CPU time of SERS over that of SROS, averaged over the range of errors that both cover."""
    curves = [np.log(sorted(zip(entry["error"], entry["cpu_per_sample"]))).T for entry in schemes.values()]
    errors = np.linspace(max(curve[0, 0] for curve in curves), min(curve[0, -1] for curve in curves))
    ours, theirs = (np.interp(errors, *curve) for curve in curves)
    return float(np.exp(np.mean(theirs - ours)))


def report(studies: dict[str, sros.Study], path: Path) -> None:
    """Print our orders beside the paper's, and draw the figure."""
    figure = Figure(figsize=(10, 7.5), dpi=100, layout="constrained")
    for (noise, study), panels in zip(studies.items(), figure.subplots(2, 2).T):
        study.plot(*panels)
        panels[0].set_title(f"{noise} noise")
        for name, entry in study.schemes.items():
            if entry["order"] is not None:
                print(f"{noise} noise, {name}: order {entry['order']:.2f}; the paper has {PAPER[noise][name]}")
        if all(all(entry["error"]) for entry in study.schemes.values()):
            print(f"{noise} noise: at equal error, sers takes {cost_ratio(study.schemes):.2f} times the CPU of sros")
    figure.savefig(path)
    print(f"Open {path}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="24 x 24 cells and 32 samples, not 128 x 128 and 80")
    parser.add_argument("--out", type=Path, help="the result folder (default: under results/)")
    parser.add_argument("--set", action="extend", nargs="+", default=[], metavar="KEY=VALUE", help="change a key")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in the folder")
    args = parser.parse_args()
    out = args.out or Path("results/paper-convergence" + "-quick" * args.quick)
    size = ["mesh.cells=[24,24]", "noise.modes=24", "ensemble.samples=32"] if args.quick else ["mesh.cells=[128,128]"]

    with sros.command_line():
        studies = {
            noise: sros.converge(
                paper_case(noise).with_settings(["transport.nonnegative=false", *size, *args.set]),
                out / noise,
                steps=[16, 32, 64, 128, 256],
                reference=2048,
                schemes=["sros", "sers"],
                overwrite=args.overwrite,
            )
            for noise in PAPER
        }
    if MPI.COMM_WORLD.rank == 0:
        report(studies, out / "paper_convergence.png")
    raise SystemExit(max(study.status for study in studies.values()))
