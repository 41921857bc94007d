"""Grid files. The data are lopsided, so that any flip or transposition shows."""

import codecs
import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support import case, problem, run

import sros_dolfinx as sros
from sros_dolfinx.model.grid import Grid
from sros_dolfinx.readers.grids import read_grid
from sros_dolfinx.runtime.errors import collect_notices
from sros_dolfinx.space.stored_fields import from_grid

ROWS = np.array([[1.5, 2.5, 300.25], [4.5, 5.5, 6.5]])  # south first, x fastest
CSV = "1.5,2.5,300.25\n4.5,5.5,6.5\n"
ESRI = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value -9999\n4.5 5.5 6.5\n1.5 2.5 300.25\n"
ECLIPSE = "-- a comment / 3*4\nSPECGRID\n3 2 1 1 F /\nPORO\n6*0.2 /\nPERMX\n1.5 2.5 300.25 -- more\n1*4.5 5.5\n6.5/\n"
GSLIB = "A title\n2\nporosity\nk\n" + "".join(f".2 {value}\n" for value in ROWS.ravel())
SURFER = "DSAA\n3 2\n0.5 2.5\n0.5 1.5\n1.5 300.25\n1.5 2.5\n300.25\n\n4.5 5.5\n6.5\n"
SHAPE = {"shape": [3, 2]}
FORMS = {
    "csv": (CSV, {}),
    "blanks": (CSV.replace(",", "  "), {}),
    "tabs": (CSV.replace(",", "\t"), {}),
    "semicolons": (CSV.replace(",", ";").replace(".", ","), {}),
    "quoted commas": ('"1,5","2,5","300,25"\n"4,5","5,5","6,5"\n', {}),
    "fortran": ("1.5D+00 .25d1 3.0025D+02\n45.0E-01 +5.5 6.5\n", {}),
    "title and empty rows": ("Perméabilité 2024\n\n1.5,2.5,300.25\n,,\n\n4.5,5.5,6.5\n\n", {}),
    "wrapped": ("1.5 2.5 300.25 4.5\n5.5 6.5\n", SHAPE),
    "one column": ("k\n" + "\n".join(map(str, ROWS.ravel())), SHAPE),
    "one column, decimal commas": ("\n".join(map(str, ROWS.ravel())).replace(".", ","), SHAPE | {"decimal": ","}),
    "table": ("phi,K\n" + "".join(f"0.2,{value}\n" for value in ROWS.ravel()), SHAPE | {"column": "k"}),
    "coordinates": ("y,x,k\n" + "".join(f"{j},{i},{ROWS[j, i]}\n" for i in (2, 0, 1) for j in (1, 0)), {}),
    "units and notes": (
        "k,phi,note\nmD,-,-\n" + "".join(f"{v},0.2,ok\n" for v in ROWS.ravel()),
        SHAPE | {"column": "k"},
    ),
    "flipped": ("6.5 5.5 4.5\n300.25 2.5 1.5\n", {"flip": ["x", "y"]}),
    "transposed": ("1.5 4.5\n2.5 5.5\n300.25 6.5\n", SHAPE | {"transpose": True}),
    "scaled": ("3 5 600.5\n9 11 13\n", {"scale": 0.5}),
    "logarithms": ("\n".join(" ".join(map(str, row)) for row in np.log10(ROWS / 7)), {"log10": True, "scale": 7}),
    "pandas": (",0,1,2\n0,1.5,2.5,300.25\n1,4.5,5.5,6.5\n", {}),
    "pandas, no index": ("0,1,2\n" + CSV, {}),
    "pandas, no header": ("0,1.5,2.5,300.25\n1,4.5,5.5,6.5\n", SHAPE),
    "pandas, blanks": (" 0 1 2\n0 1.5 2.5 300.25\n1 4.5 5.5 6.5\n", {}),
    "pandas series": (",0\n" + "".join(f"{i},{v}\n" for i, v in enumerate(ROWS.ravel())), SHAPE),
    "pandas series, no index": ("0\n" + "".join(f"{v}\n" for v in ROWS.ravel()), SHAPE),
    "pandas column": (",k\n" + "".join(f"{i},{v}\n" for i, v in enumerate(ROWS.ravel())), SHAPE | {"column": 2}),
    "r": ('"","V1","V2","V3"\n"1",1.5,2.5,300.25\n"2",4.5,5.5,6.5\n', SHAPE),
    "r, no shape": ('"V1" "V2" "V3"\n"1" 1.5 2.5 300.25\n"2" 4.5 5.5 6.5\n', {}),
    "padded title": ("Layer 3,,,\n,1.5,2.5,300.25\n,4.5,5.5,6.5\n", {}),
    "padded list": ("1.5,2.5,300.25,4.5\n5.5,6.5,,\n", SHAPE),
    "stated factor": ("factor 0.5\n3 5 600.5\n9 11 13\n", {"scale": 0.5}),
    "surfer": (SURFER, {}),
    "realisations": (
        "sgsim\n1 3 2 1 .5 .5 .5 1 1 1 3\nvalue\n" + "".join(f"{v}\n" for n in (2, 1, 3) for v in n * ROWS.ravel()),
        {"realisation": 2},
    ),
    "esri": (ESRI, {}),
    "esri by centres": (ESRI.replace("corner 0", "center 0.5").upper(), {}),
    "esri, decimal commas": (ESRI.replace(".", ","), {}),
    "eclipse": (ECLIPSE, {"column": "permx"}),
    "eclipse in lower case": (ECLIPSE.lower(), {"column": 2}),
    "eclipse section": ("PERMX\n4.5 5.5 6.5 1.5 2.5 300.25 /\n", {"shape": [3, 1, 2]}),
    "gslib": (GSLIB, SHAPE | {"column": 2}),
    "sgems": (GSLIB.replace("A title", "grid (3x2x1)"), {"column": "k"}),
}
SAVES = {
    "plain": str.encode,
    "bom and crlf": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def on_mesh(path, size=(3.0, 2.0), **keys):
    """The cell centres of a unit-spaced box, and the permeability that they get from a file."""
    flow = {"permeability": {"file": path} | keys, "pressure": {"xmin": 1.0}}
    built = problem(case(size, [int(n) for n in size], flow=flow))
    return built.domain.midpoints().astype(int).T, built.operators.flow.permeability[:, 0, 0]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_as_it_may_be_saved(tmp_path, form):
    text, keys = FORMS[form]
    for name, save in SAVES.items():
        (tmp_path / name).write_bytes(save(text))
        (i, j), values = on_mesh(tmp_path / name, **keys)
        np.testing.assert_allclose(values, ROWS[j, i], rtol=1e-14, err_msg=name)


def test_numpy_and_eclipse_in_3d(tmp_path):
    block = 1 + np.arange(24.0).reshape(4, 2, 3)
    np.save(tmp_path / "k.npy", np.asfortranarray(block))
    np.savez_compressed(tmp_path / "k.npz", porosity=0 * block, k=block.T)
    (tmp_path / "k.inc").write_text(f"PERMX\n{' '.join(map(str, block[::-1].ravel()))} /")
    for name, keys in (("k.npy", {}), ("k.npz", {"column": "k", "transpose": True}), ("k.inc", {"shape": [3, 2, 4]})):
        (i, j, k), values = on_mesh(tmp_path / name, (3.0, 2.0, 4.0), **keys)
        np.testing.assert_array_equal(values, block[k, j, i])


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (ESRI.replace("6.5", "-9999"), {}),
        (CSV.replace("6.5", "0"), {}),
        (CSV.replace("1.5", "#N/A"), {}),
        (CSV.replace("6.5", "NaN"), {}),
        (CSV.replace("2.5", ""), {}),
        (CSV.replace("6.5", ""), SHAPE),
        ('k\n""\n2.5\n300.25\n4.5\n5.5\n6.5\n', SHAPE),
        (SURFER.replace("6.5", "1.70141e+038"), {}),
        *((GSLIB.replace("6.5", marker), SHAPE | {"column": 2}) for marker in ("1.0e21", "-1e21", "-999", "-9966699")),
        (CSV.replace("6.5", "-1"), {"nodata": -1}),
        (ECLIPSE + "ACTNUM\n5*1 0 /", {"column": "PERMX"}),
    ],
)
def test_cells_without_data_are_left_out(tmp_path, text, keys):
    (tmp_path / "k").write_text(text)
    (i, j), values = on_mesh(tmp_path / "k", **keys)
    assert len(values) == 10
    np.testing.assert_array_equal(values, ROWS[j, i])


