"""Whole runs as processes of their own: more ranks, samples, steps and nodes, and the time to start."""

import json
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from cases import PAPER, spread, start, table

from sros_dolfinx.runtime.launcher import child_environment

DEMO = Path(__file__).parents[1] / "demos" / "reactive_transport.py"
JOBS = {
    "one medium": [],
    "a medium per sample": ["flow.permeability.lognormal.per_sample=true", "flow.permeability.lognormal.seed=none"],
}


def measure(*settings: str, ranks: int = 0) -> dict[str, Any]:
    """A run's timings, and its peak resident memory in MB."""
    with tempfile.TemporaryDirectory() as out:
        base = ["mesh.cells=[128,128]", "output.figures=false"]
        job = start("run", PAPER, "--out", out, "--quiet", "--set", "time.check=false", *base, *settings, ranks=ranks)
        memory = 0
        while job.poll() is None:
            with suppress(OSError, TypeError):  # the kernel's high-water mark, which is gone once the process ends
                memory = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{job.pid}/status").read_text())[1]) * 1024
            time.sleep(0.05)
        assert job.returncode == 0
        timing = json.loads(Path(out, "summary.json").read_text())["timing"]
    return timing | {"memory": memory / 1e6}


def first_step(ranks: int) -> float:
    """Seconds from the demo's launch to the line that it prints just before its first step."""
    with tempfile.TemporaryDirectory() as out:
        line = ["mpirun", "-n", str(ranks), sys.executable, str(DEMO), "--out", out, "--set", "output.figures=false"]
        began = time.perf_counter()
        with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=child_environment()) as job:
            job.stdout.readline()
            seconds = time.perf_counter() - began
            job.stdout.read()
    return seconds


def help_time() -> float:
    """Seconds that `sros --help` takes."""
    began = time.perf_counter()
    start("--help", stdout=subprocess.DEVNULL).wait()
    return time.perf_counter() - began


def ranks(rounds: int) -> None:
    """The gain of two ranks, beside that of two separate jobs, which share nothing but the machine."""
    rows = []
    for engine, samples in (("petsc", 32), ("batched", 160)):
        for name, settings in JOBS.items():
            whole, half = (
                [*settings, f"solver.engine={engine}", f"ensemble.samples={n}"] for n in (samples, samples // 2)
            )
            ratios = []
            for _ in range(rounds):
                alone, shared = measure(*whole)["sampling"], measure(*whole, ranks=2)["sampling"]
                with ThreadPoolExecutor(2) as pool:
                    apart = max(run["sampling"] for run in pool.map(lambda own: measure(*own), [half, half]))
                ratios.append([alone / shared, alone / apart])
            rows.append([f"`{engine}`", name, *map(spread, np.transpose(ratios))])
    table("engine | job | gain on 2 ranks | gain of 2 separate jobs", rows)


def memory(rounds: int) -> None:
    """Time and peak memory at ten times the samples, and at ten times the steps."""
    rows = []
    for (name, settings), (engine, samples) in product(JOBS.items(), (("petsc", 4), ("batched", 16))):
        own = [*settings, f"solver.engine={engine}", f"ensemble.samples={samples}"]
        runs = [measure(*own), measure(*own, f"ensemble.samples={10 * samples}"), measure(*own, "time.steps=640")]
        times = [run["sampling"] / runs[0]["sampling"] for run in runs[1:]]
        rows.append([f"`{engine}`", name, *times, *(run["memory"] for run in runs)])
    table("engine | job | time, 10× samples | 10× steps | peak MB | 10× samples | 10× steps", rows)


def sizes(rounds: int) -> None:
    """Large meshes, and the time to start."""
    rows = []
    for name, settings in {
        "1000², 1,002,001 nodes": ["mesh.cells=[1000,1000]"],
        "60³, 226,981 nodes": ["mesh.size=[2,2,2]", "mesh.cells=[60,60,60]", "transport.diffusion=[0.1,0.01,0.01]"],
    }.items():
        run = measure(*settings, "ensemble.samples=2")
        rows.append([name, run["setup"], 1e3 * run["sampling"] / 128, run["memory"]])
    table("mesh | set-up with Darcy, s | step, ms | peak memory, MB", rows)

    times = [[help_time(), *map(first_step, (1, 2, 8))] for _ in range(rounds)]
    table("`sros --help`, s | demo to its first step, s | on 2 ranks | on 8 ranks", [np.median(times, axis=0).tolist()])
