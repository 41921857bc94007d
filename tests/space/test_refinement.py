"""`mesh.refine`: the mesh is nested, keeps its shapes, keeps all that the file names, and serves studies in space."""

import itertools

import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.distance import pdist
from support import ROOT, case, nodal, run

import sros_dolfinx as sros
from sros_dolfinx.model.mesh_file import Block, MeshFile
from sros_dolfinx.runtime.arrays import padded
from sros_dolfinx.space.meshes import make_domain
from sros_dolfinx.space.refinement import prolongation, refined_size

OBSTACLE = ROOT / "sros_dolfinx/examples/obstacle.msh"
SHAPES = ("point", "line", "triangle", "tetrahedron")


def box(dimension, cells=2, refine=None):
    return make_domain(sros.Mesh(size=[1.0] * dimension, cells=[cells] * dimension, refine=refine), None)


def refined(contents, times, **keys):
    return make_domain(sros.Mesh(file="mesh", refine=times, **keys), contents)


def as_file(points, cells):
    return MeshFile(padded(points), [Block(SHAPES[points.shape[1]], cells)])


def uneven(dimension):
    """The unit box with its middle node moved, in which no two cells are alike."""
    domain = box(dimension)
    middle = (domain.points == 0.5).all(axis=1)
    return domain.points + middle[:, None] * np.array([0.11, -0.07, 0.05])[:dimension], domain.cells


def shapes(domain):
    """Each cell's volume over the cube of its longest edge."""
    corners = domain.points[domain.cells]
    longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    return domain.volumes / longest**domain.dimension


def assert_nested(coarse, fine):
    u = np.random.default_rng(0).random(coarse.size)
    points = np.random.default_rng(1).random((300, coarse.dimension))
    finer = prolongation(coarse, fine)[0] @ u
    np.testing.assert_allclose(fine.locate(points)[0] @ finer, coarse.locate(points)[0] @ u, rtol=0, atol=1e-12)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_each_level_is_nested_in_the_one_before_and_conforms(dimension):
    contents = as_file(*uneven(dimension))
    levels = [refined(contents, times) for times in range(3)]
    for coarse, fine in itertools.pairwise(levels):
        assert_nested(coarse, fine)
        assert len(fine.cells) == 2**dimension * len(coarse.cells)
        assert fine.facet_areas.sum() == pytest.approx(2 * dimension)  # a hanging node would add outer facets
    assert levels[2].size == 9**dimension
    assert refined_size(contents, 2) == (pytest.approx(8**dimension), dimension)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_box_gets_more_cells(dimension):
    np.testing.assert_array_equal(box(dimension, refine=2).points, box(dimension, cells=8).points)
    assert_nested(box(dimension), box(dimension, refine=2))


