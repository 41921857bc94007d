"""Borehole tables as people save them."""

import numpy as np
import pytest

import sros_dolfinx as sros
from sros_dolfinx.model.stored_fields import BoreholeFile
from sros_dolfinx.readers.boreholes import read_boreholes

ROWS = [[10.5, 20.0, 1.5e-4], [30.0, 5.25, 2.0], [7.0, 8.0, 0.3]]


def read(folder, text, dimension=2, **keys):
    (folder / "wells.csv").write_text(text)
    found = read_boreholes(BoreholeFile(file=folder / "wells.csv", **keys), dimension)
    return np.column_stack([found.points, found.values]).tolist()


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("", "{x} {y} {v}", {}),
        ("a,b,c", "{x},{y},{v}", {}),
        ("x,y,z", "{x},{y},{v}", {}),
        ("x,z,k", "{x},{y},{v}", {}),
        ("N,E,K", "{y},{x},{v}", {}),
        (",x,y,k", "{n},{x},{y},{v}", {}),
        ("Well no.,x,y,z,k", "{n},{x},{y},1{n},{v}", {}),
        (
            "Slug tests\nBorehole,K (m/s),Northing,Easting,Date,By,Soil",
            "BH {n},{v},{y},{x},2020-01-0{n},JS,fine sand",
            {},
        ),
        ("Bohrung;Rechtswert;Hochwert;kf", "B{n};{x};{y};{v}", {}),
        ("x,y,depth,k", "{x},{y},1{n},{v}", {"column": "k"}),
        ("q,p,k,r", "{y},{x},{v},{n}", {"coordinates": ["p", 1], "column": 3}),
    ],
)
def test_any_layout_gives_the_same_points(tmp_path, header, row, keys):
    lines = [row.format(n=n, x=x, y=y, v=v) for n, (x, y, v) in enumerate([*ROWS, ROWS[0]])]
    body = "\n".join(lines).replace(".", "," if ";" in row else ".")
    assert read(tmp_path, f"{header}\n{body}\n", **keys) == ROWS


def test_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["Site A"], [], ["name", "x", "y", "K"], *(["BH", *row] for row in ROWS)]:
        book.active.append(row)
    book.save(tmp_path / "wells.xlsx")
    found = read_boreholes(BoreholeFile(file=tmp_path / "wells.xlsx"), 2)
    assert np.column_stack([found.points, found.values]).tolist() == ROWS
    book.active["D4"] = "<0.1"
    book.save(tmp_path / "wells.xlsx")
    with pytest.raises(sros.InputError, match=r"line 4.*non-detect"):
        read_boreholes(BoreholeFile(file=tmp_path / "wells.xlsx"), 2)


def test_values_are_converted_and_gaps_left_out(tmp_path):
    text = "x,y,z,logk\n1,2,3,\n1,2,4,2\n5,5,5,-999\n"
    assert read(tmp_path, text, 3, log10=True, scale=3, nodata=-999) == [[1, 2, 4, 300]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,x,y,k\nA,1,2,<0.01\nB,3,4,5\nC,5,6,7", "line 2.*non-detect"),
        ("id,x,y,k\nA,1,2,dry\nB,3,4,5\nC,5,6,7", "line 2"),
        ("x,y,k\n1,2,3\n3,4,n.d.", "line 3.*non-detect"),
        ("x,y,depth,k\n1,2,3,ND\n3,4,5,ND", "several columns"),
        ("x,y,k\n1,2,3\n1,2,4", "line 3.*on line 2"),
        ("x,y,k\n1,2,3\n1,,4", "line 3.*missing"),
        ("x,y,k\n1,2,3\n4,5,6,5", "line 3.*commas"),
        ("1 1 2 3\n2 4 5 6", "coordinates ="),
        ("id,x,y,k\nA,1,2,3\nB,2,2,4\nTotal,3,4,7", "line 4.*no borehole"),
        ("x,y,z,k\n1,2,3,\n3,4,5,", "no row has a value"),
        ("x,k\n1,2\n3,4", "mesh is 2D"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, words):
    with pytest.raises(sros.InputError, match=words):
        read(tmp_path, text)
