"""Kills, fills and damages runs, and checks that each then resumes to the statistics of an unbroken one.

    ./run python benchmarks/reliability.py [--small-disk DIR]

It prints the counts of docs/reliability.md, takes about 20 minutes, and stops at the first wrong answer.
"""

import argparse
import json
import random
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyvista as pv
from cases import PAPER, start, table
from scaling import measure

from sros_dolfinx.runtime.launcher import child_environment

SAMPLES = 240
SETTINGS = [f"ensemble.samples={SAMPLES}", "output.figures=false", "output.thresholds=[0.1]"]


def launch(out: Path, ranks: int, cache: Path | None = None) -> subprocess.Popen[str]:
    """Start the case."""
    env = child_environment() | ({"XDG_CACHE_HOME": str(cache)} if cache else {})
    return start(
        "run", PAPER, "--out", out, "--quiet", "--set", *SETTINGS, ranks=ranks, env=env, stderr=subprocess.PIPE
    )


def statistics(out: Path) -> Any:
    """Every array of every frame. An arrival that has not come is NaN in the files, and −1 here."""
    frames = [pv.read(file).point_data for file in sorted(out.glob("statistics/*.vtu"))]
    return np.nan_to_num([[frame[name] for name in frame] for frame in frames], nan=-1.0)


def resume(out: Path, ranks: int, expected: Any, cache: Path | None = None) -> tuple[int, float, str]:
    """Run to the end. Returns the samples found done, the largest difference, and the warnings."""
    job = launch(out, ranks, cache)
    text = job.communicate(timeout=300)[1]
    assert job.returncode == 0, text
    samples = json.loads((out / "summary.json").read_text())["samples"]
    difference = float(np.abs(statistics(out) - expected).max())
    assert samples["completed"] == SAMPLES and difference < 1e-12, (samples, difference)
    shutil.rmtree(out)
    return samples["resumed"], difference, text


def kill_when(job: subprocess.Popen[str], moment: Callable[[], bool]) -> bool:
    """Send SIGKILL to the launcher and all its ranks. False if the job ended first."""
    family, listed = [], 0.0
    while not (reached := moment()) and job.poll() is None:
        if time.monotonic() > listed + 0.3:  # listed ahead, since a checkpoint is written in milliseconds
            family, listed = psutil.Process(job.pid).children(recursive=True), time.monotonic()
        time.sleep(2e-4)
    with suppress(psutil.NoSuchProcess):
        for process in family[::-1]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        for process in psutil.Process(job.pid).children(recursive=True):
            process.kill()
    job.kill()
    job.communicate()
    return reached


def compiling(cache: Path) -> bool:
    """Whether a form is half compiled."""
    return any(not source.with_suffix(".c.cached").exists() for source in cache.glob("*/forms/*/*.c"))


def kills(scratch: Path, expected: Any, duration: float) -> None:
    """50 kills, each followed by a resume on 1 to 4 ranks."""
    rng, out, rows = random.Random(0), scratch / "out", []
    cache, deadline = scratch / "cache", 0.0
    traces = {
        "at a random moment": (20, lambda: out.exists()),
        "while a form compiles": (10, lambda: compiling(cache)),
        "while a checkpoint is written": (12, lambda: any(out.glob("state/samples-*.sros-partial"))),
        "while results are written": (8, lambda: (out / "statistics").exists() and not (out / "summary.json").exists()),
    }
    for name, (count, trace) in traces.items():
        results, found = [], 0
        while len(results) < count:
            cold, timed = cache if "form" in name else None, "random" in name
            deadline = time.monotonic() + rng.uniform(0, duration if timed or "checkpoint" in name else 0)
            job = launch(out, rng.randint(2, 3), cold)
            if kill_when(job, lambda: time.monotonic() > deadline and (timed or trace())):  # noqa: B023
                found += trace()
                results.append(resume(out, rng.randint(1, 4), expected, cold))
            for folder in (out, cache):
                shutil.rmtree(folder, ignore_errors=True)
        saved, differences, _ = zip(*results)
        rows.append([name, count, "" if timed else found, sum(n > 0 for n in saved), f"{max(differences):.0e}"])
    table("SIGKILL | kills | left half-written files | resumed saved samples | largest difference", rows)


def damage(out: Path, expected: Any) -> None:
    """Flip a bit in one of three ranks' checkpoints."""
    assert kill_when(launch(out, 3), lambda: len(list(out.glob("state/*.npz"))) == 3)
    victim, *others = out.glob("state/*.npz")
    intact = sum(len(np.load(path)["done"]) for path in others)
    data = bytearray(victim.read_bytes())
    data[len(data) // 4] ^= 1  # the middle falls between two arrays, in a header that has unused fields
    victim.write_bytes(data)
    resumed, difference, text = resume(out, 2, expected)
    assert resumed == intact and victim.name in text
    print(
        f"\nA damaged checkpoint was named; {resumed} samples were kept from the others; difference {difference:.0e}."
    )


def full_disk(disk: Path, expected: Any) -> None:
    """Fill the disk after the first checkpoint."""
    with tempfile.TemporaryDirectory(dir=disk) as scratch:
        out, ballast = Path(scratch) / "out", Path(scratch) / "ballast"
        job = launch(out, 2)
        while len(list(out.glob("state/*.npz"))) < 2 and job.poll() is None:
            time.sleep(0.01)
        with suppress(OSError):
            ballast.write_bytes(bytes(shutil.disk_usage(disk).total))
        text = job.communicate(timeout=300)[1]
        assert job.returncode == 1 and text.count("\n") == 1 and "No space left" in text, text
        ballast.unlink()
        resumed, difference, _ = resume(out, 2, expected)
    assert resumed > 0
    print(f"\nA full disk gave one message; {resumed} samples were kept; difference {difference:.0e}.")


def signals(out: Path, expected: Any) -> None:
    """Time the stop after SIGTERM to the launcher."""
    job = launch(out, 2)
    while not any(out.glob("state/*.npz")) and job.poll() is None:
        time.sleep(0.01)
    began = time.perf_counter()
    job.terminate()
    assert "Run the same command" in job.communicate(timeout=60)[1]
    seconds = time.perf_counter() - began
    print(f"\nSIGTERM stopped the job in {seconds:.1f} s; difference {resume(out, 1, expected)[1]:.0e}.")


def memory() -> None:
    """Peak memory of 500 and of 5,000 samples on one rank."""
    small, rows = ["mesh.cells=[16,16]", "noise.modes=16", "time.steps=16"], []
    for name, more in (("one medium", []), ("`per_sample`", ["flow.permeability.lognormal.per_sample=true"])):
        rows.append([name, *(measure(*small, *more, f"ensemble.samples={n}")["memory"] for n in (500, 5000))])
    table("peak memory, MB | 500 samples | 5,000 samples", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--small-disk", type=Path, metavar="DIR", help="a file system of 30 to 200 MB, to be filled")
    args = parser.parse_args()
    if args.small_disk and shutil.disk_usage(args.small_disk).total > 210e6:
        parser.error(f"{args.small_disk} is on a file system of more than 200 MB, which this will not fill.")
    with tempfile.TemporaryDirectory() as name:
        folder, begun = Path(name), time.perf_counter()
        assert launch(folder / "whole", 2).wait() == 0
        whole, unbroken = time.perf_counter() - begun, statistics(folder / "whole")
        damage(folder / "out", unbroken)
        signals(folder / "out", unbroken)
        if args.small_disk:
            full_disk(args.small_disk, unbroken)
        else:
            print("\nThe full disk was not tried: give --small-disk.")
        kills(folder, unbroken, whole)
    memory()
