"""Eclipse decks. The values are written out as the deck orders them: I fastest, and the top layer first."""

import re
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import case, problem

import sros_dolfinx as sros
from sros_dolfinx.readers.grids import read_grid
from sros_dolfinx.runtime.errors import collect_notices

SIZE = "DIMENS\n3 1 2 /\n"
PERMX = "PERMX\n1 2 3 4 5 6 /\n"
ACTNUM = "ACTNUM\n1 0 4*1 /\n"
PLAIN = [1, 2, 3, 4, 5, 6]
MASKED = [1, np.nan, 3, 4, 5, 6]
MULTIREG = "MULTIREG\n'PERMY' 10 1 M /\n/\n"


def read(folder, text, column="PERMX", **keys):
    """The grid of a deck, and the notices."""
    (folder / "deck").write_text(text)
    with collect_notices() as notices:
        return read_grid(sros.GridFile(file=folder / "deck", column=column, **keys)), " ".join(notices)


def in_deck_order(grid):
    return grid.values[:, :, ::-1].ravel(order="F")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("MULTIPLY\n'PERMX' 10 /\nPORO 2 /\n/\nADD\npermx -1 /\n/", [9, 19, 29, 39, 49, 59]),
        ("MULTIPLY\nPERMX 10 1 1 1 1 1 1 /\nPERMX 10 /\n/\nADD\nPERMX 1 /\n/", [101, 3, 4, 5, 6, 7]),
        ("EQUALS\nPERMX 9 4* 2 2 / the lower layer\n/", [1, 2, 3, 9, 9, 9]),
        ("BOX\n2 3 1 1 1 1 /\nPERMX\n8 9 /\nADD\nPERMX 10 /\n/\nENDBOX\nADD\nPERMX 1 /\n/", [2, 19, 20, 5, 6, 7]),
        ("PERMY\n6*7 /\nCOPY\nPERMY PERMX 1 1 1 1 1 2 /\n/\nEQUALS\nPERMY 0 /\n/", [7, 2, 3, 7, 5, 6]),
        ("MINVALUE\nPERMX 3 /\n/\nMAXVALUE\nPERMX 5 /\n/", [3, 3, 3, 4, 5, 5]),
        ("COPY\nPERMX PERMY /\n/\n" + MULTIREG, PLAIN),
        ("PERMY\n6*7 /\nCOPYREG\nPERMX PERMY 1 /\n/\nEQUALS\nPERMY 8 /\n/\nCOPY\nPERMY PERMX /\n/", [8] * 6),
        ("NOGGF\n" + ACTNUM, MASKED),
        ("FAULTS\n'F/1' 2 2 1 1 1 1 'X' /\nF2 2 2 1 1 2 2 X /\n/\n" + ACTNUM, MASKED),
        ("GRIDUNIT\nMETRES\n/\nRPTGRID\nPERMX\nPORO /\nPINCH\n/\nFACNUM\n6*2 /\n" + ACTNUM, MASKED),
        ("EQUALS\nACTNUM 0 2 2 1 1 1 1 /\n/", MASKED),
        ("SKIP\nPERMX\n6*0 /\nENDSKIP\n" + ACTNUM, MASKED),
        ("PROPS\nINCLUDE\n'lost.inc' /\n", PLAIN),
        ("END\nADD\nPERMX 1 /\n/", PLAIN),
    ],
)
def test_edits_are_applied_and_other_keywords_are_passed(tmp_path, text, expected):
    grid, notices = read(tmp_path, SIZE + PERMX + text)
    np.testing.assert_array_equal(in_deck_order(grid), expected)
    assert not notices


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        ("NOVELTY\n" + ACTNUM, MASKED, "line 5: NOVELTY is not a known keyword"),
        ("PERMX\n6*2 /", [2] * 6, "line 5: PERMX replaces"),
        ("CARFIN\n'L' 1 1 1 1 1 1 3 1 2 /\nPERMX\n6*9 /\nENDFIN\n" + ACTNUM, MASKED, "local grid"),
        ("MULTFLT\n'F1' 0.1 /\n/", PLAIN, "also depends on MULTFLT"),
        ("COORD\n48*0 /", PLAIN, r"geometry \(COORD\) is not read"),
        ("TOPS\n1 2 3 /", PLAIN, "TOPS is not level"),
        ("DZ\n1 2 3 3*4 /", PLAIN, "DZ varies at one K"),
    ],
)
def test_what_is_left_out_is_said(tmp_path, text, expected, message):
    grid, notices = read(tmp_path, SIZE + PERMX + text)
    np.testing.assert_array_equal(in_deck_order(grid), expected)
    assert re.search(message, notices)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PERMX + MULTIREG.replace("PERMY", "PERMX"), "line 6: MULTIREG is not supported, and may change PERMX"),
        ("PERMY\n6*1 /\n" + MULTIREG + "COPY\nPERMY PERMX /\n/", "PERMY, from which PERMX is copied"),
        (PERMX + MULTIREG.replace("PERMY", "ACTNUM"), "may change ACTNUM"),
        (PERMX + "SCALEUP\n'PERMX' 2 /\n/", "SCALEUP is not supported"),
        (PERMX + "MULTIPY\nPERMX 2 /\n/", "Did you mean MULTIPLY"),
        (PERMX + "PORO\n6*0.2\n" + ACTNUM, "line 7.*before the / that closes PORO"),
        (PERMX + "FAULTS\n'F' 1 1 1 1 1 1 X /\n" + ACTNUM + "/", "before the / that closes FAULTS"),
        (PERMX + "ACTNUN\n1 0 4*1 /", "Did you mean ACTNUM"),
        (PERMX + "7 8 /", "line 5.*stray /"),
        (PERMX + "ADD\nPERMX 1 1 4 1 1 1 1 /\n/", "line 6: the box 1 4 1 1 1 1 is empty or leaves the grid"),
        (PERMX + "BOX\n2 3 1 1 1 1 /\nADD\nPERMX 1 4* 2 2 /\n/", "Give all six"),
        (PERMX + "ADD\nPERMX /\n/", "the value of ADD must be a number"),
        (PERMX + "COPY\nPERMY PERMX /\n/", "COPY reads PERMY, which has no values yet"),
        (PERMX + "SPECGRID\n2 1 3 /", r"SPECGRID gives \[2, 1, 3\], but DIMENS gave \[3, 1, 2\]"),
        (PERMX + "DXV\n1 -1 1 /", "none may be negative"),
        (PERMX + "INCLUDE\n'lost.inc' /", 'line 5: there is no file "lost.inc"'),
        (PERMX + "INCLUDE\n'./deck' /", "includes itself"),
        ("MULTIPLY\nPERMX 2 /\n/", "where it has no values yet"),
        ("EQUALS\nPERMX 2 1 3 1 1 1 1 /\n/", r"no value in 3 active cell\(s\), such as \(1, 1, 2\)"),
    ],
)
def test_a_doubtful_deck_is_refused(tmp_path, text, message):
    with pytest.raises(sros.InputError, match=f"deck.*{message}"):
        read(tmp_path, SIZE + text)


