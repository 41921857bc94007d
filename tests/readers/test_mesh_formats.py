"""Mesh files as other programs write them: OpenGeoSys, Cubit and MOOSE, ParaView, and the rarer forms of Gmsh."""

import struct
import sys
from contextlib import suppress

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
import pyvista
from support import case, problem, run

import sros_dolfinx as sros
from sros_dolfinx.readers.meshes import read_mesh
from sros_dolfinx.runtime.errors import collect_notices

STRIP = np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0]], dtype=float)
SQUARES = np.array([[0, 1, 4, 3], [1, 2, 5, 4]])
SERIES = pytest.approx(2 / (1 / 5 + 1 / 0.5))  # through permeabilities 5 and 0.5, under a difference of 2


def flux(path, permeability, ends=("xmin", "xmax"), **keys):
    flow = {"permeability": permeability, "pressure": dict(zip(ends, (3.0, 1.0)))}
    built = problem(case(mesh={"file": path} | keys, flow=flow))
    return built.operators.flow.boundary_flux(built.domain)[ends[1]]


def test_ascii_gmsh_data_as_meshio_writes_them(tmp_path):
    mesh = meshio.Mesh(STRIP, [("quad", SQUARES)], cell_data={"k": [np.array([5.0, 0.5])]})
    meshio.write(tmp_path / "a.msh", mesh, file_format="gmsh22", binary=False)
    assert flux(tmp_path / "a.msh", {"array": "k"}) == SERIES


