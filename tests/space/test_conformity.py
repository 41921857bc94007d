"""Pieces of a mesh that touch are joined, or the mesh is refused."""

import meshio
import numpy as np
import pytest
from support import case, problem

import sros_dolfinx as sros
from sros_dolfinx.runtime.errors import collect_notices

RING = [(0, 0), (1, 0), (1, 1), (0, 1)]


def brick(low, counts, size=1.0):
    """The points and the lines, quadrilaterals or hexahedra of a block."""
    shape = np.add(counts, 1)
    corners = ([(0,), (1,)], RING, [(*corner, z) for z in (0, 1) for corner in RING])[len(counts) - 1]
    cells = [[np.ravel_multi_index(np.add(at, corner), shape) for corner in corners] for at in np.ndindex(*counts)]
    return np.array(list(np.ndindex(*shape))) / counts * size + low, np.array(cells)


def together(*pieces):
    starts = np.cumsum([0, *(len(points) for points, _ in pieces)])
    return np.vstack([points for points, _ in pieces]), np.vstack([c + at for (_, c), at in zip(pieces, starts)])


def solve(folder, points, cells):
    """The flux under a unit difference of pressure along x, and the notices."""
    kind = {2: "line", 3: "triangle", 4: "quad", 8: "hexahedron"}[cells.shape[1]]
    meshio.write(folder / "a.vtu", meshio.Mesh(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), [(kind, cells)]))
    with collect_notices() as notices:
        built = problem(case(mesh={"file": folder / "a.vtu"}, flow={"pressure": {"xmin": 1.0, "xmax": 0.0}}))
    return built.operators.flow.boundary_flux(built.domain)["xmax"], " ".join(notices)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("origin", [0.0, 6e6])
def test_pieces_that_agree_to_rounding_are_joined(tmp_path, dimension, origin):
    counts, shift = [3] * dimension, np.eye(dimension)[0]
    points, cells = together(brick(origin, counts), brick(origin + shift, counts))
    points += np.random.default_rng(0).uniform(-1e-9, 1e-9, points.shape)
    flux, notices = solve(tmp_path, points, cells)
    assert flux == pytest.approx(0.5, rel=1e-6)
    assert f"{4 ** (dimension - 1)} coincident nodes were merged" in notices


def test_pieces_that_share_only_their_corners_are_joined_along_their_side(tmp_path):
    points, cells = together(brick([0, 0], [3, 3]), brick([1, 0], [3, 3]))
    cells[cells == 16], cells[cells == 19] = 12, 15
    assert solve(tmp_path, points, cells)[0] == pytest.approx(0.5)


def test_a_slit_stays_closed_when_other_pieces_are_joined(tmp_path):
    points, cells = brick([0, 0], [2, 2])
    cells[2, 0] = len(points)  # the lower half of the line x = 0.5
    slit = np.vstack([points, [0.5, 0]]), cells
    alone = solve(tmp_path, *slit)[0]
    flux, notices = solve(tmp_path, *together(slit, brick([1, 0], [2, 2])))
    assert alone < 0.9
    assert flux == pytest.approx(1 / (1 / alone + 1), rel=0.01)
    assert "3 coincident nodes were merged" in notices
    assert "1 nodes coincide with others, and are kept apart" in notices


def hanging_node():
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 1], [1, 0.5], [0, 2], [1, 2], [2, 2], [2, 0.5]])
    return points, np.array([[0, 1, 2, 3], [1, 4, 10, 6], [6, 10, 5, 2], [3, 2, 8, 7], [2, 5, 9, 8]])


def coarse_disc_in_a_fine_ring():
    circle = np.exp(2j * np.pi * np.arange(16) / 16).view(float).reshape(-1, 2)
    disc = np.vstack([circle[::2], [0, 0]]), np.array([[i, (i + 1) % 8, 8] for i in range(8)])
    halves = [[[i, (i + 1) % 16, 16 + i], [(i + 1) % 16, 16 + (i + 1) % 16, 16 + i]] for i in range(16)]
    return together(disc, (np.vstack([circle, 1.5 * circle]), np.reshape(halves, (-1, 3))))


FAULTS = {
    "other nodes": together(brick([0, 0], [3, 3]), brick([1, 0], [4, 4])),
    "other nodes in 3D": together(brick([0, 0, 0], [2, 2, 2]), brick([1, 0, 0], [3, 3, 3])),
    "no node in common": together(brick([0, 0], [3, 3]), brick([1, 0.1], [3, 3])),
    "twice as fine": together(brick([0, 0], [2, 2]), brick([1, 0], [4, 4])),
    "one inside the other": together(brick([0, 0], [5, 5]), brick([0.43, 0.44], [1, 1], 0.1)),
    "a hanging node": hanging_node(),
    "gaps along a curve": coarse_disc_in_a_fine_ring(),
}


@pytest.mark.parametrize("name", FAULTS)
def test_cells_that_touch_without_conforming_are_refused(tmp_path, name):
    with pytest.raises(sros.InputError, match=r"does not conform at \(.*BooleanFragments"):
        solve(tmp_path, *FAULTS[name])


@pytest.mark.parametrize("low", [[1.001, 0], [1, 1]], ids=["a thin wall", "a corner"])
def test_pieces_that_do_not_share_a_side_stay_apart(tmp_path, low):
    flux, notices = solve(tmp_path, *together(brick([0, 0], [3, 3]), brick(low, [3, 3])))
    assert flux == pytest.approx(0, abs=1e-9)
    assert "2 pieces that share no facet" in notices