def test_tetrahedra_do_not_degrade():
    for corners in np.random.default_rng(0).random((4, 4, 3)):
        contents = as_file(corners, np.array([[0, 1, 2, 3]]))
        once, often = (shapes(refined(contents, times)) for times in (1, 4))
        assert len(np.unique(np.round(often / often.min(), 6))) <= 3
        assert often.min() == pytest.approx(once.min())
    cube = box(3, cells=1)
    shuffled = np.random.default_rng(0).permuted(cube.cells, axis=1)
    np.testing.assert_allclose(shapes(refined(as_file(cube.points, shuffled), 2)), shapes(cube)[0], rtol=1e-12)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_named_parts_and_arrays_are_kept(dimension):
    coarse = box(dimension)
    points, left = coarse.points, np.flatnonzero(coarse.midpoints()[:, 0] < 0.5)
    axis = np.flatnonzero((points[:, 1:] == 0.5).all(axis=1))
    numbers = np.arange(len(coarse.cells), dtype=float)
    blocks = [
        Block(SHAPES[dimension], coarse.cells, {1: left}, {"number": numbers}),
        Block(SHAPES[dimension - 1], coarse.facet_nodes, {2: coarse.boundaries["xmax"].facets}),
        Block("point", axis[:2, None], {3: np.arange(2)}),
    ]
    if dimension > 1:
        blocks.append(Block("line", np.array([axis[:2], axis[1:], axis[::2]]), {4: np.arange(2), 5: np.array([2])}))
    arrays = {"square": points[:, 0] ** 2, "tensor": points[:, :1, None] * np.array([[1.0, 2.0], [3.0, 4.0]])}
    fine = refined(MeshFile(padded(points), blocks, point_arrays=arrays), 2)
    x, on_axis = fine.points[:, 0], (fine.points[:, 1:] == 0.5).all(axis=1)

    assert sorted(fine.regions["1"]) == list(np.flatnonzero(fine.midpoints()[:, 0] < 0.5))
    assert fine.facet_areas[fine.boundaries["2"].facets].sum() == pytest.approx(1)
    assert list(fine.boundaries["2"].nodes) == list(np.flatnonzero(x == 1))
    assert list(fine.boundaries["3"].nodes) == list(np.flatnonzero(on_axis & np.isin(x, [0, 0.5])))
    if dimension > 1:
        assert list(fine.boundaries["4"].loose) == list(np.flatnonzero(on_axis))
        assert list(x[fine.boundaries["5"].nodes]) == [0, 1]  # this line is no edge of the mesh
    np.testing.assert_array_equal(fine.point_arrays["square"], np.interp(x, [0, 0.5, 1], [0, 0.25, 1]))
    np.testing.assert_array_equal(fine.point_arrays["tensor"][:, 1, 0], 3 * x)
    for number, centre in enumerate(coarse.midpoints()):
        children = fine.midpoints()[fine.cell_arrays["number"] == number]
        np.testing.assert_allclose(children.mean(axis=0), centre, rtol=0, atol=1e-14)


def test_expressions_keep_a_curve_and_resolve_finer_parts():
    ring = np.exp(2j * np.pi * np.arange(8) / 8)
    points = np.r_[0, 0.5 * ring, ring * np.exp(0.3j)].view(float).reshape(-1, 2)
    curves = {"shore": "abs(sqrt(x^2 + y^2) - 1) < 1e-9", "ditch": "abs(sqrt(x^2 + y^2) - 0.5) < 1e-9"}
    contents = as_file(points, Delaunay(points).simplices)
    fine = refined(contents, 2, boundaries=curves, regions={"pond": "sqrt(x^2 + y^2) < 0.1"})
    assert len(fine.boundaries["shore"].facets) == len(fine.boundaries["ditch"].loose) == 32
    assert len(fine.regions["pond"]) == 8


def test_prolongation_keeps_the_sides_of_a_slit_apart():
    square = box(2)
    points, cells = np.r_[square.points, [[0.0, 0.5]]], square.cells.copy()
    cells[(cells == 3) & (square.midpoints()[:, 1:] > 0.5)] = 9
    coarse, fine = (refined(as_file(points, cells), times) for times in (0, 2))
    assert fine.size == 81 + 4
    assert_nested(coarse, fine)


def obstacle(**mesh):
    tables = {"transport": {"diffusion": 0.1, "initial": "x"}, "boundary": {"xmin": {"dirichlet": 1.0}}}
    return case(mesh={"file": OBSTACLE} | mesh, **tables)


def test_every_command_sees_the_refined_mesh(tmp_path):
    spec = obstacle(refine=1)
    facts = sros.check(spec, figure=tmp_path / "check.png", quiet=True)
    assert facts["cells"] == 4 * sros.check(obstacle(), quiet=True)["cells"]
    x, u = nodal(run(spec, tmp_path / "out").mean)
    assert len(u) == facts["nodes"]
    for other in (sros.load(tmp_path / "out"), run(spec, ranks=2)):
        np.testing.assert_allclose(np.vstack(nodal(other.mean)), np.vstack([x, u]), rtol=0, atol=1e-12)
    with pytest.raises(sros.InputError, match=r"mesh\.refine was 1 and is not set"):
        run(obstacle(), tmp_path / "out")


def test_no_refinement_is_the_same_case():
    assert obstacle(refine=0).entries() == obstacle().entries()
    assert "refine" not in obstacle().entries()["mesh"]


