"""Mesh files: a linear steady state must hold exactly, whatever the format and the cells."""

import itertools

import meshio
import numpy as np
import pytest
from dolfinx import fem, io, mesh
from mpi4py import MPI
from support import ROOT, assert_holds_a_linear_state, case, problem, run

import sros_dolfinx as sros

# Two unit squares side by side. Node numbers have gaps, node 99 is unused, and triangle 4 is inverted.
# Tag 1 is both a line and a surface, and the right square is in two groups.
NAMES = '$PhysicalNames\n5\n1 1 "inlet"\n1 2 "Sortie é"\n2 1 "sand"\n2 2 "clay"\n2 3 "lens"\n$EndPhysicalNames\n'
POINTS = {10: "0 0 7", 12: "1 0 7", 14: "2 0 7", 30: "0 1 7", 31: "1 1 7", 35: "2 1 7", 99: "5 5 5"}
GMSH22 = (
    f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{NAMES}$Nodes\n7\n"
    + "".join(f"{number} {point}\n" for number, point in POINTS.items())
    + "$EndNodes\n$Elements\n6\n1 1 2 1 1 10 30\n2 1 2 2 2 14 35\n3 2 2 1 1 10 12 31\n4 2 2 1 1 10 30 31\n"
    "5 3 2 2 2 12 14 35 31\n6 3 2 3 2 12 14 35 31\n$EndElements\n"
)
GMSH41 = (
    f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n{NAMES}$Entities\n0 2 2 0\n1 0 0 0 0 1 0 1 1 0\n2 2 0 0 2 1 0 1 2 0\n"
    "1 0 0 0 1 1 0 1 1 0\n2 1 0 0 2 1 0 2 2 3 0\n$EndEntities\n$Nodes\n1 7 10 99\n2 1 0 7\n"
    + "\n".join([*map(str, POINTS), *POINTS.values()])
    + "\n$EndNodes\n$Elements\n4 5 1 5\n1 1 1 1\n1 10 30\n1 2 1 1\n2 14 35\n2 1 2 2\n3 10 12 31\n4 10 30 31\n"
    "2 2 3 1\n5 12 14 35 31\n$EndElements\n"
)


def flux(path, values, ends, **keys):
    flow = {"permeability": {"regions": values}, "pressure": dict(zip(ends, (3.0, 1.0)))}
    return run(case(mesh={"file": path} | keys, flow=flow)).summary["flow"]["boundary_flux"][ends[1]]


@pytest.mark.parametrize("text", [GMSH22, GMSH41], ids=["2.2", "4.1"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_gmsh_groups_by_name_number_and_expression(tmp_path, text, encoding):
    path = tmp_path / "a.msh"
    path.write_text(text, encoding, newline="\n" if encoding == "utf-8" else "\r\n")
    expected = pytest.approx(2 / (1 / 5 + 1 / 0.5))
    assert flux(path, {"sand": 5.0, "clay": 0.5}, ["inlet", "Sortie é"]) == expected
    assert flux(path, {"1": 5.0, "clay": 9.0, "lens": 0.5}, ["1", "2"]) == expected
    own = {"regions": {"a": "x < 1", "b": 3}, "boundaries": {"in": "x < 0.1", "out": 2}}
    assert flux(path, {"a": 5.0, "b": 0.5}, ["in", "out"], **own) == expected
    assert "quadrilateral cells were split" in assert_holds_a_linear_state(path).summary["warnings"][0]


def test_a_wrong_name_gets_the_right_ones(tmp_path):
    (tmp_path / "a.msh").write_text(GMSH41)
    with pytest.raises(sros.InputError, match=r"Did you mean inlet\? Choose from: inlet, 1, Sortie é, 2, xmin"):
        flux(tmp_path / "a.msh", {"everywhere": 1.0}, ["inlt", "2"])
    with pytest.raises(sros.InputError, match=r"no region named .silt.*sand, 1, clay"):
        flux(tmp_path / "a.msh", {"silt": 1.0}, ["1", "2"])
    with pytest.raises(sros.InputError, match=r"2 cells get no value\. Add one of: clay"):
        flux(tmp_path / "a.msh", {"sand": 1.0}, ["1", "2"])


def bricks(dimension):
    """A 4 x 3 (x 2) block of quadrilaterals or hexahedra, with its nodes numbered at random."""
    counts = (4, 3, 2)[:dimension]
    numbers = np.random.default_rng(0).permutation(np.prod(np.add(counts, 1))).reshape(np.add(counts, 1))
    points = np.zeros((numbers.size, 3))
    points[numbers.ravel(), :dimension] = list(np.ndindex(numbers.shape))
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = ring if dimension == 2 else [(*corner, z) for z in (0, 1) for corner in ring]
    cells = np.array([[numbers[tuple(np.add(at, c))] for c in corners] for at in np.ndindex(counts)])
    tags = 1 + (points[cells, 0].mean(axis=1) > 1).astype(np.int32)
    data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags], "k": [np.where(tags == 1, 5.0, 0.5)]}
    return meshio.Mesh(points, [(("quad", "hexahedron")[dimension - 2], cells)], {"u0": points[:, 1] ** 2}, data)


