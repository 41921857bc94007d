"""File systems, limits and launchers as clusters have them. Other hosts are stood in for by patching this one."""

import fcntl
import os
import platform
import resource
import stat
import tempfile
import tomllib
from contextlib import closing

import pytest
from support import ROOT, case, launch, run

import sros_dolfinx as sros
from sros_dolfinx.ensemble import memory
from sros_dolfinx.ensemble.checkpoint import Checkpoints
from sros_dolfinx.ensemble.tally import Tally
from sros_dolfinx.results.folder import Folder
from sros_dolfinx.runtime import lease, machine
from sros_dolfinx.runtime.machine import atomic_write
from sros_dolfinx.space.jit import compiled


def cray_dvs(*_):
    raise OSError(524, "Unknown error 524")


def lustre_localflock(*_):
    """Seen from two hosts, every request for a lock succeeds."""


@pytest.fixture(params=[cray_dvs, lustre_localflock])
def move_to(request, monkeypatch):
    """A file system whose locks do not reach other hosts, and a function that changes this process's host."""
    monkeypatch.setattr(fcntl, "flock", request.param)
    monkeypatch.setattr(lease, "BEAT", 0.02)
    return lambda host: monkeypatch.setattr(platform, "node", lambda: host)


def test_a_run_and_its_resume_need_no_locks(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", cray_dvs)
    for samples in (2, 3):
        summary = run(case(transport={"diffusion": 1}, ensemble={"samples": samples}), tmp_path).summary
    assert summary["samples"]["resumed"] == 2
    assert any("no locks" in warning for warning in summary["warnings"])


def test_a_live_run_on_another_host_keeps_its_folder_and_its_unfinished_file(tmp_path, move_to):
    move_to("one")
    with closing(Folder(tmp_path, overwrite=False)) as holder:
        holder.claim({})
        with atomic_write(tmp_path / "flow.vtu") as file:
            move_to("two")
            with pytest.raises(sros.InputError, match=r"another run is using this folder \(process \d+ on one\)"):
                run(case(), tmp_path, overwrite=True)
            file.write(b"whole")
    assert (tmp_path / "flow.vtu").read_bytes() == b"whole"
    assert (tmp_path / "state/lock").read_text() == ""


def test_a_killed_run_on_another_host_is_taken_over(tmp_path, move_to, monkeypatch):
    monkeypatch.setattr(lease, "SILENCE", 0.1)
    (tmp_path / "state").mkdir()
    (tmp_path / "state/lock").write_text("process 7 on one\n12\n")
    debris = [tmp_path / "flow.vtu.sros-partial", tmp_path / f"state/samples-{'a' * 16}.npz.{'b' * 16}.sros-partial"]
    for path in debris:
        path.write_text("half")
    move_to("two")
    with closing(Folder(tmp_path, overwrite=False)) as folder:
        folder.claim({})
    assert not any(path.exists() for path in debris)


def test_of_two_runs_that_start_together_only_one_claims_the_folder(tmp_path, move_to, monkeypatch):
    monkeypatch.setattr(lease, "SILENCE", 0)  # the second does not see the first
    move_to("one")
    first = Folder(tmp_path, overwrite=False)
    move_to("two")
    with closing(Folder(tmp_path, overwrite=False)) as second:
        with closing(first), pytest.raises(sros.InputError, match="on two"):
            first.claim({})
        second.claim({})


def test_a_host_leaves_alone_the_form_that_another_is_compiling(tmp_path, move_to, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("sros_dolfinx.space.jit._private_cache", lambda: private[platform.node()])
    private = {host: tempfile.TemporaryDirectory(dir=tmp_path) for host in ("one", "two")}

    def start_a_form(jit_options):
        source = jit_options["cache_dir"] / "form.c"
        source.touch(exist_ok=False)  # FFCx would wait for a source that is there, and then load its module
        return source

    move_to("one")
    unfinished = compiled(start_a_form)
    unfinished.write_text("being compiled")
    move_to("two")
    compiled(start_a_form)
    assert unfinished.read_text() == "being compiled"
    move_to("one")
    assert compiled(start_a_form).read_text() == ""  # on its own host, what a killed process left is cleared


def test_two_writers_of_one_file_never_show_a_part(tmp_path):
    path = tmp_path / "kernel.so"
    with atomic_write(path) as slow:
        slow.write(b"the slow ")
        slow.flush()
        with atomic_write(path) as fast:
            fast.write(b"fast")
        slow.write(b"writer")
        slow.flush()
        assert path.read_bytes() == b"fast"
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"the slow writer"]


def test_the_folder_is_synced_before_an_older_checkpoint_goes(tmp_path, monkeypatch):
    Checkpoints(tmp_path, {}).save(Tally({0}))
    seen = []

    def fsync(descriptor):
        seen.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), len(list(tmp_path.glob("*.npz")))))

    monkeypatch.setattr(os, "fsync", fsync)
    Checkpoints(tmp_path, {}).save(Tally({0, 1}), complete=True)
    assert seen == [(False, 1), (True, 2)]
    assert len(list(tmp_path.iterdir())) == 1