def test_empty_rows_and_columns_are_cells_if_the_shape_needs_them(tmp_path):
    (tmp_path / "k.csv").write_text(",,\n,1.5,2.5\n,,5.5\n")
    values = read_grid(sros.GridFile(file=tmp_path / "k.csv", shape=[3, 3])).values
    np.testing.assert_array_equal(values.T, [[np.nan] * 3, [np.nan, 1.5, 2.5], [np.nan, np.nan, 5.5]])


@pytest.mark.parametrize("empty", [np.s_[:, 0], np.s_[:, 2], np.s_[0], np.s_[1], np.s_[3]])
def test_a_whole_empty_row_or_column_is_not_dropped_in_silence(tmp_path, empty):
    matrix, path = 1.5 + np.arange(12.0).reshape(4, 3), tmp_path / "k.csv"
    matrix[empty] = np.nan
    path.write_text("\n".join(",".join(map(str, row)) for row in matrix).replace("nan", ""))
    with pytest.raises(sros.InputError, match=r"Add shape = \[3, 4\] if they are cells with no data"):
        on_mesh(path, (3.0, 4.0))
    np.testing.assert_array_equal(read_grid(sros.GridFile(file=path, shape=[3, 4])).values, matrix.T)
    with collect_notices() as notices:
        on_mesh(path, (5.0, 5.0))
    assert any("taken as spacing" in text for text in notices)