LEGACY = {"text.vtk": {"binary": False}, "4.2.vtk": {"file_format": "vtk42"}, "5.1.vtk": {}}
WRITERS = {
    "2.2.msh": {"file_format": "gmsh22", "binary": True},
    "4.1.msh": {"file_format": "gmsh", "binary": True},
    "inline.xdmf": {"data_format": "XML"},
    "hdf.xdmf": {},
    "text.vtu": {"binary": False},
    "zipped.vtu": {},
}


@pytest.mark.parametrize(("name", "dimension"), list(itertools.product(WRITERS | LEGACY, (2, 3))))
def test_each_format_from_another_writer(tmp_path, name, dimension):
    path = tmp_path / name
    meshio.write(path, bricks(dimension), **(WRITERS | LEGACY)[name])
    assert_holds_a_linear_state(path)
    flow = {"permeability": {"array": "k"}, "pressure": {"xmin": 3.0, "xmax": 1.0}}
    built = problem(case(mesh={"file": path}, flow=flow, transport={"initial": {"array": "u0"}}))
    expected = pytest.approx(2 / (1 / 5 + 3 / 0.5) * (3, 6)[dimension - 2])
    assert built.operators.flow.boundary_flux(built.domain)["xmax"] == expected
    assert built.domain.facet_areas.sum() == pytest.approx((14, 52)[dimension - 2])  # so no inner face is open
    np.testing.assert_allclose(built.initial(0), built.domain.x[1] ** 2)
    if name != "4.1.msh":  # meshio writes groups there only with more data than this
        assert flux(path, {"1": 5.0, "2": 0.5}, ["xmin", "xmax"]) == expected


def test_xdmf_with_tags_as_dolfinx_writes_it(tmp_path):
    grid = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1.5]], [4, 3])
    grid.topology.create_connectivity(1, 2)
    cells = np.arange(24, dtype=np.int32)
    regions = mesh.meshtags(grid, 2, cells, 1 + (mesh.compute_midpoints(grid, 2, cells)[:, 0] > 0.5).astype(np.int32))
    inlet = mesh.meshtags(grid, 1, mesh.locate_entities_boundary(grid, 1, lambda x: x[0] < 1e-9), 7)
    regions.name, inlet.name = "cells", "facets"
    with io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(grid)
        for tags in (regions, inlet):
            file.write_meshtags(tags, grid.geometry)
    assert flux(tmp_path / "a.xdmf", {"1": 5.0, "2": 0.5}, ["7", "xmax"]) == pytest.approx(2 / 3.1 * 1.5)


def test_a_plane_tensor_as_dolfinx_writes_it(tmp_path):
    grid = mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    tensor = fem.Function(fem.functionspace(grid, ("DG", 0, (2, 2))), name="k")
    with io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(grid)
        for time in (0, 1):
            tensor.x.array[:] = time * np.tile([2, 0.5, 0.5, 3], 8)
            file.write_function(tensor, time)
    flow = {"permeability": {"array": "k"}, "pressure": {"xmin": 1.0}}
    built = problem(case(mesh={"file": tmp_path / "a.xdmf"}, flow=flow))
    np.testing.assert_array_equal(built.operators.flow.permeability, [[[2, 0.5], [0.5, 3]]] * 8)


def test_second_order_cells_and_a_vertical_section(tmp_path):
    points = np.array([[0, 0], [2, 0], [0, 1], [1, -0.1], [1, 0.5], [0, 0.5]]) @ [[1, 0, 0], [0, 0, 1]]
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("triangle6", [range(6)])]))
    facts = sros.check(case(mesh={"file": tmp_path / "a.vtu"}), quiet=True)
    assert (facts["nodes"], facts["bounds"]) == (3, [[0, 2], [0, 1]])
    assert "reduced to first order" in facts["warnings"][0]
    assert "its z is y" in facts["warnings"][1]


def test_the_bundled_mesh():
    assert_holds_a_linear_state(ROOT / "sros_dolfinx/examples/obstacle.msh")


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused_wherever_it_is_cut(tmp_path, name):
    path, whole = tmp_path / name, bricks(2)
    tags = {key: whole.cell_data[key] for key in ("gmsh:physical", "gmsh:geometrical")}
    meshio.write(path, meshio.Mesh(whole.points, whole.cells, cell_data=tags), **WRITERS[name])
    data = path.read_bytes()
    for end in range(0, len(data) - 3, 17):
        path.write_bytes(data[:end])
        with pytest.raises(sros.InputError, match=f"mesh.file.*{name}"):
            problem(case(mesh={"file": path}))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12 1 0 7", "12 1 O 7", "line 15: in .Nodes, o is not a number"),
        ("10 12 31\n", "10 12 77\n", "names a node that the file does not hold"),
        ("31 1 1 7", "31 0.5 0 7", "no volume"),
        ("35 2 1 7", "35 2 1 8", "must lie in a coordinate plane"),
        ("$Elements\n6", "$Elements\n7", "do not match their count"),
        ("10 12 31\n4 2 2", "10 12\n31 4 2 2", "line 26: in .Elements, a line has too few or too many"),
        ("2.2 0 8", "4 0 8", "not version 2.2 or 4.1"),
    ],
)
def test_a_broken_gmsh_file_names_the_cause(tmp_path, old, new, message):
    (tmp_path / "a.msh").write_text(GMSH22.replace(old, new))
    with pytest.raises(sros.InputError, match=message):
        problem(case(mesh={"file": tmp_path / "a.msh"}))
