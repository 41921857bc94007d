"""The stored state across releases: new keys, format 1, notes and fingerprints."""

import json
import re
import shutil
from contextlib import closing

import numpy as np
import pytest
from support import ROOT, case, problem, run

import sros_dolfinx as sros
from sros_dolfinx.ensemble import checkpoint
from sros_dolfinx.ensemble.checkpoint import Checkpoints
from sros_dolfinx.ensemble.tally import Tally
from sros_dolfinx.results import fingerprints
from sros_dolfinx.results.folder import Folder
from sros_dolfinx.results.identity import differences, identify

FORMAT_1 = ROOT / "tests/stored/format-1"


class LaterTime(sros.Time):
    check: bool = True
    added: float = 2.0


class LaterNoise(sros.Noise):
    added: float = 2.0


class LaterLogNormal(sros.LogNormal):
    added: float = 2.0


class LaterCase(sros.Case):
    added: dict[str, sros.Noise] = {}  # noqa: RUF012
    controls: sros.Solver = sros.Solver()


@pytest.fixture(scope="module")
def domain():
    return problem(case()).domain


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FORMAT_1 / "run", tmp_path / "old")


def old_case(samples):
    return sros.load_case(FORMAT_1 / "case.toml", {"ensemble.samples": samples})


def earlier_samples(path, overwrite=False):
    with closing(Folder(path, overwrite)) as folder:
        return folder.earlier_samples


def test_a_new_key_is_equal_only_while_it_holds_its_default(domain):
    def changes(**tables):
        return differences(stored, identify(LaterCase(**dict(before) | tables), {}, domain))

    before = case(noise={}, transport={"porosity": sros.LogNormal(length=1)})
    stored = identify(before, {}, domain)
    time = {"end": 0.5, "steps": 1}
    field = {"porosity": LaterLogNormal(length=1)}
    assert changes(time=LaterTime(**time, check=False), noise=LaterNoise(), transport=field) == []
    assert changes(time=LaterTime(**time, added=3)) == ["time.added was not set and is 3.0"]
    assert changes(noise=LaterNoise(added=3)) == ["noise.added was not set and is 3.0"]
    assert changes(controls={"rtol": 0.1}) == ["controls.rtol was not set and is 0.1"]
    assert changes(added={"a": {}}) == ["added.a was not set and is a table of defaults"]
    assert changes(noise={"variance": 2}) == ["noise.variance was 1.0 and is 2.0"]
    assert changes(transport={})


def test_a_table_of_defaults_is_not_an_absent_table(domain):
    quiet, noisy = (identify(spec, {}, domain) for spec in (case(), case(noise={})))
    assert differences(quiet, noisy) == ["noise was not set and is a table of defaults"]
    assert differences(noisy, quiet)
    plain, empty = (identify(case(flow={"pressure": {"xmin": 0}} | more), {}, domain) for more in ({}, {"inflow": {}}))
    assert differences(plain, empty) == []


def test_wells_count_with_their_order_and_their_functions(domain):
    def identity(names, level=1.0):
        wells = {name: {"at": [1, 1], "rate": 1, "concentration": lambda x, t: level * t} for name in names}
        return identify(case(flow={"pressure": {"xmin": 0}}, wells=wells), {}, domain)

    assert differences(identity("ab"), identity("ab")) == []
    assert differences(identity("ab"), identity("ba")) == ["wells (order) was ['a', 'b'] and is ['b', 'a']"]
    assert differences(identity("a"), identity("a", level=2.0))[0].startswith("wells.a.concentration was")
    assert differences(identity(""), identity("a"))


def test_checkpoints_follow_the_same_rule(tmp_path, domain):
    def loaded(**keys):
        later = case(time=LaterTime(end=0.5, steps=1, **keys))
        return Checkpoints(tmp_path, identify(later, {}, domain)).load().done

    Checkpoints(tmp_path, identify(case(), {}, domain)).save(Tally({0, 1}))
    assert (loaded(), loaded(added=3)) == ({0, 1}, set())


def test_format_1_samples_are_counted_until_an_overwrite(old):
    assert earlier_samples(old) == 3
    for samples in (3, 4, 5):
        run(old_case(samples), old)
        record = json.loads((old / "state/case.json").read_text())
        assert (record["format"], record["earlier_samples"], earlier_samples(old)) == (2, 3, 3)
    (old / "state/case.json").write_text("{")
    assert (earlier_samples(old), earlier_samples(old, overwrite=True)) == (3, 0)
    run(old_case(1), old, overwrite=True)
    assert earlier_samples(old) == 0


