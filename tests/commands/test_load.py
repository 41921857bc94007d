"""A `Result` from a folder, its tables, its pictures and its repr."""

import shutil

import numpy as np
import pytest
from support import ROOT, case, nodal, run, series

import sros_dolfinx as sros
from sros_dolfinx.model.display import case_html, case_text


def network(size=(2.0, 1.5), cells=(4, 3)):
    point = [0.7] * len(size)
    return case(
        size,
        cells,
        flow={"pressure": {"xmin": 1.0}},
        wells={"-1": {"at": point, "rate": -0.1}},
        species={"a": {"initial": "1 + x"}, "b": {"initial": 0.2}},
        noise={"amplitude": {"a": "0.1*a"}, "covariance": "uniform"},
        time={"end": 0.5, "steps": 2},
        ensemble={"samples": 3, "seed": 0},
        output={"probes": {"1": point, "<b>": [0.1] * len(size)}, "thresholds": [1.5], "units": {"time": "<i>"}},
        quantities={"=<b>": {"well": "-1", "species": "b", "take": "arrival", "threshold": 9.0}},
    )


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_loaded_result_is_the_one_that_ran(tmp_path, dimension):
    ran = run(network((2.0, 1.5, 1.0)[:dimension], (4, 3, 2)[:dimension]), tmp_path)
    loaded = sros.load(tmp_path)
    assert (loaded.summary, loaded.status, repr(loaded)) == (ran.summary, 0, repr(ran))
    for name in ("probes", "wells", "quantities"):
        np.testing.assert_equal(loaded.table(name), ran.table(name))
    assert loaded.probes["b_mean"].shape == (3, 2)
    np.testing.assert_allclose(loaded.probes["a_mean"][0], [1.7, 1.1])
    for name, function in ran.frame(1).items():
        np.testing.assert_allclose(
            np.vstack(nodal(loaded.frame(1)[name])), np.vstack(nodal(function)), rtol=0, atol=1e-14
        )
    assert any(
        "Mean of b" in text.get_text() for text in loaded.plot(species="b").findobj(lambda a: hasattr(a, "get_text"))
    )


def test_format_1_is_loaded_and_left_as_it_is(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-1/run", tmp_path / "old")
    before = {file: file.read_bytes() for file in folder.rglob("*.*")}
    result = sros.load(folder)
    np.testing.assert_array_equal(nodal(result.mean)[1], series(folder / "statistics.pvd")[1][-1].point_data["mean"])
    assert result.probes["mean"].shape == (7, 1)
    assert "3 sample(s) completed" in repr(result)
    assert result.plot("exceedance_0.3")._repr_png_().startswith(b"\x89PNG")
    np.testing.assert_array_equal(result.plot("probes").axes[0].lines[0].get_ydata(), result.probes["mean"][:, 0])
    assert before == {file: file.read_bytes() for file in folder.rglob("*.*")}
    run(sros.load_case(ROOT / "tests/stored/format-1/case.toml", {"ensemble.samples": 4}), folder)
    with pytest.raises(sros.InputError, match="has changed since it was loaded"):
        result.frame(0)


def test_other_folders_are_refused(tmp_path):
    for folder, message in ((tmp_path, "not a result folder"), (ROOT / "tests/stored/format-1/study", "convergence")):
        with pytest.raises(sros.InputError, match=message):
            sros.load(folder)


def test_pandas_takes_the_tables_and_names_stay_text():
    pandas = pytest.importorskip("pandas")
    spec = network()
    result = run(spec)
    start = pandas.DataFrame(result.table("probes")).query("time == 0 and species == 'a'")
    assert dict(zip(start["probe"], start["mean"])) == pytest.approx({"1": 1.7, "<b>": 1.1})
    assert pandas.DataFrame(result.quantities).shape == (3, 2)
    assert result.plot("quantities").axes
    assert "=&lt;b&gt;: no arrival" in result._repr_html_()
    assert "    time=Time(end=0.5, steps=2),\n" in case_text(spec)
    assert "<i>" not in case_html(spec)
    with pytest.raises(sros.InputError, match="Did you mean a_mean"):
        result.plot("a_maen")
