"""Schedules as spreadsheets save them."""

import pytest
from support import case

import sros_dolfinx as sros
from sros_dolfinx.model.schedule import Schedule, Timetable
from sros_dolfinx.readers.inputs import read_inputs
from sros_dolfinx.readers.schedules import read_schedule

EXPECTED = Timetable((0.0, 30.5, 365.0), (-12.5, 0.0, 1500.0))


def read(tmp_path, text, encoding="utf-8", **keys):
    (tmp_path / "rates.csv").write_bytes(text.encode(encoding))
    return read_schedule(Schedule(file=tmp_path / "rates.csv", **keys))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("0,-12.5\n30.5,0\n365,1500", {}),
        ("Brunnen 3, Mai 2024;\r\n;\r\nZeit;Rate\r\nd;m³/d\r\n0;-12,5\r\n;\r\n30,5;0\r\n365;1,5E+03\r\n;\r\n", {}),
        ('sep=,\ntime,rate\n0,"-12,5"\n"30,5",0\n365,1500\n', {}),
        ("# pumping\n\ttime\trate\tnote\n\t0\t-12.5\ton; slowly\n\t30.5\t0\n\t365\t1500\tback, at last\n", {}),
        ("  0   -12.5\n 30.5  0\n365 1500\n", {}),
        ("rate,Time (d)\n-12.5,0\n0,30.5\n1500,365", {}),
        ("t,101,102\n0,1,-12.5\n30.5,,0\n365,3,1500\n", {"column": "102"}),
        ("date,day,q\n2024-01-01,0,-12.5\n2024-01-31,30.5,0\n2024-12-31,365,1500", {"time_column": "Day"}),
    ],
)
def test_a_schedule_is_read_however_it_was_saved(tmp_path, text, keys, encoding):
    assert read(tmp_path, text, encoding, **keys) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,q\n2024-01-01,5\n2024-02-01,6", "line 2: .* is a date"),
        ("date;q\n01.02.2024;5\n01.03.2024;6", "line 2: .* is a date"),
        ("1/2/24,5\n1/3/24,6", "line 1: .* is a date"),
        ("0,5\n9,6\n9,7", "line 3: times must increase"),
        ("t,q\nO,5\n9,6", 'line 2: "O" is not a finite number'),
        ("t,q\n0,\n9,6", "line 2: a time or a value is missing"),
        ("t,q\n0,5\n#REF!,6", "line 3: .* is not a finite number"),
        ("t,a,b\n0,5,6", "Choose with column, from 2 a, 3 b"),
        ("t,q\n0,5,5\n9,6", "line 2: .* more cells than the header"),
        ("t;q\n0;1.500\n9;2", "may mark decimals or thousands"),
        ('t,q\n0,"1,500"\n9,2', "may mark decimals or thousands"),
        ("t;q\n0;1.500,5\n9;2", "no thousands separator"),
        ("t,q\n", "no row has a time and a value"),
    ],
)
def test_a_doubtful_schedule_is_refused(tmp_path, text, message):
    with pytest.raises(sros.InputError, match=message):
        read(tmp_path, text)


def test_a_value_holds_from_its_time_and_is_0_before_the_first():
    timetable = Timetable((1.0, 2.0, 3.0, 4.0), (5.0, 5.0, 7.0, 0.0))
    assert [timetable.at(t) for t in (0.9, 1.0, 2.9, 3.0, 9.0)] == [0, 5, 5, 7, 0]
    assert timetable.changes() == [1, 3, 4]


def test_recharge_in_a_file_is_a_schedule_only_if_the_case_says_so(tmp_path):
    path = tmp_path / "rain.csv"
    path.write_text("0,-12.5\n30.5,0\n365,1500")
    spec = case(flow={"pressure": {"xmin": 0.0}, "recharge": Schedule(file=path)}).with_settings({})
    files, digests = read_inputs(spec)
    assert files.timetable(spec.flow.recharge) == EXPECTED
    path.write_text("0,-12.5\n30.5,0\n365,1501")
    assert read_inputs(spec)[1][str(path)] != digests[str(path)]
    with pytest.raises(sros.InputError, match=r"flow\.recharge: .* may be a schedule or a grid"):
        read_inputs(spec.with_settings({"flow.recharge.time_column": None}))