def test_a_delimiter_that_ends_each_row_needs_no_notice_if_the_mesh_agrees(tmp_path):
    (tmp_path / "k.csv").write_text(CSV.replace("\n", ",\n"))
    with collect_notices() as notices:
        (i, j), values = on_mesh(tmp_path / "k.csv", flip=["x"])
    np.testing.assert_array_equal(values, ROWS[j, 2 - i])
    assert not any("k.csv" in text for text in notices)


@pytest.mark.parametrize(("keys", "told"), [({}, True), ({"flip": ["y"]}, False), ({"transpose": False}, False)])
def test_a_table_by_row_and_column_gets_a_notice_of_its_order(tmp_path, keys, told):
    (tmp_path / "k").write_text("row,col,k\n" + "".join(f"{j + 1},{i + 1},{k}\n" for (j, i), k in np.ndenumerate(ROWS)))
    with collect_notices() as notices:
        on_mesh(tmp_path / "k", column="k", **SHAPE, **keys)
    assert any("If row 1 is the north" in text for text in notices) == told


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        *((*FORMS[form], False) for form in ("csv", "wrapped", "table", "esri", "eclipse", "gslib", "transposed")),
        *((*FORMS[form], True) for form in ("coordinates", "pandas, no index", "pandas series", "r, no shape")),
        (GSLIB.replace("6.5", "1e21"), SHAPE | {"column": 2}, True),
        (GSLIB.replace("6.5", "-9966699"), SHAPE | {"column": 2}, False),
        (ECLIPSE + "ACTNUM\n5*1 0 /", {"column": "PERMX"}, False),
        (ECLIPSE + "NOGGF\nACTNUM\n5*1 0 /", {"column": "PERMX"}, True),
        (ECLIPSE + "DXV\n1 2 3 /", {"column": "PERMX"}, True),
        ("INTERNAL FACTOR 1\n1 2 3\n4 5 6\n", SHAPE, True),
        ("INTERNAL FACTOR 1\n1 2 3\n4 5 6\n", SHAPE | {"flip": ["y"]}, False),
        ("INTERNAL FACTOR 10\n1 2 3\n4 5 6\n", SHAPE | {"flip": ["y"]}, True),
    ],
)
def test_a_grid_says_if_a_folder_of_format_1_may_have_read_it_differently(tmp_path, text, keys, expected):
    (tmp_path / "k").write_text(text)
    assert read_grid(sros.GridFile(file=tmp_path / "k", **keys)).read_differently is expected


@pytest.mark.parametrize(("size", "told"), [([20.0, 10.0], False), ([2.0, 1.0], True)])
def test_only_the_part_of_a_grid_on_the_mesh_counts_as_finer(size, told):
    grid = Grid(np.ones((40, 20)), (0.0, 0.0), tuple(size))
    with collect_notices() as notices:
        from_grid("k", sros.GridFile(file="k"), grid, problem(case([2.0, 1.0], [4, 2])).domain)
    assert any("finer than the mesh" in text for text in notices) == told


@pytest.mark.parametrize(
    ("lengths", "keys", "told"), [((2, 1), {}, False), ((5, 1), {}, True), ((5, 1), {"size": [5, 1]}, False)]
)
def test_a_grid_that_states_other_lengths_is_scaled_with_a_notice(lengths, keys, told):
    grid = Grid(np.ones((2, 2, 1)), lengths=lengths)
    with collect_notices() as notices:
        from_grid("k", sros.GridFile(file="k", **keys), grid, problem(case([2.0, 1.0], [4, 2])).domain)
    assert any("5 long in its x, and is scaled to the mesh's 2" in text for text in notices) == told


