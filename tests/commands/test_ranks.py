"""Ranks that a command starts for itself, and the command line's conveniences."""

import re
import shutil
import signal
import subprocess
import threading

import numpy as np
import pytest
from support import ROOT, case, command, nodal, paper, paper_arguments, run, summary

import sros_dolfinx as sros
from sros_dolfinx.commands import api
from sros_dolfinx.commands.cli import main
from sros_dolfinx.runtime.launcher import child_environment


def test_own_ranks_return_the_result_of_a_case_with_a_lambda_and_cells_left_out(capsys):
    rate = 0.7
    spec = paper("ensemble.samples=5", "ensemble.seed=3", "time.check=false").with_settings(
        {"transport.reaction": lambda u: rate * u, "flow.permeability": np.array([[1, 0, 1, 2.0], [1, 3, 1, 1]])}
    )
    shared, alone = api.run(spec, ranks=2), run(spec)
    printed = capsys.readouterr()
    assert "on 2 rank(s)" in printed.out and "are left out" in printed.err
    assert re.search(r"^5/5 samples \(100%\) after \d\d:\d\d$", printed.err, re.M) and "\r" not in printed.err
    assert (shared.summary["ranks"], shared.summary["samples"]["resumed"]) == (2, 0)
    for ours, theirs in zip(nodal(shared.variance), nodal(alone.variance)):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12)


def test_an_error_on_the_ranks_is_raised_in_the_caller(capsys):
    with pytest.raises(sros.InputError, match="no boundary named"):
        api.converge(case(boundary={"nowhere": sros.Dirichlet(1.0)}), steps=[1, 2], reference=8, ranks=2)
    assert capsys.readouterr().err == ""


def test_ctrl_c_stops_the_ranks_and_keeps_their_samples(tmp_path):
    arguments = command("-m", "sros_dolfinx", *paper_arguments(tmp_path), "--ranks", 2, "--samples", 100_000)
    with subprocess.Popen(arguments, env=child_environment(), stderr=subprocess.PIPE, text=True) as process:
        for _ in range(2400):
            if any(tmp_path.glob("state/samples-*.npz")) or process.poll() is not None:
                break
            threading.Event().wait(0.05)
        process.send_signal(signal.SIGINT)
        assert "Stopped by SIGINT. Finished samples are saved" in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert any(tmp_path.glob("state/samples-*.npz"))


def test_ranks_are_refused_where_they_cannot_work(monkeypatch):
    lock = threading.Lock()
    with pytest.raises(sros.InputError, match="cannot be copied"):
        api.run(case(transport={"reaction": lambda u: u * lock.locked()}), ranks=2)
    with pytest.raises(sros.InputError, match="whole number"):
        api.run(case(), ranks=0)
    with pytest.raises(sros.InputError, match="comm names"):
        api.run(case(), ranks=2, comm=object())
    monkeypatch.setenv("PMI_RANK", "0")
    with pytest.raises(sros.InputError, match="has started this program"):
        api.run(case(), ranks=2)


def status_of(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    return ended.value.code


def test_settings_may_come_first_and_a_resume_may_change_the_engine(tmp_path):
    verb, file, *options = paper_arguments(tmp_path, "time.check=false", "ensemble.seed=1")
    assert status_of(verb, *options, file, "--samples", 2) == 0
    assert status_of(verb, "--samples", 3, *options, "solver.engine=batched", file) == 0
    assert [summary(tmp_path)["samples"][key] for key in ("completed", "resumed")] == [3, 2]
    whole = run(paper("ensemble.seed=1", "ensemble.samples=3")).summary
    assert summary(tmp_path)["standard_error"] == pytest.approx(whole["standard_error"], rel=1e-5)


def test_the_name_of_an_example_gets_a_hint(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert status_of("run", "obstacle") == status_of("run", "--set", "time.steps=2") == 2
    assert re.search("sros example obstacle > obstacle.toml.*required: CASE", capsys.readouterr().err, re.S)


def test_a_folder_of_format_1_may_change_its_engine(tmp_path):
    stored = ROOT / "tests/stored/format-1"
    spec = sros.load_case(stored / "case.toml", ["ensemble.samples=12", "solver.engine=batched"])
    samples = run(spec, shutil.copytree(stored / "run", tmp_path / "old")).summary["samples"]
    assert samples["completed"] == 12 and samples["resumed"] == samples["from_format_1"] > 0
