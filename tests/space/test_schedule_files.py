"""Schedule files whose first row or first column could be misread."""

import pytest
from support import case, run

import sros_dolfinx as sros


def delivered(tmp_path, text, **keys):
    (tmp_path / "leak.csv").write_text(text)
    mass = sros.Schedule(file=tmp_path / "leak.csv", column="q", **keys)
    spec = case([1.0], [2], sources={"leak": {"at": [0.5], "mass": mass}}, time={"end": 4.0, "steps": 1})
    return run(spec).summary["mass_budget"]["sources"]["leak"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,q\n0 d,10 kg\n3,30", 'line 2: "0 d" is not a finite number'),
        ("period,start,q\n1,0,10\n2,3,30", "first column numbers the rows"),
        ("Site 4\nStress period,start,q\n-,d,kg/d\n1,0,10\n2,3,30", "first column numbers the rows"),
        (",day,q\n0,0,10\n1,3,30", "first column numbers the rows"),
    ],
)
def test_a_row_or_column_that_would_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(sros.InputError, match=message):
        delivered(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "keys", "mass"),
    [
        ("period,start,q\n1,0,10\n2,3,30", {"time_column": "start"}, 60),
        ("period,time,q\n1,0,10\n2,3,30", {}, 60),
        (",p,q\n0,5,10\n3,5,30", {}, 60),
        ("day,p,q\n0,5,10\n1,5,30", {}, 100),
    ],
)
def test_a_column_of_times_is_not_taken_for_a_count(tmp_path, text, keys, mass):
    assert delivered(tmp_path, text, **keys) == pytest.approx(mass)
