"""A NumPy array as a field."""

import pickle

import numpy as np
import pytest
from support import case, problem, run

import sros_dolfinx as sros

ROWS = 1.5 + np.arange(12.0).reshape(3, 4)


def permeability(field):
    built = problem(case((4.0, 3.0), (4, 3), flow={"permeability": field, "pressure": {"xmin": 1.0}}))
    i, j = built.domain.midpoints().astype(int).T
    return built.operators.flow.permeability, (j, i)


@pytest.mark.parametrize(
    "field",
    [
        ROWS,
        {"values": ROWS.T, "transpose": True},
        {"values": 2 * ROWS[::-1], "flip": ["y"], "scale": 0.5},
        {"values": ROWS.ravel(), "shape": [4, 3]},
        {"regions": {"everywhere": ROWS}},
        np.ma.masked_equal(ROWS, 2.5),
    ],
)
def test_an_array_is_a_grid(field):
    k, index = permeability(field)
    assert len(k) == (22 if np.ma.is_masked(field) else 24)
    np.testing.assert_array_equal(k[:, 0, 0], ROWS[index])


def test_small_arrays_stay_tensors_and_a_list_of_grids_is_a_diagonal():
    matrix = np.array([[2.0, 1.0], [1.0, 3.0]])
    for field, expected in ((matrix, matrix), (list(matrix), matrix), (np.array([2, 5]), np.diag([2, 5]))):
        np.testing.assert_array_equal(permeability(field)[0][0], expected)
    k, index = permeability([ROWS, 2 * ROWS])
    np.testing.assert_array_equal(k, ROWS[index][:, None, None] * np.diag([1, 2]))


def test_porosity_and_the_initial_value():
    porosity, initial = np.array([[0.1, 0.2], [0.3, 0.4]]), np.array([[2], [5]])
    summary = run(case(transport={"porosity": porosity, "initial": initial})).summary
    assert summary["mass_budget"]["initial"] == pytest.approx(0.75 * (0.3 * 2 + 0.7 * 5))


@pytest.mark.parametrize(
    ("field", "message"),
    [(ROWS.T, "Set transpose"), (np.ones(24), r"Reshape it to \[ny, nx\]"), (1j * ROWS, "real numbers")],
)
def test_a_doubtful_array_is_refused(field, message):
    with pytest.raises(sros.InputError, match=f"(?s)flow.permeability.*{message}"):
        permeability(field)


def test_a_resume_counts_an_array_by_its_contents(tmp_path):
    values = ROWS.copy()
    first = case(transport={"initial": values}, noise={"modes": 2}, ensemble={"seed": 0, "samples": 2})
    values[1, 1] += 1e-9  # the case holds a copy
    run(pickle.loads(pickle.dumps(first)), tmp_path)
    same = first.with_settings({"transport.initial": np.asfortranarray(ROWS), "ensemble.samples": 3})
    run(same, tmp_path)
    with pytest.raises(sros.InputError, match=r"transport\.initial\.values was"):
        run(same.with_settings({"transport.initial": values}), tmp_path)