def test_a_whole_deck_with_its_files(tmp_path):
    (tmp_path / "inc").mkdir()
    (tmp_path / "inc/Grid.inc").write_text("INCLUDE\ninc/perm.inc /\nINCLUDE\n'act--num.inc'/\nENDINC\nnotes\n")
    (tmp_path / "inc/perm.inc").write_text(PERMX)
    (tmp_path / "inc/act--num.inc").write_text(ACTNUM)
    text = (
        f"RUNSPEC\nTITLE\nBOX model, 1/2\n{SIZE}BRINE\nSTART\n1 JAN 2000 /\nPATHS\n'G' 'inc' /\n/\n"
        "GRID\nINCLUDE\n'$G\\GRID.INC' /\nCOPY\nPERMX PERMZ /\n/\nMULTIPLY\nPERMZ 0.5 /\n/\nBOX\n6*1 /\n"
        "PROPS\nSWOF\n0 0 1 0\n1 1 0 0 /\n0 0 1 0\n1 1 0 0 /\nSOLUTION\nSWAT\n6*0.25 /\nSUMMARY\nWOPR\n"
    )
    for column, expected in (("permz", np.divide(MASKED, 2)), ("SWAT", np.multiply(MASKED, 0) + 0.25)):
        grid, notices = read(tmp_path, text, column)
        np.testing.assert_array_equal(in_deck_order(grid), expected)
        assert not notices
        assert set(grid.sources) == set(tmp_path.glob("inc/*"))
    with pytest.raises(sros.InputError, match="Choose with column, from PERMX, PERMZ"):
        read(tmp_path, text, None)


