"""A result folder: resuming it, guarding it, and opening one that an earlier release wrote."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT, assert_same_statistics, paper, run, summary

import sros_dolfinx as sros
from sros_dolfinx.results.folder import Folder

STORED = ROOT / "tests" / "stored"


def spec(samples, *settings):
    return paper(f"ensemble.samples={samples}", "output.thresholds=[0.1]", "output.probes=[[0.3,1]]", *settings)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != "lock"}


@pytest.mark.parametrize("engine", ["petsc", "batched"])
def test_raising_samples_computes_only_the_new_ones(tmp_path, engine):
    whole = run(spec(14, f"solver.engine={engine}"), tmp_path / "whole")
    for samples, resumed in ((3, 0), (14, 3), (14, 14)):
        result = run(spec(samples, f"solver.engine={engine}"), tmp_path / "parts")
        assert (result.summary["samples"]["completed"], result.summary["samples"]["resumed"]) == (samples, resumed)
    assert_same_statistics(tmp_path / "whole", tmp_path / "parts")
    assert result.summary["solver"] == whole.summary["solver"]
    for name, values in whole.probes.items():
        np.testing.assert_allclose(result.probes[name], values, rtol=0, atol=1e-12)
    with pytest.raises(sros.InputError, match="Ask for 14 or more"):
        run(spec(5, f"solver.engine={engine}"), tmp_path / "parts")


def test_a_drawn_seed_is_recorded_and_kept(tmp_path):
    seeds = [run(spec(n, "ensemble.seed=none"), tmp_path / "a").summary["case"]["ensemble"]["seed"] for n in (2, 4)]
    assert seeds[0] == seeds[1] != run(spec(1, "ensemble.seed=none")).summary["case"]["ensemble"]["seed"]
    run(spec(4, f"ensemble.seed={seeds[0]}"), tmp_path / "b")
    assert_same_statistics(tmp_path / "a", tmp_path / "b")


def test_a_study_resumes(tmp_path):
    def study(samples, out):
        return sros.converge(spec(samples), out, steps=[2, 4], reference=32, schemes=["sros", "sers"], quiet=True)

    study(2, tmp_path)
    resumed, whole = study(5, tmp_path), study(5, None)
    assert resumed.summary["samples"]["resumed"] == 2
    for name, entry in whole.schemes.items():
        assert [resumed.schemes[name][k] for k in ("error", "order_interval")] == [
            entry["error"],
            entry["order_interval"],
        ]
    with pytest.raises(sros.InputError, match='command was "converge" and is "run"'):
        run(spec(5), tmp_path)


def test_another_case_is_refused_with_the_difference(tmp_path):
    (tmp_path / "k.csv").write_text("1.0,2.0\n3.0,4.0\n")
    base = spec(2).with_settings({"flow.permeability": {"file": tmp_path / "k.csv"}, "noise.amplitude": lambda u: u})
    run(base, tmp_path / "out")
    before = contents(tmp_path / "out")
    for change, message in (
        ({"time.steps": 16}, "time.steps was 8 and is 16"),
        ({"noise.amplitude": lambda u: 1.001 * u}, "noise.amplitude was"),
    ):
        with pytest.raises(sros.InputError, match=message):
            run(base.with_settings(change), tmp_path / "out")
    shutil.copy(tmp_path / "k.csv", tmp_path / "moved.csv")
    (tmp_path / "k.csv").write_text("1.0,2.0\n3.0,5.0\n")
    with pytest.raises(sros.InputError, match=r"the contents of flow\.permeability\.file have changed"):
        run(base, tmp_path / "out")
    assert contents(tmp_path / "out") == before
    moved = base.with_settings({"flow.permeability.file": tmp_path / "moved.csv"})
    assert run(moved, tmp_path / "out").summary["samples"]["resumed"] == 2


def test_a_folder_in_use_is_refused(tmp_path):
    holder = Folder(tmp_path, overwrite=False)
    with pytest.raises(sros.InputError, match=r"another run is using this folder \(process \d+"):
        run(spec(1), tmp_path, overwrite=True)
    holder.close()


def test_overwrite_removes_only_our_files_and_only_for_good_input(tmp_path):
    run(spec(3, "output.keep=3"), tmp_path)
    theirs = [tmp_path / name for name in ("notes.txt", "figures/mine.png", "samples/000002/crop.vtu", "state/x.npz")]
    for path in theirs:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(sros.InputError):
        run(spec(1, "transport.porosity=7"), tmp_path, overwrite=True)
    assert contents(tmp_path) == before
    assert run(paper("ensemble.samples=1"), tmp_path, overwrite=True).summary["samples"]["resumed"] == 0
    assert all(path.read_text() == "mine" for path in theirs)
    assert not (tmp_path / "probes.csv").exists()
    assert not (tmp_path / "samples/000002.pvd").exists()


def test_a_strangers_file_of_the_same_name_is_not_replaced(tmp_path):
    (tmp_path / "summary.json").write_text("{}")
    with pytest.raises(sros.InputError, match=r"summary\.json is not ours"):
        run(spec(1), tmp_path, overwrite=True)


@pytest.mark.parametrize("damage", ["cut", "flipped", "record"])
def test_damage_is_named_and_mended(tmp_path, damage):
    run(spec(5), tmp_path / "whole")
    run(spec(3), tmp_path / "out")
    (path,) = tmp_path.glob("out/state/case.json" if damage == "record" else "out/state/*.npz")
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data if damage == "flipped" else data[: len(data) // 2])
    result = run(spec(5), tmp_path / "out").summary
    assert str(path) in result["warnings"][0]
    assert result["samples"]["resumed"] == (3 if damage == "record" else 0)
    assert_same_statistics(tmp_path / "whole", tmp_path / "out")


def test_a_file_left_over_from_a_merge_is_not_counted_twice(tmp_path):
    run(spec(3), tmp_path / "out")
    old = contents(tmp_path / "out" / "state")
    run(spec(5), tmp_path / "out")
    for path, data in old.items():
        path.write_bytes(data)
    assert run(spec(6), tmp_path / "out").summary["samples"]["resumed"] == 5
    run(spec(6), tmp_path / "whole")
    assert_same_statistics(tmp_path / "whole", tmp_path / "out")


def test_a_later_format_is_refused(tmp_path):
    run(spec(1), tmp_path)
    record = tmp_path / "state/case.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format": 99}))
    with pytest.raises(sros.InputError, match=r"format 99.*Upgrade"):
        run(spec(2), tmp_path)


def test_the_stored_run_of_format_1_resumes(tmp_path):
    """Never write these folders again: they stand for what users have on disk."""
    shutil.copytree(STORED / "format-1/run", tmp_path / "old")
    case = sros.load_case(STORED / "format-1/case.toml", {"ensemble.samples": 5})
    assert run(case, tmp_path / "old").summary["samples"]["resumed"] == 3
    run(case, tmp_path / "new")
    assert_same_statistics(tmp_path / "old", tmp_path / "new", without=("peak_mean", "ever_", "arrival_"))


def test_the_stored_study_of_format_1_resumes(tmp_path):
    shutil.copytree(STORED / "format-1/study", tmp_path / "old")
    case = sros.load_case(STORED / "format-1/case.toml", {"ensemble.samples": 5})
    for name in ("old", "new"):
        sros.converge(case, tmp_path / name, steps=[2, 4], reference=32, quiet=True)
    old, new = (summary(tmp_path / name, "convergence.json") for name in ("old", "new"))
    assert old["samples"]["resumed"] == 3
    assert old["schemes"]["sros"]["error"] == pytest.approx(new["schemes"]["sros"]["error"], rel=1e-10)


def test_the_stored_run_and_study_of_format_2_resume(tmp_path):
    """Never write these folders again: they stand for what users have on disk."""
    shutil.copytree(STORED / "format-2", tmp_path / "old")
    case = sros.load_case(STORED / "format-2/case.toml", {"ensemble.samples": 5})
    assert sros.load(tmp_path / "old/run").summary["samples"]["completed"] == 3
    old, new = (run(case, tmp_path / name / "run").summary for name in ("old", "new"))
    assert (old["samples"]["resumed"], old["warnings"]) == (3, new["warnings"])
    assert old["quantities"]["peak"]["mean"] == pytest.approx(new["quantities"]["peak"]["mean"], rel=1e-9)
    for name, budget in old["mass_budget"].items():
        assert budget["storage"] == pytest.approx(new["mass_budget"][name]["storage"], rel=1e-9)
    levels = {"steps": [2, 4], "reference": 32, "quiet": True}
    old, new = (sros.converge(case, tmp_path / name / "study", **levels).summary for name in ("old", "new"))
    assert old["samples"]["resumed"] == 3
    assert old["schemes"]["sros2"]["error"] == pytest.approx(new["schemes"]["sros2"]["error"], rel=1e-8)


def test_a_resume_says_when_a_correction_changes_the_samples_of_format_1(tmp_path):
    shutil.copytree(STORED / "format-1/corrected", tmp_path / "old")
    for samples in (3, 4):
        case = sros.load_case(STORED / "format-1/corrected.toml", {"ensemble.samples": samples})
        result = run(case, tmp_path / "old").summary
        assert (result["samples"]["resumed"], result["samples"]["from_format_1"]) == (samples - 1, 2)
        said = (f"2 of the {samples} samples were computed by an earlier release", "below 0", "mean over a step")
        assert all(words in result["warnings"][0] for words in said)