@pytest.mark.parametrize("mesh", [{"file": OBSTACLE}, {"size": [1.0] * 3, "cells": [4] * 3}])
def test_an_absurd_refinement_is_refused_before_it_is_made(mesh):
    with pytest.raises(sros.InputError, match=r"mesh\.refine = 20.*GB of memory.*Reduce mesh\.refine"):
        sros.check(case(mesh=mesh | {"refine": 20}), quiet=True)


def test_what_cannot_be_refined_is_refused(tmp_path):
    square = box(2)
    with pytest.raises(sros.InputError, match=r"mesh\.refine = 1: .*dolfinx\.mesh\.refine"):
        sros.Mesh(dolfinx=square.mesh, refine=1)
    with pytest.raises(sros.InputError, match=r"mesh\.refine = -1: must be a whole number"):
        obstacle(refine=-1)
    path, start = tmp_path / "gap.vtu", np.r_[-999.0, np.ones(8)]
    meshio.write_points_cells(path, padded(square.points), [("triangle", square.cells)], {"start": start})
    spec = case(mesh={"file": path, "refine": 1}, transport={"initial": {"array": "start", "nodata": -999}})
    with pytest.raises(sros.InputError, match=r"transport\.initial\.nodata = -999.*NaN"):
        run(spec)


def decay(folder, dimension=2, **tables):
    """A cosine that diffuses on an uneven mesh of the unit box, with steps that add no error to speak of."""
    points, cells = uneven(dimension)
    path = folder / "mesh.vtu"
    meshio.write_points_cells(path, padded(points), [(("line", "triangle", "tetra")[dimension - 1], cells)])
    return case(
        mesh={"file": path, "refine": 1},
        transport={"diffusion": 0.1, "initial": "cos(pi*x)"},
        time={"end": 0.5, "steps": 16, "scheme": "sros2"},
        output={"figures": False},
        **tables,
    )


@pytest.mark.parametrize(("dimension", "levels"), [(1, [4, 8, 16]), (2, [4, 8, 16]), (3, [2, 4, 8])])
def test_the_order_against_a_closed_form_is_2(tmp_path, dimension, levels):
    study = sros.converge(decay(tmp_path, dimension), cells=levels, exact="exp(-0.1*pi^2*t)*cos(pi*x)", quiet=True)
    entry = study.schemes["sros2"]
    np.testing.assert_allclose(entry["pair_orders"], 2, rtol=0, atol=0.1)
    points, cells = uneven(dimension)
    longest = max(pdist(corners).max() for corners in points[cells])
    np.testing.assert_allclose(entry["h"], longest / np.array(levels), rtol=1e-12)


def test_a_reference_gives_the_errors_of_the_closed_form_with_noise(tmp_path):
    spec = decay(tmp_path, noise={"covariance": "uniform", "amplitude": 0.3}, ensemble={"samples": 2, "seed": 0})
    exact, referenced = (
        sros.converge(spec, cells=[1, 2, 4], quiet=True, **truth).schemes["sros2"]["error"]
        for truth in ({"exact": "exp(-0.1*pi^2*t)*cos(pi*x) + 0.3*W"}, {"reference": 32})
    )
    np.testing.assert_allclose(referenced, exact, rtol=2 * (4 / 32) ** 2)


def test_the_levels_of_a_box_replace_its_refinement():
    spec = case(transport={"diffusion": 0.1, "initial": "cos(pi*x)"})
    plain, refined = (
        sros.converge(spec.with_settings({"mesh.refine": n}), cells=[3, 6], reference=24, quiet=True) for n in (0, 1)
    )
    assert plain.schemes["sros"]["error"] == refined.schemes["sros"]["error"]


def test_levels_that_halving_cannot_give_are_refused(tmp_path):
    spec = decay(tmp_path)
    with pytest.raises(sros.InputError, match=r"cells = \[1, 3\]: .*powers of 2"):
        sros.converge(spec, cells=[1, 3], reference=12)
    with pytest.raises(sros.InputError, match=r"reference = 12: .*powers of 2"):
        sros.converge(spec, cells=[1, 2], reference=12)
    with pytest.raises(sros.InputError, match=r"a box or a mesh file"):
        sros.converge(case(mesh={"dolfinx": box(2).mesh}), cells=[1, 2], reference=8)
