"""Ensembles under a real mpirun."""

import signal
import subprocess
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from support import ROOT, assert_same_statistics, cli, command, launch, paper, paper_arguments, run, series, summary

import sros_dolfinx as sros
from sros_dolfinx.runtime.launcher import child_environment


@pytest.mark.parametrize("engine", ["petsc", "batched"])
def test_three_ranks_agree_with_one_failures_and_all(tmp_path, engine):
    settings = ["noise.amplitude=1.0", "transport.valid_range=[-0.5,9]", "ensemble.samples=21", "output.keep=21"]
    settings += ["output.thresholds=[0.1]", f"solver.engine={engine}"]
    one = run(paper(*settings), tmp_path / "one").summary
    done = cli(*paper_arguments(tmp_path / "three", *settings), ranks=3)
    assert (done.returncode, done.stderr.count("may be biased")) == (3, 1)
    assert_same_statistics(tmp_path / "one", tmp_path / "three")
    assert summary(tmp_path / "three")["samples"] == one["samples"]
    for path in (tmp_path / "one").glob("samples/*.pvd"):
        ours, theirs = (series(file)[1][-1].point_data["u"] for file in (path, tmp_path / "three/samples" / path.name))
        np.testing.assert_array_equal(ours, theirs)


def test_the_demo_on_eight_ranks_with_a_cold_cache_and_five_samples(tmp_path):
    arguments = paper_arguments(tmp_path / "eight", "ensemble.samples=5")[2:]
    done = launch(ROOT / "demos/reactive_transport.py", *arguments, ranks=8, env={"XDG_CACHE_HOME": str(tmp_path)})
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("statistics.pvd") == 1
    run(paper("ensemble.samples=5"), tmp_path / "one")
    assert_same_statistics(tmp_path / "one", tmp_path / "eight")


def test_target_error_stops_at_the_same_sample(tmp_path):
    settings = ["ensemble.samples=400", "ensemble.target_error=0.005"]
    one = run(paper(*settings), tmp_path / "one").summary["samples"]
    run(paper(*settings, "ensemble.samples=5"), tmp_path / "three")
    assert cli(*paper_arguments(tmp_path / "three", *settings), ranks=3).returncode == 0
    assert 16 < one["completed"] == summary(tmp_path / "three")["samples"]["completed"] < 400
    assert_same_statistics(tmp_path / "one", tmp_path / "three")


def test_a_study_on_three_ranks(tmp_path):
    arguments = paper_arguments(tmp_path, "ensemble.samples=4", verb="converge")
    assert cli(*arguments, "--steps", "2,4", "--reference", 32, "--schemes", "sros,sers", ranks=3).returncode == 0
    one = sros.converge(paper("ensemble.samples=4"), steps=[2, 4], reference=32, schemes=["sers"], quiet=True)
    assert summary(tmp_path, "convergence.json")["schemes"]["sers"]["error"] == one.schemes["sers"]["error"]


def test_an_error_on_one_rank_ends_the_job_with_one_message(tmp_path):
    script = """
from time import sleep
import sros_dolfinx as sros
from mpi4py import MPI

class Faulty(sros.Scheme):
    def step(self, t, u, dw):
        sleep(0.1)  # the other ranks would outlast the timeout
        return u + 1 // (MPI.COMM_WORLD.rank - 1)

with sros.command_line():
    time = {"end": 1, "steps": 10**4, "scheme": Faulty}
    sros.run(sros.Case(mesh={"size": [1], "cells": [2]}, time=time, ensemble={"samples": 3}), quiet=True)
"""
    done = launch("-c", script, ranks=3)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "ZeroDivisionError on rank 1" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT], ids=lambda number: number.name)
def test_a_stopped_job_resumes_on_other_ranks(tmp_path, number):
    """The job is far too long to finish. Its saved samples then decide how many the resumed run asks for."""
    arguments = paper_arguments(tmp_path / "out", "time.steps=256", "ensemble.samples=1000000")
    line = command("-m", "sros_dolfinx", *arguments, ranks=2)
    job = subprocess.Popen(line, env=child_environment(), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    family = []
    try:
        deadline = time.monotonic() + 120
        while len(list(tmp_path.glob("out/state/*.npz"))) < 2 and job.poll() is None and time.monotonic() < deadline:
            time.sleep(0.02)
        family = psutil.Process(job.pid).children(recursive=True)
        if number != signal.SIGKILL:
            job.send_signal(number)
            assert job.communicate(timeout=60)[1].count("Run the same command to go on") == 1
            assert job.returncode != 0
    finally:
        for process in (job, *family):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        job.wait()
    saved = np.concatenate([np.load(path)["done"] for path in tmp_path.glob("out/state/*.npz")])
    spec = paper("time.steps=256", f"ensemble.samples={saved.max() + 3}")
    assert run(spec, tmp_path / "out").summary["samples"]["resumed"] == len(saved) > 1
    run(spec, tmp_path / "whole")
    assert_same_statistics(tmp_path / "whole", tmp_path / "out")
