"""Runs the benchmarks in turn, and prints the tables of docs/performance.md.

./run pip install py-pde      # for "peer" alone
./run python benchmarks/run.py
./run python benchmarks/run.py --only modflow peer.fronts --mf6 ~/bin/mf6
"""

import argparse
import importlib
import os
import shutil

# A module, or one of its functions. modflow.at_256 is first, as its solutions are also the reference of modflow.in_2d.
PARTS = (
    "steps",
    "networks",
    "levels",
    "modflow.at_256",
    "modflow.in_2d",
    "modflow.in_3d",
    "peer.layers",
    "peer.fronts",
    "scaling.ranks",
    "scaling.memory",
    "scaling.sizes",
    "bandwidth",
)
OPTIONAL = {"flopy": "flopy", "numba": "numba", "pde": "py-pde"}  # modules, and the packages that hold them


def run(name: str, function: str, rounds: int) -> None:
    """Run one part, or say what it lacks."""
    if name == "modflow" and "MF6" not in os.environ:
        print("Not run, because mf6 is not on PATH. Give the executable of MODFLOW 6 with --mf6.")
        return
    try:
        module = importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name not in OPTIONAL:
            raise
        print(f"Not run, because {OPTIONAL[error.name]} is not installed.")
    else:
        getattr(module, function or "main")(rounds)


if __name__ == "__main__":
    names = list(dict.fromkeys(name for part in PARTS for name in (part.partition(".")[0], part)))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=names, default=PARTS, metavar="PART", help=", ".join(names))
    parser.add_argument("--rounds", type=int, default=3, help="how many measurements each median is of")
    parser.add_argument("--mf6", help="the executable of MODFLOW 6, if it is not mf6 on PATH")
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error(f"--rounds {args.rounds}: must be at least 1")
    if executable := shutil.which(args.mf6 or "mf6"):
        os.environ["MF6"] = os.path.abspath(executable)
    elif args.mf6:
        parser.error(f"--mf6 {args.mf6}: is not an executable file")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    for part in PARTS:
        name, _, function = part.partition(".")
        if part in args.only or name in args.only:
            print(f"\n## {part}", flush=True)
            run(name, function, args.rounds)
