"""Points on, near and off the boundary of a mesh."""

import meshio
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from support import case, problem, run

import sros_dolfinx as sros
from sros_dolfinx.space.meshes import restrict

UTM = np.array([500_000.0, 6_000_000.0])


def mesh_file(folder, points, cells):
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    meshio.write_points_cells(folder / "mesh.vtu", points, {"triangle" if len(cells[0]) == 3 else "tetra": cells})
    return {"file": folder / "mesh.vtu"}


def ball(folder, rim):
    cells = np.pad(ConvexHull(rim).simplices, [(0, 0), (0, 1)], constant_values=len(rim))
    return problem(case(mesh=mesh_file(folder, np.vstack([rim, 0 * rim[0]]), cells))).domain


def test_a_probe_on_a_slanted_side(tmp_path):
    mesh = mesh_file(tmp_path, UTM + np.array([[0, 0], [300, 0], [0, 100]]), [[0, 1, 2]])

    def first_value(probe):
        spec = case(mesh=mesh, transport={"initial": "x - 500000"}, output={"probes": [UTM + probe]})
        return run(spec).probes["mean"][0, 0]

    assert first_value([100, 66.667]) == pytest.approx(100, abs=1e-3)
    with pytest.raises(sros.InputError, match=r"outside the mesh by 3\.16\..*\[500150, 6000050\]"):
        first_value([151, 53])
    with pytest.raises(sros.InputError, match=r"outside the mesh by 5\..*\[500000, 6000000\]"):
        first_value([-3, -4])


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_box_takes_rounding_errors_and_no_more(dimension):
    domain = problem(case(size=[1 / 3] * dimension, cells=[3] * dimension)).domain
    points = np.array([[0.33334] * 3, [-1e-5, 0.1, 0.2], [0.335, 0.1, 0.2], [0.1, 0.1, 0.1], [1e300] * 3])
    matrix, inside = domain.locate(points[:, :dimension])
    assert inside.tolist() == [True, True, False, True, False]
    expected = np.clip(points[inside, :dimension], 0, 1 / 3)
    np.testing.assert_allclose((matrix @ domain.points)[inside], expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("dimension", [2, 3])
def test_points_of_a_true_circle_or_sphere_are_inside(tmp_path, dimension):
    def spread(count):
        share = (np.arange(count) + 0.5) / count
        if dimension == 2:
            return np.column_stack([np.cos(2 * np.pi * share), np.sin(2 * np.pi * share)])
        z, angle = 2 * share - 1, np.arange(count) * np.pi * (3 - 5**0.5)
        return np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])

    domain, points = ball(tmp_path, spread(16 if dimension == 2 else 200)), spread(301)
    matrix, inside = domain.locate(points)
    assert inside.all()
    np.testing.assert_allclose(matrix @ domain.points, points, rtol=0, atol=0.025)  # the gap is about 0.02
    assert not domain.locate(1.1 * points)[1].any()


def test_a_point_in_a_left_out_cell_is_outside():
    whole = problem(case([4.0, 4.0], [4, 4])).domain
    domain = restrict(whole, whole.midpoints() @ [1, -1] < 2)  # the cut meets two sides at 45°, as an arc might
    points = np.array([[2.5, 0.5], [2.5001, 0.5], [2.55, 0.5], [3.9, 0.1]])
    assert domain.locate(points)[1].tolist() == [True, True, False, False]