@pytest.mark.parametrize("moment", ["before the record", "before the checkpoint", "before the removal"])
def test_a_migration_that_is_cut_short_loses_nothing(old, monkeypatch, moment):
    write_tally = checkpoint.write_tally

    def die(*arguments):
        if moment == "before the removal":
            write_tally(*arguments)
        raise sros.SrosError("cut short")

    with monkeypatch.context() as patch:
        patch.setattr(
            *((Folder, "_write_record") if moment == "before the record" else (checkpoint, "write_tally")), die
        )
        with pytest.raises(sros.SrosError, match="cut short"):
            run(old_case(4), old)
    assert earlier_samples(old) == 3
    samples = run(old_case(5), old).summary["samples"]
    assert (samples["resumed"], samples["completed"]) == (4 if moment == "before the removal" else 3, 5)
    assert earlier_samples(old) == 3


def test_notes_outlast_a_resume_and_not_an_overwrite(tmp_path):
    with closing(Folder(tmp_path, overwrite=False)) as folder:
        folder.note("steps", 64)
        assert not (tmp_path / "state/case.json").exists()
        folder.claim({"command": "run"})
        folder.note("error", (0.5, None))
        with pytest.raises(ValueError, match="JSON"):
            folder.note("error", float("nan"))
    with closing(Folder(tmp_path, overwrite=True)) as folder:  # input that proves bad never claims the folder
        folder.note("steps", 1)
    for overwrite, notes in [(False, {"steps": 64, "error": [0.5, None]})] * 2 + [(True, {}), (False, {})]:
        with closing(Folder(tmp_path, overwrite)) as folder:
            assert folder.notes == notes
            folder.claim({"command": "run"})


def test_totals_that_old_files_lack_merge_and_keep_their_own_count(old):
    identity = json.loads((old / "state/case.json").read_text())["identity"]
    checkpoints, new = Checkpoints(old / "state", identity), Tally({3, 4})
    for value in (1.0, 4.0):
        new.add_sum("added", value)
        new.add_maximum("added", value)
        new.add_moments("added", np.array([[value]]))
    tally = checkpoints.load()
    tally.merge(new)
    checkpoints.save(tally)
    again = Checkpoints(old / "state", identity).load()
    assert (len(again.done), again.sums["added"], again.maxima["added"]) == (5, 5, 4)
    assert (again.moments["added"].count, again.moments["added"].variance().item()) == (2, 4.5)


@pytest.mark.parametrize(
    ("key", "make"),
    [
        ("boundary.xmin.inflow", lambda a: lambda x, t: x[1] * (0.2 < t < 0.2 + a / 50)),
        ("boundary.xmin.inflow.tracer", lambda a: lambda x: a + x[1]),
        ("wells.a.rate", lambda a: lambda t: float(0.2 < t < 0.2 + a / 50)),
        ("rivers.a.stage", lambda a: lambda x, t: x[0] * (0.2 < t < 0.2 + a / 50)),
        ("species.a.initial", lambda a: lambda x: a * x[0] * x[1]),
        ("species.a.sorption", lambda a: lambda u: np.minimum(u, 100 * a)),
        ("reactions[0].rate", lambda a: lambda p, q, r, s: p * q + (r - s) * a),
    ],
)
def test_a_function_under_any_key_counts_by_its_values(domain, key, make):
    spec = case(time={"end": 0.5, "steps": 100}, boundary={"xmin": {"flux": 0}})
    one, same, other = (fingerprints.fingerprint(key, make(a), spec, domain) for a in (1, 1, 2))
    assert one == same != other


def test_a_function_that_always_raises_has_no_fingerprint(domain):
    with pytest.raises(sros.InputError, match=r"wells\.a\.rate: the function raised ZeroDivisionError"):
        fingerprints.fingerprint("wells.a.rate", lambda t: 1 / 0, case(), domain)


def test_every_distribution_that_samples_draw_is_fingerprinted():
    sources = [path for path in (ROOT / "sros_dolfinx").rglob("*.py") if path.name != "orders.py"]  # the bootstrap
    drawn = {name for path in sources for name in re.findall(r"\b(?:rng|generator)\.(\w+)\(", path.read_text())}
    assert {"chisquare", "standard_normal"} <= drawn <= fingerprints.DRAWS.keys()


def test_a_changed_stream_is_refused_with_both_ways_to_overwrite(tmp_path, monkeypatch):
    run(case(), tmp_path)
    monkeypatch.setitem(fingerprints.DRAWS, "chisquare", lambda rng: rng.chisquare(1.0, 5))
    with pytest.raises(sros.InputError, match=r"NumPy's Generator\.chisquare was .*--overwrite.*overwrite=True"):
        run(case(), tmp_path)
