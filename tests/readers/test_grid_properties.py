"""Each text format is written, perhaps damaged, and read. The result is the right values or an InputError."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sros_dolfinx as sros
from sros_dolfinx.readers.grids import read_grid


def lines(rows, delimiter=" "):
    return [delimiter.join(map(str, row)) for row in rows]


def points(rows):
    return [(10.5 + i, 20.25 + j / 2, value) for (j, i), value in list(np.ndenumerate(rows))[::-1]]


def written(form, rows):
    """The header, the lines of data, and whether the format needs `shape`. `rows` run from the south."""
    ny, nx = rows.shape
    return {
        "matrix": ([], lines(rows, ","), True),
        "list": (["k"], lines(rows.reshape(-1, 1)), True),
        "pandas": (lines([["", *range(nx)]], ","), lines([[j, *row] for j, row in enumerate(rows)], ","), True),
        "coordinates": (["x (m),y (m),k"], lines(points(rows), ","), False),
        "xyz": ([], lines(points(rows)), False),
        "esri": ([f"ncols {nx}", f"nrows {ny}", "xllcorner 1", "yllcorner 2", "cellsize 5"], lines(rows[::-1]), False),
        "surfer": (["DSAA", f"{nx} {ny}", "0 10", "0 20", f"{rows.min()} {rows.max()}"], lines(rows), False),
        "gslib": (["title", f"1 {nx} {ny} 1", "k"], lines(rows.reshape(-1, 1)), False),
    }[form]


FORMS = ["matrix", "list", "pandas", "coordinates", "xyz", "esri", "surfer", "gslib"]
DAMAGE = {
    "none": lambda line, at: [line],
    "lost line": lambda line, at: [],
    "repeated line": lambda line, at: [line, line],
    "letter": lambda line, at: [line[:at] + "O" + line[at:]],
    "second point": lambda line, at: [line.replace(".", "..", 1)],
    "extra value": lambda line, at: [line + ("," if "," in line else " ") + "7.5"],
    "lost value": lambda line, at: [line[: max(line.rfind(","), line.rfind(" "), 0)]],
    "words": lambda line, at: [line, "continued overleaf"],
}


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "grid"


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=60)
@given(
    shape=st.tuples(st.integers(3, 5), st.integers(3, 5)),
    seed=st.integers(0, 1000),
    damage=st.sampled_from(list(DAMAGE)),
    line=st.integers(0, 40),
    at=st.integers(0, 40),
)
def test_the_right_values_or_an_input_error(scratch, form, shape, seed, damage, line, at):
    rows = np.random.default_rng(seed).lognormal(sigma=3, size=shape[::-1])
    header, data, needs_shape = written(form, rows)
    text = header + data
    line %= len(text)
    text[line : line + 1] = DAMAGE[damage](text[line], at % (len(text[line]) + 1))
    scratch.write_text("\n".join(text) + "\n")
    try:
        grid = read_grid(sros.GridFile(file=scratch, shape=shape if needs_shape else None))
    except sros.InputError as error:
        assert damage != "none" and str(scratch) in str(error)
    else:
        np.testing.assert_array_equal(grid.values.reshape(grid.values.shape[:2]), rows.T)
        assert grid.format and grid.orientation
