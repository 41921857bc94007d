"""What is saved between a launcher's SIGTERM and its SIGKILL.

    python benchmarks/sigterm.py MPIRUN [ITS FLAGS…]

The ranks run the package's own schedule and checkpoints on samples that only sleep. DOLFINx is not loaded, so any MPI
that mpi4py supports will do. Periodic saving is off, so what is found was saved on the signal.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np

import sros_dolfinx as sros
from sros_dolfinx.ensemble.checkpoint import Checkpoints
from sros_dolfinx.ensemble.schedule import Schedule
from sros_dolfinx.ensemble.tally import Tally
from sros_dolfinx.ensemble.team import Team

FINISHED = 10  # samples on each rank, before one that never ends
REPEATS = 3
SETTINGS = {  # seconds per step on each rank, and megabytes of totals
    "short steps": ((0.01, 0.01), 1),
    "one rank in a 5 s step": ((0.01, 5.0), 1),
    "100 MB of totals": ((0.01, 0.01), 100),
}


class Sleep:
    """Samples that end at once, and then one that goes on for ever."""

    width = 1

    def __init__(self, folder: Path, step: float, megabytes: int) -> None:
        self._folder, self._step, self._values = folder, step, np.ones(megabytes * 125_000)

    def __call__(self, samples: Sequence[int], tick: Callable[[float], None]) -> Callable[[Tally], None]:
        def enter(tally: Tally) -> None:
            tally.done.update(samples)
            tally.add_sum("u", self._values)

        while samples[0] >= 2 * FINISHED:
            (self._folder / f"ready-{os.getpid()}").touch()
            time.sleep(self._step)
            tick(0)
        return enter


def rank(folder: Path, setting: str) -> None:
    steps, megabytes = SETTINGS[setting]
    no_periodic_saves = patch.object(Checkpoints, "save_if_due")
    with patch("sros_dolfinx.ensemble.team.require_dolfinx"), no_periodic_saves, sros.command_line(), Team() as team:
        schedule = Schedule(team, Checkpoints(folder, {}), sros.Ensemble(samples=100))
        schedule.run(Sleep(folder, steps[team.rank], megabytes), lambda _: None)


def stop_a_job(launcher: list[str], setting: str) -> tuple[int, float, bool]:
    """The samples saved, the seconds until the launcher ended, and whether the advice to resume was printed."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = [*launcher, "-n", "2", sys.executable, __file__, "--rank", name, setting]
        job = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        while len(list(folder.glob("ready-*"))) < 2:
            if job.poll() is not None:
                raise SystemExit(job.communicate()[1])
            time.sleep(0.01)
        start = time.monotonic()
        job.send_signal(signal.SIGTERM)
        message = job.communicate()[1]
        seconds = time.monotonic() - start
        return len(Checkpoints(folder, {}).load().done), seconds, "Stopped by" in message


if __name__ == "__main__":
    if sys.argv[1] == "--rank":
        rank(Path(sys.argv[2]), sys.argv[3])
    else:
        for setting in SETTINGS:
            saved, seconds, told = zip(*(stop_a_job(sys.argv[1:], setting) for _ in range(REPEATS)))
            print(f"{setting}: saved {saved} of {2 * FINISHED}; ended in {max(seconds):.1f} s; message {told}")