def test_opengeosys_xdmf_gives_its_last_step_and_its_constant_arrays(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["meshes/a/geometry"] = STRIP[None]
        file["meshes/a/topology"] = np.column_stack([[5, 5], SQUARES]).reshape(1, -1)
        file["meshes/a/MaterialIDs"] = [[0, 1]]
        file["meshes/a/k"] = [[1.0, 1.0], [2.0, 2.0], [5.0, 0.5], [9.0, 9.0]]  # the XDMF lists only three steps
        file["meshes/a/version"] = [[54, 46]]

    def item(name, step, shape):
        zeros, ones = (" ".join(digit * len(shape.split())) for digit in "01")
        slab = f"{step} {zeros}:1 {ones}:1 {shape}:3 {shape}"
        return f'<DataItem Dimensions="{shape}" Format="HDF">a.h5:/meshes/a/{name}|{slab}</DataItem>'

    def attribute(name, step, centre="Cell"):
        return f'<Attribute Center="{centre}" ItemType="" Name="{name}" Type="None">{item(name, step, "2")}</Attribute>'

    first = (
        f'<Geometry Origin="" Type="XYZ">{item("geometry", 0, "6 3")}</Geometry>'
        f'<Topology Dimensions="10" Type="Mixed">{item("topology", 0, "10")}</Topology>'
        + attribute("MaterialIDs", 0)
        + attribute("version", 0, "Other")
    )
    later = "".join(f'<xi:include xpointer="element(/1/1/2/1/{place})"/>' for place in (2, 3, 4, 5))
    steps = "".join(
        f'<Grid><Time Value="{10 * step}"/>{later if step else first}{attribute("k", step)}</Grid>' for step in range(3)
    )
    (path := tmp_path / "a.xdmf").write_text(
        '<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>'
        f'<Grid CollectionType="Temporal" GridType="Collection">{steps}</Grid></Domain></Xdmf>'
    )
    assert flux(path, {"array": "k"}) == flux(path, {"regions": {"0": 5.0, "1": 0.5}}) == SERIES
    facts = sros.check(case(mesh={"file": path}, transport={"diffusion": {"array": "k"}}), quiet=True)
    assert facts["inputs"][0]["arrays"] == ["MaterialIDs", "k"]
    assert facts["inputs"][1]["time_step"] == "the last of 3 time steps, at time 20"
    assert "values of k are those of the last of 3 time steps" in facts["warnings"][0]


def write_exodus(path, points, blocks, side_sets, form="NETCDF3_64BIT_OFFSET"):
    """Blocks are (number, name, type, nodes, k at two times); side sets are (number, name, elements, sides)."""
    with netCDF4.Dataset(path, "w", format=form) as file:

        def put(name, values, kind="i4", timed=False):
            values = np.asarray(values)
            axes = [file.createDimension(f"{name}{axis}", size).name for axis, size in enumerate(values.shape)]
            variable = file.createVariable(name, kind, ["time_step", *axes[1:]] if timed else axes)
            variable[:] = values
            return variable

        def put_names(name, words):
            put(name, np.array(words, dtype="S33").view("S1").reshape(-1, 33), "S1")

        counts = {"time_step": None, "num_dim": points.shape[1], "num_nodes": len(points), "num_node_sets": 1}
        counts |= {"len_name": 33, "len_string": 33, "num_elem_var": 1, "num_nod_var": 1, "num_nod_ns1": 1}
        counts |= {f"num_el_in_blk{index}": len(block[3]) for index, block in enumerate(blocks, 1)}
        counts |= {f"num_nod_per_el{index}": len(block[3][0]) for index, block in enumerate(blocks, 1)}
        counts |= {f"num_side_ss{index}": len(entry[2]) for index, entry in enumerate(side_sets, 1)}
        counts |= {"num_el_blk": len(blocks), "num_side_sets": len(side_sets)}
        for name, count in (counts | {"num_elem": sum(len(block[3]) for block in blocks)}).items():
            file.createDimension(name, count)
        file.setncatts({"title": "a", "version": np.float32(8), "api_version": np.float32(8), "file_size": np.int32(1)})
        file.floating_point_word_size = np.int32(8)
        put("time_whole", [0.0, 2.5], "f8", timed=True)
        for axis, column in zip("xyz", points.T):
            put(f"coord{axis}", column, "f8")
        for prefix, entries in {"eb": blocks, "ss": side_sets, "ns": [(30, "corner")]}.items():
            put(f"{prefix}_prop1", [entry[0] for entry in entries])
            put_names(f"{prefix}_names", [entry[1] for entry in entries])
        put("node_ns1", [1])
        put_names("name_elem_var", ["k"])
        put_names("name_nod_var", ["u"])
        put("vals_nod_var1", [0 * points[:, 0], points[:, 0] ** 2], "f8", timed=True)
        for index, (_, _, kind, nodes, k) in enumerate(blocks, 1):
            put(f"connect{index}", np.add(nodes, 1)).elem_type = kind
            put(f"vals_elem_var1eb{index}", np.outer(k, np.ones(len(nodes))), "f8", timed=True)
        for index, (_, _, elements, sides) in enumerate(side_sets, 1):
            put(f"elem_ss{index}", elements)
            put(f"side_ss{index}", sides)


def exodus_strip(path, axes=2, kinds=("QUAD4", "TRI3"), sides=(4, 2), form="NETCDF3_64BIT_OFFSET"):
    blocks = [(10, "sand", kinds[0], SQUARES[:1], [1, 5]), (20, "", kinds[1], [[1, 2, 5], [1, 5, 4]], [1, 0.5])]
    write_exodus(path, STRIP[:, :axes], blocks, [(7, "inlet", [1], sides[:1]), (8, "", [2], sides[1:])], form)


@pytest.mark.parametrize(
    "layout",
    [{}, {"form": "NETCDF4"}, {"axes": 3}, {"axes": 3, "kinds": ("SHELL4", "TRI3"), "sides": (6, 4)}],
    ids=["classic", "netcdf4", "plane triangles in space", "shells"],
)
def test_exodus_has_blocks_sets_and_its_last_step(tmp_path, layout):
    exodus_strip(path := tmp_path / "a.e", **layout)
    assert flux(path, {"regions": {"sand": 5.0, "20": 0.5}}, ("inlet", "8")) == flux(path, {"array": "k"}) == SERIES
    built = problem(case(mesh={"file": path}, transport={"initial": {"array": "u"}}))
    np.testing.assert_array_equal(built.initial(0), built.domain.x[0] ** 2)
    assert built.domain.points[built.domain.boundaries["corner"].nodes].tolist() == [[0, 0]]
    assert read_mesh(path)[0].time_steps["k"] == "the last of 2 time steps, at time 2.5"


def test_an_exodus_side_with_two_readings_is_refused(tmp_path):
    exodus_strip(tmp_path / "a.e", axes=3, sides=(4, 3))
    with pytest.raises(sros.InputError, match="side 3 of a triangle"):
        read_mesh(tmp_path / "a.e")


CUBE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
SOLIDS = {"HEX8": range(8), "TETRA4": [0, 1, 3, 4], "WEDGE6": [0, 1, 3, 4, 5, 7], "PYRAMID5": range(5)}


@pytest.mark.parametrize(("kind", "count"), list(zip(SOLIDS, (6, 4, 5, 5))))
def test_exodus_sides_are_those_that_vtk_finds(tmp_path, kind, count):
    points, path = np.array(CUBE, dtype=float)[list(SOLIDS[kind])], tmp_path / "a.e"
    sets = [(side, f"s{side}", [1], [side]) for side in range(1, count + 1)]
    write_exodus(path, points, [(1, "", kind, [range(len(points))], [1, 1])], sets)
    domain = problem(case(mesh={"file": path})).domain
    theirs = pyvista.ExodusIIReader(path)
    theirs.side_sets.enable_all()
    for _, name, _, _ in sets:
        ours = domain.points[domain.facet_nodes[domain.boundaries[name].facets]].reshape(-1, 3)
        np.testing.assert_array_equal(
            np.unique(ours, axis=0), np.unique(theirs.read()["Side Sets"][name].points, axis=0)
        )


@pytest.mark.parametrize("form", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_a_truncated_exodus_file_is_refused(tmp_path, form):
    exodus_strip(path := tmp_path / "a.e", form=form)
    data = path.read_bytes()
    for end in range(len(data) - 4, 0, -len(data) // 60):
        path.write_bytes(data[:end])
        with pytest.raises(sros.InputError, match=r"a\.e"):
            read_mesh(path)


def test_exodus_as_meshio_writes_it(tmp_path):
    meshio.write(tmp_path / "a.exo", meshio.Mesh(STRIP, [("quad", SQUARES)], point_sets={"left": np.array([0, 3])}))
    assert flux(tmp_path / "a.exo", 3.0, ("left", "xmax")) == pytest.approx(3.0)


LEGACY = (
    "# vtk DataFile Version 3.0\nstrip\nASCII\nDATASET RECTILINEAR_GRID\nDIMENSIONS 3 2 1\n"
    "X_COORDINATES 3 float\n0 1 2\nY_COORDINATES 2 float\n0 1\nZ_COORDINATES 1 float\n0\n"
    "CELL_DATA 2\nSCALARS my%20k double\nLOOKUP_TABLE default\n5 0.5\n"
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_structured_legacy_vtk_file(tmp_path, encoding):
    (tmp_path / "a.vtk").write_text(LEGACY.replace(" ", "\xa0" if "sig" in encoding else " "), encoding, newline="\r\n")
    assert flux(tmp_path / "a.vtk", {"array": "my k"}) == SERIES


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("kind", ["image", "pixels", "polygons", "voxels"])
def test_legacy_vtk_as_vtk_writes_it(tmp_path, kind, binary):
    grid = pyvista.ImageData(dimensions=(3, 2, 2 if kind == "voxels" else 1))
    if kind == "polygons":
        grid = pyvista.PolyData.from_regular_faces(STRIP, SQUARES)
    elif kind != "image":
        grid = grid.cast_to_unstructured_grid()
    grid.cell_data.update({"region": np.array([1, 2]), "k": np.array([5, 0.5])})
    grid.save(path := tmp_path / "a.vtk", binary=binary)
    assert flux(path, {"array": "k"}) == flux(path, {"regions": {"1": 5.0, "2": 0.5}}) == SERIES


@pytest.mark.parametrize("version", ["vtk42", "vtk"])
@pytest.mark.parametrize("binary", [False, True])
def test_a_truncated_legacy_vtk_file_is_refused_or_warned_of(tmp_path, capfd, version, binary):
    whole = meshio.Mesh(STRIP, [("quad", SQUARES)], cell_data={"k": [[5, 0.125]]})
    meshio.write(path := tmp_path / "a.vtk", whole, file_format=version, binary=binary)
    data = path.read_bytes()
    capfd.readouterr()
    for end in range(len(data) - 2, 0, -3):
        path.write_bytes(data[:end])
        with collect_notices() as notices, suppress(sros.InputError):
            mesh = read_mesh(path)[0]
            assert "k" not in mesh.blocks[0].arrays or "cut short" in " ".join(notices)
            assert mesh.points[mesh.blocks[0].nodes].tolist() == STRIP[SQUARES].tolist()
    assert capfd.readouterr() == ("", "")


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    exodus_strip(tmp_path / "a.e")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(sros.InputError, match=r"netCDF4.*sros-dolfinx\[formats\]"):
        read_mesh(tmp_path / "a.e")


@pytest.mark.parametrize("dimension", [2, 3])
def test_our_own_flow_file_gives_the_same_flow_again(tmp_path, dimension):
    tensor = np.array([["2 + x", 0.5, 0.1], [0.5, "1 + y", 0.2], [0.1, 0.2, 3.0]], dtype=object)[:dimension, :dimension]
    flow = {"permeability": tensor.tolist(), "pressure": {"xmin": 3.0, "xmax": 1.0}}
    first = run(case([2.0, 1.5, 1.0][:dimension], [3] * dimension, flow=flow), tmp_path)
    expected = first.summary["flow"]["boundary_flux"]["xmax"]
    with collect_notices() as notices:
        assert flux(tmp_path / "flow.vtu", {"array": "permeability"}) == pytest.approx(expected, rel=1e-9)
    assert not any("flow.vtu" in text for text in notices)


@pytest.mark.parametrize("axes", [(0, 1), (0, 2), (1, 2)])
@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf", "a.vtk"])
def test_vectors_and_tensors_turn_with_a_section(tmp_path, axes, name):
    turn = np.eye(3)[list(axes)]
    plane = np.array([[2.0, 0.5], [0.5, 3.0]])
    full = turn.T @ plane @ turn + 7 * (np.eye(3) - turn.T @ turn)
    order = ([0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 2]) if "xdmf" in name else ([0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2])
    data = {key: [np.tile(row, (2, 1))] for key, row in {"nine": full.ravel(), "six": full[order]}.items()}
    on_nodes = {"q": np.tile([4.0, -1.0] @ turn, (6, 1)), "diagonal": np.tile(full.diagonal(), (6, 1))}
    meshio.write(tmp_path / name, meshio.Mesh(STRIP[:, :2] @ turn, [("quad", SQUARES)], on_nodes, data))

    def flow(**keys):
        return problem(case(mesh={"file": tmp_path / name}, flow=keys)).operators.flow

    with collect_notices() as notices:
        np.testing.assert_allclose(flow(velocity={"array": "q"}).velocity, [[4, -1]] * 4)
    assert [text.split("the array ")[1].split()[0] for text in notices if "not used" in text] == ["diagonal"]
    for key, expected in {"nine": plane, "six": plane, "diagonal": np.diag([2.0, 3.0])}.items():
        np.testing.assert_allclose(flow(permeability={"array": key}, pressure={"xmin": 1}).permeability, [expected] * 4)


def gmsh22(points, elements, more=""):
    nodes = "".join(f"{number} {x} {y} {z}\n" for number, (x, y, z) in enumerate(points, 1))
    rows = "".join(
        f"{number} {kind} 2 1 1 {' '.join(str(node + 1) for node in own)}\n"
        for number, (kind, own) in enumerate(elements, 1)
    )
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n{nodes}$EndNodes\n"
        f"$Elements\n{len(elements)}\n{rows}$EndElements\n{more}"
    )


@pytest.mark.parametrize(
    ("kind", "count", "corners", "volume"),
    [(62, 7, [0, 1], 1), (90, 40, SOLIDS["WEDGE6"], 1 / 2), (137, 16, SOLIDS["TETRA4"], 1 / 6)],
)
def test_gmsh_elements_of_high_order(tmp_path, kind, count, corners, volume):
    points = [CUBE[corner] for corner in corners] + [[0.1, 0, 0]] * (count - len(corners))
    (tmp_path / "a.msh").write_text(gmsh22(points, [(kind, range(count))]))
    assert problem(case(mesh={"file": tmp_path / "a.msh"})).domain.volumes.sum() == pytest.approx(volume)


@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_parametric_nodes(tmp_path, binary):
    rows = [
        (number, *STRIP[number - 1], own, 9, *[0.25] * (own % 3)) for number, own in enumerate([0, 1, 2, 3, 1, 0], 1)
    ]
    if binary:
        nodes = b"".join(struct.pack(f"<i3d2i{len(row) - 6}d", *row) for row in rows)
        elements = struct.pack("<13i", 3, 2, 0, 1, *(SQUARES[0] + 1), 2, *(SQUARES[1] + 1))
    else:
        nodes = "\n".join(" ".join(map(str, row)) for row in rows).encode()
        elements = b"1 3 0 1 2 5 4\n2 3 0 2 3 6 5"
    header = b"2.2 1 8\n" + struct.pack("<i", 1) if binary else b"2.2 0 8"
    (tmp_path / "a.msh").write_bytes(
        b"$MeshFormat\n%b\n$EndMeshFormat\n$ParametricNodes\n6\n%b\n$EndParametricNodes\n$Elements\n2\n%b\n$EndElements\n"
        % (header, nodes, elements)
    )
    mesh = read_mesh(tmp_path / "a.msh")[0]
    np.testing.assert_array_equal(mesh.points[mesh.blocks[0].nodes], STRIP[SQUARES])


def test_gmsh_data_in_steps_and_in_parts(tmp_path):
    views = [(0, 0.0, 1, 1.0), (0, 0.0, 2, 1.0), (1, 0.5, 1, 5.0), (1, 0.5, 2, 0.5)]
    more = "".join(
        f'$ElementData\n1\n"k"\n1\n{time}\n3\n{step}\n1\n1\n{cell} {value}\n$EndElementData\n'
        for step, time, cell, value in views
    )
    (tmp_path / "a.msh").write_text(gmsh22(STRIP, [(3, square) for square in SQUARES], more))
    with collect_notices() as notices:
        assert flux(tmp_path / "a.msh", {"array": "k"}) == SERIES
    assert "k are those of the last of 2 time steps, at time 0.5" in notices[0]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", '(0 "GAMBIT to Fluent File")\n(2 2)\n', "ANSYS Fluent"),
        ("a.msh", "#FEM_MSH\n$NODES\n", "OpenGeoSys 5"),
        ("a.txt", "Point(1) = {0, 0, 0};\n", "Gmsh geometry script.*Mesh it with Gmsh"),
        ("a.inp", "*Heading\n*Node\n", "an Abaqus input"),
        ("a.fem", "\0\1", "FEFLOW"),
        ("a.asc", "ncols 3\n", "a grid of values.*mesh.size"),
        ("a.pvd", '<VTKFile type="Collection"></VTKFile>', "ParaView collection"),
        ("a.vtk", "# vtk DataFile Version 3.0\na\nASCII\nCELLS 1 4\n99999999 0 1 2\n", "do not match their counts"),
        ("a.msh", gmsh22(STRIP, [(34, range(6))]), "type 34 is a polygon"),
        ("a.msh", gmsh22(STRIP, [(3, SQUARES[0])]) + gmsh22(STRIP, [(3, SQUARES[1])]), r"several \$Elements"),
    ],
)
def test_a_refusal_names_what_it_met(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(sros.InputError, match=message):
        read_mesh(tmp_path / name)