def test_ulimit_counts_for_each_rank_and_memory_for_the_host(monkeypatch):
    for module in (machine, memory):
        monkeypatch.setattr(module, "host_memory", lambda: 64 * 10**9)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (4 * 10**9, -1))
    spec = case()  # about 1.4 kB per node
    memory.require_room(spec, nodes=1e6, dimension=2, ranks=16)
    with pytest.raises(sros.InputError, match=r"a rank with 5,000,000 nodes .* there is 4 GB"):
        memory.require_room(spec, nodes=5e6, dimension=2, ranks=1)
    with pytest.raises(sros.InputError, match=r"128 ranks .* there is 64 GB.* fewer ranks"):
        memory.require_room(spec, nodes=1e6, dimension=2, ranks=128)


def test_some_ranks_run_while_the_others_have_not_loaded_dolfinx():
    script = """
import faulthandler, sys, time
import sros_dolfinx as sros
from mpi4py import MPI

faulthandler.dump_traceback_later(120, exit=True)
world = MPI.COMM_WORLD
group = world.Split(world.rank > 0)
case = sros.Case(mesh={"size": [1], "cells": [4]}, time={"end": 1, "steps": 2}, ensemble={"samples": 3})
some = sros.run(case, comm=group, quiet=True).summary["ranks"] if world.rank else "dolfinx" in sys.modules
barrier = world.Ibarrier()
while not barrier.Test():
    time.sleep(0.01)
found = world.gather((some, sros.run(case, quiet=True).summary["ranks"]))
if found:
    print(found)
"""
    done = launch("-c", script, ranks=3)
    assert done.stdout == "[(False, 3), (2, 3), (2, 3)]\n", done.stderr


def test_a_signalled_rank_saves_without_waiting_for_the_others(tmp_path):
    """Rank 1 stays in one step until it sees rank 0's checkpoint, and then dies as it would under Open MPI."""
    script = f"""
import os, signal, time
from pathlib import Path
import sros_dolfinx as sros
from sros_dolfinx.ensemble.checkpoint import Checkpoints
from sros_dolfinx.ensemble.schedule import Schedule
from sros_dolfinx.ensemble.team import Team

folder = Path({str(tmp_path)!r})
Checkpoints.save_if_due = lambda *_: None

def work(samples, tick):
    if samples == [4]:
        signal.raise_signal(signal.SIGTERM)
    if samples == [1]:
        deadline = time.monotonic() + 30
        while not any(folder.glob("*.npz")) and time.monotonic() < deadline:
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGKILL)
    tick(0)
    return lambda tally: tally.done.update(samples)

work.width = 1
with Team() as team:
    Schedule(team, Checkpoints(folder, {{}}), sros.Ensemble(samples=8)).run(work, lambda _: None)
"""
    done = launch("-c", script, ranks=2)
    assert Checkpoints(tmp_path, {}).load().done == {0, 2}, done.stderr


def test_the_image_has_the_formats_and_no_development_tool():
    pinned = {line.partition("==")[0] for line in (ROOT / "pins.txt").read_text().splitlines()}
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert {name.lower() for name in extras["formats"]} <= pinned
    assert pinned.isdisjoint(extras["dev"])
    assert "pins-dev" not in (ROOT / "docker/Dockerfile").read_text()
