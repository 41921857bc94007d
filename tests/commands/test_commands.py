"""The demos, the bundled cases, the pictures and the viewer."""

import json

import numpy as np
import pytest
from matplotlib.image import imread
from support import ROOT, SMALL, cli, launch, paper, run, series, summary

import sros_dolfinx as sros
from sros_dolfinx.pictures.view import can_render
from sros_dolfinx.readers.casefile import examples

TINY = ["mesh.cells=[4,3]", "noise.modes=4", "ensemble.samples=2"]
PICTURES = {"flow.png", "sample.png", "mean.png", "mean_times.png", "standard_deviation.png"}


def demo(name, *arguments):
    done = launch(ROOT / "demos" / name, *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def pictures(folder):
    """The names of those that show more than a few colours."""
    return {path.name for path in folder.glob("figures/*") if len(np.unique(imread(path))) > 100}


def test_the_additive_demo_is_the_bundled_case_and_draws_its_pictures(tmp_path):
    demo("reactive_transport.py", "--noise", "additive", "--out", tmp_path, "--set", *SMALL[:-1], "ensemble.samples=3")
    expected = run(paper("ensemble.samples=3", "noise.amplitude=1")).mean.x.array
    np.testing.assert_array_equal(
        *map(np.sort, (series(tmp_path / "statistics.pvd")[1][-1].point_data["mean"], expected))
    )
    assert pictures(tmp_path) == PICTURES


def test_the_convergence_demo(tmp_path):
    text = demo("paper_convergence.py", "--out", tmp_path, "--set", *TINY, "output.figures=false")
    assert text.count("at equal error") == 2
    assert (tmp_path / "paper_convergence.png").exists()
    for entry in summary(tmp_path / "additive", "convergence.json")["schemes"].values():
        assert entry["error"][-1] < entry["error"][0] / 4


def test_the_stiffness_demo(tmp_path):
    demo("stiff_stability.py", "--rates", 1000, "--out", tmp_path, "--set", *TINY)
    found = json.loads((tmp_path / "stiff_stability.json").read_text())["1000.0"]
    assert found["linear-implicit"]["dt"] < 2 / 1000 < 1 / 16 < found["sros"]["dt"]


def test_the_spe10_demo_on_a_layer_of_two_rocks(tmp_path):
    (tmp_path / "layer.csv").write_text("5,1,1\n" * 6600 + "20,1,1\n" * 6600)
    small = ["time.steps=1", "noise=none", "ensemble.samples=1", "output.figures=false"]
    text = demo("spe10.py", tmp_path / "layer.csv", "--out", tmp_path / "out", "--set", *small)
    assert f"flux is {1200 / (1100 / 5 + 1100 / 20):.10g}" in text


@pytest.mark.parametrize("name", examples())
def test_each_bundled_case_runs_from_any_folder(tmp_path, name):
    (tmp_path / "case.toml").write_text(cli("example", name).stdout)
    spec = sros.load_case(tmp_path / "case.toml")
    samples = min(spec.ensemble.samples, 2)
    result = run(spec.with_settings({"ensemble.samples": samples})).summary
    assert (result["samples"]["completed"], result["warnings"]) == (samples, [])
    assert samples == 1 or result["standard_error"] > 0
    budgets = result["mass_budget"].values() if spec.species else [result["mass_budget"]]
    assert max(budget["worst_relative_imbalance"] for budget in budgets) < 1e-6


def test_check_prints_its_figures_on_an_ascii_terminal():
    done = cli("check", ROOT / "sros_dolfinx/examples/column.toml", env={"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert "1,001 nodes" in done.stdout
    assert "clet number  0.1 at most" in done.stdout


def test_the_viewers_sliders_move_the_time_and_the_slices(tmp_path):
    if not can_render():
        pytest.skip("there is no OpenGL")
    block = ["mesh.size=[2,1,1]", "mesh.cells=[4,2,2]", "transport.diffusion=0", "flow=none", "noise=none"]
    run(paper(*block, "boundary=none", "transport.initial=x", "transport.reaction=-4", "ensemble=none"), tmp_path)
    script = """
import pathlib, sys
from sros_dolfinx.pictures.view import Viewer
viewer = Viewer(pathlib.Path(sys.argv[1], "statistics.pvd"), None, off_screen=True)
viewer.show_time(0.45)
viewer.cut(0, 0.3)
shown = viewer.plotter.actors["field"].mapper.dataset
print(abs(shown["mean"] - shown.points[:, 0] - 2).max() < 1e-6, (abs(shown.points[:, 0] - 0.3) < 1e-6).any())
"""
    assert launch("-c", script, tmp_path).stdout.split() == ["True", "True"]