def test_an_edit_does_not_disguise_the_marker_of_no_data(tmp_path):
    grid, _ = read(tmp_path, SIZE + PERMX + "MULTIPLY\nPERMX 10 /\n/", nodata=2)
    np.testing.assert_array_equal(in_deck_order(grid), np.multiply(MASKED, 10))


def test_actnum_alone_is_a_mask(tmp_path):
    grid, _ = read(tmp_path, ACTNUM, "ACTNUM", shape=[3, 1, 2])
    np.testing.assert_array_equal(in_deck_order(grid), [1, np.nan, 1, 1, 1, 1])


def test_includes_are_bounded_in_depth_and_number(tmp_path):
    for depth in range(1, 21):
        (tmp_path / f"{depth}.inc").write_text(f"INCLUDE\n{depth - 1}.inc /\n")
        (tmp_path / f"{depth}.twice").write_text(f"INCLUDE\n{depth - 1}.twice /\n" * 2)
    (tmp_path / "0.inc").write_text(PERMX)
    (tmp_path / "0.twice").write_text("")
    np.testing.assert_array_equal(in_deck_order(read(tmp_path, SIZE + "INCLUDE\n19.inc /")[0]), PLAIN)
    for name, message in (("20.inc", "more than 20 deep"), ("19.twice", "more than 1,000 times")):
        with pytest.raises(sros.InputError, match=message):
            read(tmp_path, f"{SIZE}INCLUDE\n{name} /")


def test_values_are_counted_before_they_take_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(np, "repeat", None)
    with pytest.raises(sros.InputError, match=r"line 4: the values end here after 10,000,000, but PERMX.*needs 6"):
        read(tmp_path, SIZE + "".join(f"{name}\n10000000*1.0 /\n" for name in ("PERMX", "PERMY", "PORO")), None)
    with pytest.raises(sros.InputError, match="GB of memory"):
        read(tmp_path, "DIMENS\n3*100000 /\nEQUALS\nPERMX 1 /\n/")


def test_binary_files_give_arrays_and_the_grid(tmp_path, monkeypatch):
    resfo = pytest.importorskip("resfo")
    resfo.write(tmp_path / "k.bin", [("PERMX   ", np.float32(PLAIN))])
    main = [
        ("GRIDHEAD", np.int32([1, 3, 1, 2])),
        ("ACTNUM  ", np.int32([1, 0, 1, 1, 1, 1])),
        ("ENDGRID ", np.int32([])),
    ]
    resfo.write(tmp_path / "G.EGRID", [*main, ("ACTNUM  ", np.int32([0] * 6))])
    text = "GDFILE\n'G' /\nIMPORT\n'k.bin' /\nMULTIPLY\nPERMX 2 /\n/"
    grid, _ = read(tmp_path, text)
    np.testing.assert_array_equal(in_deck_order(grid), np.multiply(MASKED, 2))
    assert grid.sources == (tmp_path / "G.EGRID", tmp_path / "k.bin")
    (tmp_path / "k.bin").write_bytes((tmp_path / "k.bin").read_bytes()[:-9])
    with pytest.raises(sros.InputError, match="cut short or damaged"):
        read(tmp_path, text)
    monkeypatch.setitem(sys.modules, "resfo", None)
    with pytest.raises(sros.InputError, match=r"resfo.*formats"):
        read(tmp_path, text)


@pytest.mark.parametrize("widths", ["DXV\n10 20 10 /\nDZV\n1 3 /\n", "DX\n10 20 10 /\nDY\n6*5 /\nDZ\n3*1 3*3 /\n"])
def test_unequal_cells_are_laid_on_the_meshs_box(tmp_path, widths):
    (tmp_path / "deck").write_text(SIZE + widths + PERMX)
    built = problem(
        case((4.0, 4.0), (4, 4), flow={"permeability": {"file": tmp_path / "deck"}, "pressure": {"xmin": 1}})
    )
    i, k = built.domain.midpoints().astype(int).T
    expected = np.array([[4, 5, 5, 6]] * 3 + [[1, 2, 2, 3]])
    np.testing.assert_array_equal(built.operators.flow.permeability[:, 0, 0], expected[k, i])


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("eclipse")


