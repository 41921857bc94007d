"""A file for each sample."""

import numpy as np
import pytest
from support import case, nodal, run

import sros_dolfinx as sros

GRIDS = np.random.default_rng(0).uniform(0.5, 3.0, (4, 2, 3))


def flow(permeability, samples=1):
    tables = {
        "flow": {"permeability": permeability, "pressure": {"xmin": 1.0, "xmax": 0.0}},
        "boundary": {"xmin": sros.Dirichlet(1.0)},
    }
    return case(ensemble={"samples": samples, "seed": 0}, **tables)


def stack(folder, grids=GRIDS):
    for sample, grid in enumerate(grids):
        np.save(folder / f"k_{sample:03d}.npy", grid)
    return {"file": folder / "k_{sample:03d}.npy"}


def test_each_sample_runs_on_its_own_file_and_the_ensemble_may_grow(tmp_path):
    run(flow(stack(tmp_path, GRIDS[:2]), 2), tmp_path / "out")
    result = run(flow(stack(tmp_path), 4), tmp_path / "out")
    alone = [nodal(run(flow(grid)).mean)[1] for grid in GRIDS]
    np.testing.assert_allclose(nodal(result.mean)[1], np.mean(alone, axis=0), rtol=0, atol=1e-10)
    np.testing.assert_allclose(nodal(result.variance)[1], np.var(alone, axis=0, ddof=1), rtol=0, atol=1e-10)
    assert result.summary["samples"]["resumed"] == 2
    assert result.summary["inputs"][0]["range"] == [GRIDS[0].min(), GRIDS[0].max()]
    with pytest.raises(sros.InputError, match=r"contents of flow\.permeability\.file \(sample 3\)"):
        run(flow(stack(tmp_path, [*GRIDS[:3], GRIDS[0]]), 4), tmp_path / "out")


def test_a_missing_file_is_refused_before_sampling(tmp_path):
    with pytest.raises(sros.InputError, match=r"sample 4 needs .*k_004\.npy"):
        sros.check(flow(stack(tmp_path), 6))
    (tmp_path / "k_000.npy").unlink()
    with pytest.raises(sros.InputError, match=r"write \{sample\+1\}"):
        sros.check(flow({"file": tmp_path / "k_{sample:03d}.npy"}))
    facts = sros.check(flow({"file": tmp_path / "k_{sample+1:03d}.npy"}, 3), quiet=True)
    assert facts["inputs"][0]["range"] == [GRIDS[1].min(), GRIDS[1].max()]
    with pytest.raises(sros.InputError, match="write the sample's number"):
        sros.GridFile(file="k_{sample:.2f}.npy")


@pytest.mark.parametrize("gap", [np.nan, 0.0])
def test_files_must_leave_out_the_same_cells(tmp_path, gap):
    holed = GRIDS.copy()
    holed[:2, 0, 1] = gap
    assert run(flow(stack(tmp_path, holed), 2)).summary["mesh"]["cells_left_out"] == 8
    for grids in (holed, holed[::-1]):
        with pytest.raises(sros.InputError, match=r"same cells.* of sample 2"):
            run(flow(stack(tmp_path, grids), 3))


def test_files_must_have_one_shape(tmp_path):
    with pytest.raises(sros.InputError, match=r"sample 1: .* same grid"):
        run(flow(stack(tmp_path, [GRIDS[0], GRIDS[1, :1]]), 2))
