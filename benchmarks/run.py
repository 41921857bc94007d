"""Runs the benchmarks in turn, and prints the tables of docs/performance.md.

./run pip install py-pde      # for the part "peer" alone
./run python benchmarks/run.py
"""

import argparse
import importlib
import os

PARTS = ("steps", "networks", "peer", "scaling", "bandwidth")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--rounds", type=int, default=3, help="how many measurements each median is of")
    args = parser.parse_args()
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    for part in args.only:
        try:
            module = importlib.import_module(part)
        except ModuleNotFoundError as error:
            if error.name not in ("pde", "numba"):
                raise
            print(f"\n## {part}: not run, because py-pde is not installed")
        else:
            print(f"\n## {part}", flush=True)
            module.main(args.rounds)