def written(rng):
    """The keywords of a deck of random edits, and its PERMX in the deck's order, worked out cell by cell."""
    nx, ny, nz = sizes = rng.integers(1, 4, 3)
    cells = [(i, j, k) for k in range(1, nz + 1) for j in range(1, ny + 1) for i in range(1, nx + 1)]
    arrays = {name: dict(zip(cells, rng.integers(1, 40, len(cells)) / 4)) for name in ("PERMX", "PERMY")}
    deck = [f"DIMENS\n{nx} {ny} {nz} /", "GRID"]
    deck += [name + "\n" + rng.choice([" ", "\n"]).join(map(str, arrays[name].values())) + " /" for name in arrays]
    for action in rng.choice(["ADD", "MULTIPLY", "EQUALS", "COPY", "list"], rng.integers(6)):
        ranges = [sorted(rng.integers(1, size + 1, 2)) for size in sizes]
        inside = [cell for cell in cells if all(low <= n <= high for n, (low, high) in zip(cell, ranges))]
        limits, value = " ".join(map(str, np.ravel(ranges))), rng.integers(1, 9) / 2
        name, other = rng.permutation(list(arrays))
        for cell in inside:
            old = arrays[name][cell]
            arrays[name][cell] = {"ADD": old + value, "MULTIPLY": old * value, "COPY": arrays[other][cell]}.get(
                action, value
            )
        record = f"{other} {name}" if action == "COPY" else f"'{name}' {value}"
        if action == "list":
            deck.append(f"BOX\n{limits} /\n{name}\n{len(inside)}*{value} /\nENDBOX")
        elif rng.random() < 0.5:
            deck.append(f"BOX\n{limits} /\n{action}\n{record} /\n/\nENDBOX")
        else:
            deck.append(f"{action}\n{record} {limits} / -- an edit\n/")
        deck.append(rng.choice(["NOECHO", "INIT", "FAULTS\n'F' 1 1 1 1 1 1 'X' /\n/", "MAPUNITS\nMETRES /"]))
    active = rng.random(len(cells)) < 0.8
    deck.append("ACTNUM\n" + " ".join(map(str, active.astype(int))) + " /")
    return deck, np.where(active, list(arrays["PERMX"].values()), np.nan)


@given(seed=st.integers(0, 2**32))
def test_any_deck_comes_back_as_written(scratch, seed):
    rng = np.random.default_rng(seed)
    deck, expected = written(rng)
    start, end = sorted(rng.integers(len(deck) + 1, size=2))
    (scratch / "part.inc").write_text("\n".join(deck[start:end]))
    grid, _ = read(scratch, "\n".join([*deck[:start], "INCLUDE\n'part.inc' /", *deck[end:]]))
    np.testing.assert_array_equal(in_deck_order(grid), expected)


def damaged(rng, text):
    """A deck with a slash lost or added, a word added, or a letter of a keyword lost. None makes another valid deck."""
    pattern, replacement = [
        ("/", ""),
        (r"(?<=\d) (?=\d+\.)", " / "),
        (r"(?<=\d) (?=[\d/])", rng.choice([" x ", " 7.5 ", " 2*0.5 "])),
        (r"(?m)(?<=^[A-Z]{2})[A-Z](?=[A-Z]*$)", ""),
    ][rng.integers(4)]
    places = list(re.finditer(pattern, text)) or list(re.finditer(r"\Z", text))
    place = places[rng.integers(len(places))]
    return text[: place.start()] + replacement + text[place.end() :]


@given(seed=st.integers(0, 2**32))
def test_a_damaged_deck_gives_the_right_values_or_an_input_error(scratch, seed):
    rng = np.random.default_rng(seed)
    deck, expected = written(rng)
    try:
        grid, _ = read(scratch, damaged(rng, "\n".join(deck)))
    except sros.InputError as error:
        assert str(scratch) in str(error)
    else:
        np.testing.assert_array_equal(in_deck_order(grid), expected)
