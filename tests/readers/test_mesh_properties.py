"""Write a random mesh, change the file, and read it: the result is the right values or an InputError."""

import gzip
import re
import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sros_dolfinx.readers.meshes import read_mesh
from sros_dolfinx.runtime.errors import InputError, find_name
from sros_dolfinx.space.simplices import simplify


class Sample:
    """A strip of 2n triangles in two regions, with shuffled nodes and an array on cells and on nodes."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        n = random.integers(1, 4)
        order = random.permutation(2 * n + 2)
        self.points = np.zeros((len(order), 3))
        self.points[order, :2] = list(np.ndindex(n + 1, 2)) + random.uniform(-0.2, 0.2, (len(order), 2))
        self.cells = order[np.arange(2 * n)[:, None] + np.arange(3)]
        self.tags = 1 + (np.arange(2 * n) >= n)
        self.k, self.u = 10 ** random.uniform(-12, 3, 2 * n), random.normal(size=len(order))

    def values(self):
        return described(self.points[:, :2], self.cells, np.flatnonzero(self.tags == 2), self.k, self.u)


def described(points, cells, region, k, u):
    """The mesh and its values, in a form that does not depend on any numbering."""
    nodes = [(*point, value) for point, value in zip(points.tolist(), u.tolist())]
    return sorted((sorted(nodes[node] for node in cell), k[row], row in region) for row, cell in enumerate(cells))


def read(path):
    mesh = simplify(read_mesh(path)[0], path.name)
    wanted = {"2": mesh.regions, "k": mesh.cell_arrays, "u": mesh.point_arrays}
    return described(mesh.points, mesh.cells, *(own[find_name(name, own, "", "")] for name, own in wanted.items()))


def gmsh(sample, version, binary):
    def row(kinds, *values):
        return struct.pack(f"<{kinds}", *values) if binary else " ".join(map(str, values)).encode() + b"\n"

    def section(name, *parts):
        return b"$%b\n%b%b$End%b\n" % (name, b"".join(parts), b"\n" * binary, name)

    def view(kind, name, values):
        rows = (row("id", number, value) for number, value in enumerate(values, 1))
        return section(kind, b'1\n"%b"\n1\n0.0\n3\n0\n1\n%d\n' % (name, len(values)), *rows)

    n, cells = len(sample.points), list(zip(range(1, 99), sample.tags, sample.cells + 1))
    if version == "2.2":
        entities = b""
        nodes = [b"%d\n" % n, *(row("i3d", number, *point) for number, point in enumerate(sample.points, 1))]
        elements = [b"%d\n" % len(cells)]
        for number, tag, corners in cells:
            elements.append(row("9i", *((2, 1, 2, number) if binary else (number, 2, 2)), tag, 5, *corners))
    else:
        surfaces = (row("i6dQiQ", 10 + tag, 0, 0, 0, 4, 2, 0, 1, tag, 0) for tag in (1, 2))
        entities = section(b"Entities", row("4Q", 0, 0, 2, 0), *surfaces)
        nodes = [row("4Q", 1, n, 1, n), row("3iQ", 2, 11, 0, n), *(row("Q", number + 1) for number in range(n))]
        nodes += [row("3d", *point) for point in sample.points]
        elements = [row("4Q", len(cells), len(cells), 1, len(cells))]
        for number, tag, corners in cells:
            elements += [row("3iQ", 2, 10 + tag, 2, 1), row("4Q", number, *corners)]
    header = section(b"MeshFormat", f"{version} {binary:d} 8\n".encode(), row("i", 1) * binary)
    arrays = view(b"ElementData", b"k", sample.k) + view(b"NodeData", b"u", sample.u)
    return header + entities + section(b"Nodes", *nodes) + section(b"Elements", *elements) + arrays


def xdmf(sample, mixed):
    def item(values):
        rows = "\n".join(" ".join(map(str, np.atleast_1d(row))) for row in values)
        kind, shape = "Int" if values.dtype.kind == "i" else "Float", " ".join(map(str, values.shape))
        return f'\n<DataItem DataType="{kind}" Dimensions="{shape}" Format="XML">\n{rows}\n</DataItem>\n'

    cells = np.insert(sample.cells, 0, 4, axis=1).ravel() if mixed else sample.cells
    arrays = [("region", "Cell", sample.tags), ("k", "Cell", sample.k), ("u", "Node", sample.u)]
    return (
        f'<Xdmf Version="3.0">\n<Domain>\n<Grid>\n<Geometry GeometryType="XYZ">{item(sample.points)}</Geometry>\n'
        f'<Topology TopologyType="{"Mixed" if mixed else "Triangle"}">{item(cells)}</Topology>\n'
        + "".join(f'<Attribute Name="{name}" Center="{at}">{item(values)}</Attribute>\n' for name, at, values in arrays)
        + "</Grid>\n</Domain>\n</Xdmf>\n"
    ).encode()


TEXT = {
    "Gmsh 2.2": lambda sample: gmsh(sample, "2.2", False),
    "Gmsh 4.1": lambda sample: gmsh(sample, "4.1", False),
    "XDMF": lambda sample: xdmf(sample, False),
    "mixed XDMF": lambda sample: xdmf(sample, True),
}
WRITERS = TEXT | {
    "binary Gmsh 2.2": lambda sample: gmsh(sample, "2.2", True),
    "binary Gmsh 4.1": lambda sample: gmsh(sample, "4.1", True),
}
RESAVED = [
    lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    lambda text: text.replace("\n", "\r").encode("utf-8-sig"),
    lambda text: text.replace(" ", " \t").replace("\n", " \n\n").encode(),
    lambda text: re.sub(r"(\d)e-", r"\1D-", text).rstrip().encode(),
    lambda text: gzip.compress(text.encode()),
]
SEEDS, PLACES = st.integers(0, 10**6), st.integers(0, 10**6)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("meshes") / "mesh"


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=15)
@given(seed=SEEDS, resave=st.sampled_from(RESAVED))
def test_a_sound_file_gives_its_values_however_it_is_saved(path, name, seed, resave):
    sample = Sample(seed)
    data = WRITERS[name](sample)
    path.write_bytes(resave(data.decode()) if name in TEXT else data)
    assert read(path) == sample.values()


@pytest.mark.parametrize("name", TEXT)
@settings(max_examples=100)
@given(
    seed=SEEDS,
    place=PLACES,
    unit=st.sampled_from([rb"\S+", rb".*\n"]),
    change=st.sampled_from([b"", rb"\g<0> \g<0>", b"x ", b"1,5 ", b"1_0 ", b"#N/A\n"]),
)
def test_a_lost_repeated_or_garbled_word_or_line_is_never_misread(path, name, seed, place, unit, change):
    sample = Sample(seed)
    data = WRITERS[name](sample)
    found = list(re.finditer(unit, data))
    match = found[place % len(found)]
    # In version 2.2, an element whose own number is lost or repeated can be a valid element of another type.
    assume(not (name == "Gmsh 2.2" and unit == rb"\S+" and re.match(rb"\n\d+ 2 2 ", data[match.start() - 1 :])))
    path.write_bytes(data[: match.start()] + match.expand(change) + data[match.end() :])
    with suppress(InputError):
        assert read(path) == sample.values()


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=40)
@given(seed=SEEDS, place=PLACES)
def test_a_truncated_file_is_never_misread(path, name, seed, place):
    sample = Sample(seed)
    data = WRITERS[name](sample)
    path.write_bytes(data[: place % len(data)])
    with suppress(InputError):
        assert read(path) == sample.values()


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=60)
@given(seed=SEEDS, place=PLACES, new=st.binary(min_size=1, max_size=4) | st.sampled_from([b"-1", b"0", b"9e9", b"nan"]))
def test_any_other_bytes_give_a_mesh_or_an_input_error(path, name, seed, place, new):
    data = WRITERS[name](Sample(seed))
    start = place % len(data)
    path.write_bytes(data[:start] + new + data[start + len(new) :])
    with suppress(InputError):
        assert np.isfinite([node[:2] for cell, _, _ in read(path) for node in cell]).all()
