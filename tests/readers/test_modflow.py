"""MODFLOW arrays and MODFLOW 6 packages. The data are lopsided, so that any flip or transposition shows."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import case, problem

import sros_dolfinx as sros
from sros_dolfinx.readers.grids import modflow, read_grid
from sros_dolfinx.readers.grids.source import Source
from sros_dolfinx.runtime.errors import collect_notices

MAP = np.array([[1.5, 2.5, 300.25], [4.5, 5.5, 6.5]]).T  # indexed [x, y] from the south-west
ROWS = "4.5 5.5 6.5\n1.5 2.5 300.25\n"
SHAPE = {"shape": [3, 2]}
NPF = "# made\nBEGIN options\nEND options\n"
NPF += f"BEGIN griddata\n icelltype\n  CONSTANT 0\n k\n  INTERNAL FACTOR 10\n{ROWS}END griddata\n"


def read(path, text=None, **keys):
    if text is not None:
        path.write_text(text)
    return read_grid(sros.GridFile(file=path, **keys))


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("INTERNAL 10.0 (FREE) -1 HK layer 1\n" + ROWS, SHAPE, 10 * MAP),
        ("A title\ninternal 2 (free)\n" + ROWS, {}, 2 * MAP),
        ("INTERNAL 0 (FREE) 0\n" + ROWS, SHAPE, MAP),
        ("INTERNAL\n" + ROWS.replace(" ", ","), SHAPE, MAP),
        ("INTERNAL FACTOR 0,5\n" + ROWS.replace(".", ","), SHAPE, MAP / 2),
        ("INTERNAL FACTOR 1D1 IPRN 3 # m/d\n4.5 5.5\n6.5\n1.5 2.5\n300.25\n", SHAPE, 10 * MAP),
        ("INTERNAL FACTOR 2\n3*1 2*4 5\n", SHAPE, [[8, 2], [8, 2], [10, 2]]),
        ("        11       2.0(3F6.2)                   -1\n  4.50  5.50  6.50\n  1.50  2.50300.25\n", SHAPE, 2 * MAP),
        ("INTERNAL 1 (3I2) -1\n 110-1\n11 2 3\n", SHAPE, [[11, 1], [2, 10], [3, -1]]),
        ("CONSTANT 2.5E-1 #hk\n", SHAPE, np.full((3, 2), 0.25)),
        ("CONSTANT 7 vka\nINTERNAL 1 (FREE) -1 hk\n" + ROWS, SHAPE | {"column": "HK"}, MAP),
        ("CONSTANT 7\nINTERNAL 1 (FREE) -1\n" + ROWS, {"shape": [3, 2, 2]}, np.dstack([MAP, 7 + 0 * MAP])),
        ("k LAYERED\nCONSTANT 7\nINTERNAL\n" + ROWS, SHAPE, np.dstack([MAP, 7 + 0 * MAP])),
        (NPF, SHAPE, 10 * MAP),
        (NPF, SHAPE | {"nodata": 300.25}, np.where(MAP > 300, np.nan, 10 * MAP)),
        (NPF, SHAPE | {"column": "ICELLTYPE"}, 0 * MAP),
    ],
)
def test_an_array_is_multiplied_and_has_its_first_row_in_the_north(tmp_path, text, keys, expected):
    np.testing.assert_array_equal(read(tmp_path / "k", text, **keys).values, expected)


@pytest.mark.parametrize("flip", [[], ["y"]])
def test_flip_y_still_means_that_the_first_row_is_the_north(tmp_path, flip):
    (tmp_path / "k").write_text("INTERNAL 1.0 (FREE) -1\n" + ROWS)
    flow = {"permeability": {"file": tmp_path / "k", "flip": flip} | SHAPE, "pressure": {"xmin": 1.0}}
    built = problem(case((3.0, 2.0), (3, 2), flow=flow))
    i, j = built.domain.midpoints().astype(int).T
    np.testing.assert_array_equal(built.operators.flow.permeability[:, 0, 0], MAP[i, j])


@pytest.mark.parametrize("title", ["", "Constant head values\n", "Constant 5 m grid\n", "Internal report 2024\n"])
def test_a_matrix_with_no_control_record_is_a_table(tmp_path, title):
    assert not modflow.matches(Source(sros.GridFile(file=tmp_path / "k"), title + ROWS))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            "INTERNAL 1 (FREE)\n" + ROWS + "7\n",
            SHAPE,
            r"line 4: the values end here after 7, but shape \[3, 2\] needs 6",
        ),
        ("INTERNAL 1 (FREE)\n" + ROWS, {"shape": [2, 3]}, "transpose = true"),
        ("INTERNAL 1 (FREE)\n4.5 5.5\n6.5\n", {}, "Add shape"),
        ("INTERNAL FACTOR ten\n" + ROWS, SHAPE, 'line 1: FACTOR must be a number, and is "ten"'),
        ("INTERNAL FACTOR 2 SCALE 3\n" + ROWS, SHAPE, '"SCALE" is not FACTOR'),
        ("INTERNAL 1 (3F5.2)\n  450  550  650\n  150  250  300\n", SHAPE, "line 2.*moves the decimal point of 450"),
        ("INTERNAL FACTOR 1\n100000000*1\n", SHAPE, "after 100,000,000|GB of memory"),
        ("INTERNL 10.0 (FREE) -1\n" + ROWS, SHAPE, "line 1.*looks like a control record"),
        ("EXTERNAL 51 1.0 (FREE) -1\n", SHAPE, "Write OPEN/CLOSE"),
        ("OPEN/CLOSE lost.txt FACTOR 2\n", SHAPE, 'line 1: there is no file "lost.txt"'),
        ("53 -1E+30 0\n1\nINTERNAL 1 (FREE)\n" + ROWS, SHAPE, "line 1.*MODFLOW-2005 package"),
        ("CONSTANT 1 hk\nCONSTANT 2 vka\n", SHAPE, r"Choose with column, from 1 \(hk\), 2 \(vka\)"),
        ("k LAYERED\nCONSTANT 1\nCONSTANT 2\n", {"shape": [3, 2, 3]}, "k has 2 layer.*the grid has 3"),
        (NPF, {}, "Add shape"),
        (NPF[:-13], SHAPE, "ends before END GRIDDATA"),
        (NPF.replace("icelltype", "k33"), SHAPE, "Choose with column, from k33, k"),
        (NPF.replace("icelltype", "K"), SHAPE, "k appears twice"),
        (NPF.replace("END options", "K33OVERKK\nEND options"), SHAPE, '"K33OVERKK" is not known'),
        ("BEGIN PERIOD 1\n1 1 1 5.0\nEND PERIOD\n", SHAPE, "no GRIDDATA arrays"),
    ],
)
def test_a_doubtful_array_is_refused(tmp_path, text, keys, message):
    with pytest.raises(sros.InputError, match=rf"k\.txt.*({message})"):
        read(tmp_path / "k.txt", text, **keys)


@pytest.mark.parametrize("storage", ["internal", "text", "binary"])
def test_a_model_that_flopy_writes(tmp_path, storage):
    mf6 = pytest.importorskip("flopy").mf6
    k = np.random.default_rng(1).integers(1, 99, (2, 3, 4)) / 4  # [layer, row, column]
    idomain = np.ones(k.shape, int)
    idomain[0, 0, 1] = 0
    simulation = mf6.MFSimulation(sim_ws=tmp_path, verbosity_level=0)
    mf6.ModflowTdis(simulation)
    mf6.ModflowIms(simulation)
    model = mf6.ModflowGwf(simulation, modelname="m")
    sizes = {"nlay": 2, "nrow": 3, "ncol": 4, "delr": [1.0, 2, 3, 4], "delc": [5.0, 6, 7], "top": 10, "botm": [8, 0]}
    mf6.ModflowGwfdis(model, **sizes, idomain=idomain)
    mf6.ModflowGwfnpf(model, k=[{"data": k[0], "factor": 2.0}, {"data": k[1], "factor": 2.0}], k33=0.5, k33overk=True)
    if storage != "internal":
        simulation.set_all_data_external(external_data_folder="arrays", binary=storage == "binary")
    simulation.write_simulation(silent=True)
    expected = np.where(idomain, 2 * k, np.nan)[::-1, ::-1].T
    with collect_notices() as notices:
        grid = read(tmp_path / "m.npf", column="k")
    assert not notices
    np.testing.assert_array_equal(grid.values, expected)
    assert [width.tolist() for width in grid.widths] == [[1, 2, 3, 4], [7, 6, 5], [8, 2]]
    assert grid.lengths == (10, 18)
    arrays = {path for path in tmp_path.glob("arrays/*") if "_k33" not in path.name and "icell" not in path.name}
    assert set(grid.sources) == {tmp_path / "m.nam", tmp_path / "m.dis"} | arrays
    np.testing.assert_array_equal(read(tmp_path / "m.npf", column="k33").values, expected / 2)
    np.testing.assert_array_equal(read(tmp_path / "m.dis", column="top").values, np.full((4, 3, 1), 10))


@pytest.mark.parametrize(("form", "free"), [("(FREE)", True), ("(2F6.2)", True), ("(3E15.6)", False)])
def test_a_modflow_2005_array_that_flopy_writes(tmp_path, form, free):
    flopy = pytest.importorskip("flopy")
    model = flopy.modflow.Modflow(model_ws=tmp_path, exe_name=sys.executable)
    array = flopy.utils.Util2d(
        model, (2, 3), np.float32, MAP.T[::-1], "hk", form, 4.0, locat=11, array_free_format=free
    )
    np.testing.assert_array_equal(read(tmp_path / "k", array.get_file_entry(), column="hk", **SHAPE).values, 4 * MAP)


def test_freybergs_conductivity_through_a_record(tmp_path, shared):
    path = shared / "fields/hk_Layer_1.ref"
    grid = read(tmp_path / "k", f"OPEN/CLOSE '{path}' 2.0 (10E15.6) -1\n", shape=[20, 40])
    np.testing.assert_array_equal(grid.values, 2 * np.loadtxt(path).reshape(40, 20)[::-1].T)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("modflow") / "k"


def written(rng):
    """A package whose layers are each stored in some way, and the values that it stands for."""
    layers, rows, columns = rng.integers(1, 4, 3)
    values, text = rng.integers(1, 4, (layers, rows, columns)) * 100.25, "BEGIN GRIDDATA\nK LAYERED\n"
    for layer in values:
        if rng.random() < 0.3:
            layer[:] = layer[0, 0]
            text += f"CONSTANT {layer[0, 0]}\n"
            continue
        factor = rng.choice([0.5, 1, 4])
        record, form, separator = [
            (f"INTERNAL FACTOR {factor} IPRN 1", "{}", " "),
            (f"internal factor {factor}", "1*{:.8E}", ", "),
            (f"INTERNAL {factor} ({columns}F8.4) -1", "{:8.4f}", ""),
        ][rng.integers(3)]
        text += "\n".join([record, *(separator.join(map(form.format, row / factor)) for row in layer)]) + "\n"
    return text + "END GRIDDATA\n", values[::-1, ::-1].T


@given(seed=st.integers(0, 2**32))
def test_any_package_comes_back_as_written(scratch, seed):
    text, values = written(np.random.default_rng(seed))
    np.testing.assert_array_equal(read(scratch, text, shape=values.shape).values, values)


@given(seed=st.integers(0, 2**32), change=st.sampled_from(["lose", "double", "cut", "word"]))
def test_a_damaged_package_gives_the_right_values_or_an_input_error(scratch, seed, change):
    rng = np.random.default_rng(seed)
    text, values = written(rng)
    lines = text.splitlines()
    at = rng.integers(1, len(lines))
    words = lines[at].split()
    words.insert(rng.integers(len(words) + 1), rng.choice(["x", "7.5", "FACTOR", "2*", "(", "END"]))
    lines[at:] = {
        "lose": lines[at + 1 :],
        "double": [lines[at], *lines[at:]],
        "cut": [lines[at][: rng.integers(len(lines[at]))]],
        "word": [" ".join(words), *lines[at + 1 :]],
    }[change]
    try:
        found = read(scratch, "\n".join(lines), shape=values.shape).values
    except sros.InputError as error:
        assert str(scratch) in str(error)
    else:
        np.testing.assert_array_equal(found, values)