def test_a_value_near_a_gslib_marker_makes_it_data(tmp_path):
    (tmp_path / "k").write_text("elevation\n1 3 1 1\nbase\n-98.5\n-99\n-999\n")
    np.testing.assert_array_equal(read_grid(sros.GridFile(file=tmp_path / "k")).values.ravel(), [-98.5, -99, np.nan])


@pytest.mark.parametrize(("keys", "told"), [({}, True), (SHAPE, False), ({"flip": ["y"]}, False)])
def test_an_array_of_unknown_orientation_gets_a_notice(tmp_path, keys, told):
    np.save(tmp_path / "k.npy", ROWS)
    with collect_notices() as notices:
        on_mesh(tmp_path / "k.npy", **keys)
    assert any('flip = ["y"]' in text for text in notices) == told


def test_unequal_widths_are_scaled_to_the_mesh_and_flipped_with_the_values():
    grid = Grid(np.array([5.0, 7.0]), widths=(np.array([10.0, 30.0]),))
    domain = problem(case([2.0], [4])).domain
    for flip, expected in (([], [5, 7, 7, 7]), (["x"], [7, 7, 7, 5])):
        values = from_grid("k", sros.GridFile(file="k", flip=flip), grid, domain)
        np.testing.assert_array_equal(values[domain.midpoints()[:, 0].argsort()], expected)


def test_short_lines_that_cannot_fit_are_refused_before_they_are_split(tmp_path, monkeypatch):
    monkeypatch.setattr("sros_dolfinx.runtime.machine.memory_limit", lambda: 10**8)
    for text in (b"1\n" * 10**6, b"1 " * 10**6):
        (tmp_path / "k").write_bytes(text)
        with pytest.raises(sros.InputError, match="of text would need about"):
            read_grid(sros.GridFile(file=tmp_path / "k"))


def test_a_grid_with_a_position_is_cut_to_the_mesh(tmp_path):
    (tmp_path / "k.asc").write_text(ESRI.replace("xllcorner 0", "xllcorner -1"))
    (i, j), values = on_mesh(tmp_path / "k.asc", (2.0, 2.0))
    np.testing.assert_array_equal(values, ROWS[j, i + 1])
    with pytest.raises(sros.InputError, match=r"spans \(-1, 0\) to \(2, 2\)"):
        on_mesh(tmp_path / "k.asc")


