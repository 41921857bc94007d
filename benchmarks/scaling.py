"""Whole runs as processes of their own: more ranks, samples, steps and nodes, and the time to start."""

import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from cases import PAPER, start, table

from sros_dolfinx.runtime.launcher import child_environment

DEMO = Path(__file__).parents[1] / "demos" / "reactive_transport.py"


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


def main(rounds: int) -> None:
    """Print the tables."""
    rows = []
    for engine, samples in (("petsc", 8), ("batched", 32)):
        own = f"solver.engine={engine}"
        few, many, long = f"ensemble.samples={samples}", f"ensemble.samples={10 * samples}", "time.steps=640"
        ratios = []
        for _ in range(rounds):
            runs = [measure(own, few), measure(own, many), measure(own, few, long), measure(own, many, ranks=2)]
            small, wide, deep, shared = (run["sampling"] for run in runs)
            ratios.append([wide / shared, wide / small, deep / small, 100 * runs[1]["checkpoints"] / wide])
        memory = " / ".join(f"{run['memory']:.0f}" for run in runs[:3])
        rows.append([f"`{engine}`", *map(float, np.median(ratios, axis=0)), memory])
    table(
        "engine | 2 ranks, speed-up | 10× samples, time | 10× steps, time | saving, % | MB: 1× / samples / steps", rows
    )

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