def test_files_serve_for_tensors_porosity_and_the_initial_value(tmp_path):
    (tmp_path / "t.csv").write_text("kx,ky,phi,u\n4,1,0.1,2\n8,3,0.4,5\n")
    kx, ky, phi, u = ({"file": tmp_path / "t.csv", "shape": [1, 2], "column": n} for n in (1, 2, 3, 4))
    flow = {"permeability": [kx, ky], "pressure": {"ymin": 1.0, "ymax": 0.0}}
    summary = run(case(flow=flow, transport={"porosity": phi, "initial": u})).summary
    assert summary["flow"]["boundary_flux"]["ymax"] == pytest.approx(2 / (0.75 / 1 + 0.75 / 3))
    assert summary["mass_budget"]["initial"] == pytest.approx(1.5 * (0.1 * 2 + 0.4 * 5))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (CSV, {"shape": [3, 3]}, r"lines 1 to 2: it holds 6 values.*needs 9"),
        (CSV, {"shape": [2, 3]}, "transpose = true"),
        ("1.5,2.5,3\n4.5,5.5\n", {}, "line 2: this row has 2"),
        ("1.5,,3\n4.5,5.5\n", {}, "line 1: a value is missing"),
        ("3,2,\n1.5,2.5,3\n4.5,5.5,6\n", {}, "its empty cells may be no data, or only spacing. Add shape"),
        ("1.5,,3\n,,\n4.5,5.5,6\n", {}, "its empty cells may be no data, or only spacing. Add shape"),
        ("factor 10\n" + CSV, {}, 'line 1: "factor 10" would not be applied. Set scale'),
        ("# NODATA = -1\n" + CSV, {}, "line 1.*Set nodata"),
        ("0,1,2\n4,5,6\n", {}, "line 1: the first row counts from 0.*Add shape"),
        (ESRI.replace("cellsize", "xllcenter 7\ncellsize"), {}, "both xllcorner and xllcenter"),
        (ESRI, {"transpose": True}, "transpose = True has no meaning in this format .ESRI ASCII"),
        (CSV, {"realisation": 2}, "realisation = 2 has no meaning"),
        (SURFER.replace("0.5 2.5\n", "0.5\n"), {}, "line 1: DSAA must be followed by four lines"),
        (GSLIB.replace("\n2\n", "\n2 3 2 1 0.5 0.5\n"), {"column": 2}, "line 2: the count of variables may be"),
        (GSLIB, {"column": 2, "shape": [3, 1]}, r"2 \[3, 1\] realisations. Choose with realisation"),
        ("1.5 4.5\n2.5 5.5\n3.5 6.5\n", {}, "fits the mesh only with its axes reversed. Set transpose"),
        ("1.5 2.5 3\n4.5 5.O 6\n", {}, 'line 2: "5.O" is not a number'),
        ("1.5 2.O 3\n4.5 5.0 6\n", {}, 'line 1: "2.O" is not a number'),
        ("#DIV/0!,2.5,3\n4.5,5.5,6\n", {}, 'line 1: "#DIV/0!" is not a number'),
        ('1.5,2\n"1,300.5",4\n', {}, "line 2: 1,300.5 has a thousands separator"),
        ("1,5\n2,5\n", {}, "line 1: 1,5 may be two whole numbers"),
        ("1,500;2,250\n3,125;4,000\n", {}, "line 1: the comma in 1,500 may mark decimals or thousands"),
        ("1.500,5;2\n3;4\n", {}, "line 1.*one decimal mark"),
        ("a,b\n1.5,2\n3,4\n", {"shape": [2]}, r"Choose with column, from 1 \(a\), 2 \(b\)"),
        (ESRI[:-8], {}, "line 8: the values end here after 5"),
        (ECLIPSE[:-2], {"column": 1}, "ends before the / that closes PERMX"),
        (ECLIPSE + "MULTIREG\nPERMX 2 1 /\n/", {"column": 2}, "line 11: MULTIREG is not supported"),
        ("PERMX\n6* /", {"shape": [3, 2, 1]}, r"line 2: 6\* must be a count and a value"),
        ("PERMX\n6*1 /", SHAPE, r"\[nx, 1, nz\] for a vertical section"),
        ("PERMX\n999999999999*1 /", {"shape": [3, 2, 1]}, "GB of memory"),
        (GSLIB, {"column": 2}, "Add shape"),
        ("", {}, "empty"),
    ],
)
def test_an_ambiguous_or_broken_file_is_named_with_its_line(tmp_path, text, keys, message):
    (tmp_path / "k.txt").write_text(text)
    with pytest.raises(sros.InputError, match=rf"flow.permeability: .*k\.txt.*{message}"):
        on_mesh(tmp_path / "k.txt", **keys)


def test_pickles_and_gzip_bombs_are_refused(tmp_path, monkeypatch):
    np.save(tmp_path / "k.npy", np.array([{}]))
    with pytest.raises(sros.InputError, match="not a whole NumPy file of numbers"):
        on_mesh(tmp_path / "k.npy")
    monkeypatch.setattr("sros_dolfinx.readers.text.memory_limit", lambda: 10**8)
    (tmp_path / "k.gz").write_bytes(gzip.compress(b"1 " * 10**7))
    with pytest.raises(sros.InputError, match="the most that fits in memory"):
        on_mesh(tmp_path / "k.gz")


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("grids") / "grid"


@given(
    rows=arrays.arrays(float, arrays.array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(-1e30, 1e30)),
    dialect=st.sampled_from([(",", "."), (" ", "."), ("\t", "."), (";", "."), (";", ","), ("\t", ","), (" ", ",")]),
    exponent=st.sampled_from("eEdD"),
    save=st.sampled_from(list(SAVES)),
)
def test_any_matrix_comes_back_as_written(scratch, rows, dialect, exponent, save):
    text = "\n".join(dialect[0].join(f"{value:.17e}" for value in row) for row in rows)
    scratch.write_bytes(SAVES[save](text.replace(".", dialect[1]).replace("e", exponent)))
    np.testing.assert_array_equal(read_grid(sros.GridFile(file=scratch)).values, rows.T)


@given(form=st.sampled_from(list(FORMS)), at=st.integers(0, 120), cut=st.integers(0, 9), junk=st.text(max_size=4))
def test_a_damaged_file_gives_a_grid_or_an_input_error(scratch, form, at, cut, junk):
    text, keys = FORMS[form]
    at %= len(text)
    scratch.write_bytes((text[:at] + junk + text[at + cut :]).encode())
    try:
        values = read_grid(sros.GridFile(file=scratch, **keys)).values
    except sros.InputError as error:
        assert str(scratch) in str(error)
    else:
        assert values.size == 6 if "shape" in keys else values.size > 0
