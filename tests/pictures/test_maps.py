"""Maps put the right colour at the right place, on round scales."""

import io

import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.text import Text
from scipy.spatial import Delaunay
from support import ROOT, series

import sros_dolfinx as sros
from sros_dolfinx.pictures.labels import Statistic, number
from sros_dolfinx.pictures.maps import draw_map
from sros_dolfinx.pictures.scales import scale_for
from sros_dolfinx.pictures.slices import Plane, Slice, plume_centre
from sros_dolfinx.pictures.stored import Frame

BARE = {"case": {"output": {}}}
MEAN = Statistic.of("mean", BARE)


def box(size, origin=0.0):
    """Random simplices that fill a box."""
    corners = np.indices([2] * len(size)).reshape(len(size), -1).T
    unit = np.vstack([corners, np.random.default_rng(0).random((300, len(size)))])
    return origin + unit * size, Delaunay(unit).simplices


def texts(figure):
    figure.draw_without_rendering()
    return {text.get_text().strip(): text for text in figure.findobj(Text) if text.get_visible()}


@pytest.mark.parametrize("plane", [Plane(), Plane(0, 1, 5e6 + 0.3), Plane(0, 2, 5e6 + 70), Plane(1, 2, 5e6 + 1)])
def test_a_slice_has_a_linear_field_exactly_in_map_coordinates(plane):
    dimension = 2 if plane.level is None else 3
    points, cells = box([300.0, 200.0, 4.0][:dimension], 5e6)
    slope = np.array([1.0, -2.0, 50.0])
    cut = Slice(points, cells, plane, 53, 31)
    expected = slope[plane.across] * (cut.x - 5e6) + slope[plane.up] * (cut.y - 5e6)[:, None]
    expected += 0 if plane.level is None else slope[plane.normal] * (plane.level - 5e6)
    np.testing.assert_allclose(cut.of_nodes((points - 5e6) @ slope[:dimension]), expected, rtol=0, atol=1e-6)


def test_each_pixel_has_its_own_cell_and_a_hole_has_none():
    points, _ = box([1.0, 1.0])
    mesh = Delaunay(points)
    kept = np.flatnonzero(np.linalg.norm(points[mesh.simplices].mean(axis=1) - 0.5, axis=1) > 0.2)
    cut = Slice(points, mesh.simplices[kept], Plane(), 64, 48)
    found = mesh.find_simplex(np.stack(np.meshgrid(cut.x, cut.y), axis=2))
    np.testing.assert_array_equal(cut.of_cells(kept), np.where(np.isin(found, kept), found, np.nan))
    assert not cut.inside[24, 32]


def test_slices_pass_through_one_of_two_plumes_and_not_between_them():
    points = np.indices((21, 21, 21)).reshape(3, -1).T / 20
    plumes = [np.exp(-100 * ((points - centre) ** 2).sum(axis=1)) for centre in ([0.2, 0.2, 0.2], [0.8, 0.8, 0.8])]
    centre = plume_centre(points, sum(plumes))
    assert min(np.linalg.norm(centre - 0.2), np.linalg.norm(centre - 0.8)) < 0.2


def test_a_map_has_the_bars_colour_at_each_place_and_the_contour_at_the_threshold():
    points, cells = box([4.0, 2.0])
    values = (points[:, 0] + 3 * points[:, 1]) / 10
    figure = draw_map(points, cells, {"mean": values, "exceedance_0.25": values}, BARE)
    figure.savefig(file := io.BytesIO(), dpi="figure")
    picture, (axes, bar) = imread(io.BytesIO(file.getvalue()))[::-1], figure.axes
    ticks = {label.get_text(): label.get_position()[1] for label in bar.get_yticklabels()}
    assert list(ticks) == ["0", *(f"0.{digit}" for digit in range(1, 10)), "1"]

    def colour(axes, place):
        column, row = axes.transData.transform(place).astype(int)
        return tuple(picture[row, column])

    for place, band in {(0.2, 0.1): "0", (3.6, 0.3): "0.4", (1.1, 1.8): "0.6", (3.8, 1.9): "0.9"}.items():
        assert colour(axes, place) == colour(bar, (0.5, ticks[band] + 0.5))
    contour = np.vstack(axes.collections[-1].get_segments())
    np.testing.assert_allclose(contour @ [0.1, 0.3], 0.25, rtol=0, atol=1e-9)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_names_and_units_are_text(dimension):
    points, cells = box([4.0, 2.0, 0.1][:dimension]) if dimension > 1 else (np.c_[0.0:5], np.c_[0:4, 1:5])
    at, units = [1.0, 1.0, 0.05][:dimension], {"length": "$m^$", "time": "d", "concentration": r"$\bad{$"}
    case = {"species": {"a_b": {}}, "wells": {"_$x^$": {"at": at}}, "output": {"units": units, "probes": {"<p>": at}}}
    arrays = {"a_b_variance": points[:, 0]}
    found = texts(draw_map(points, cells, arrays, {"case": case}, "a_b_standard_deviation", 30.0))
    wanted = {"x ($m^$)", r"standard deviation ($\bad{$)", "_$x^$", "<p>", "Standard deviation of a_b at t = 30 d"}
    assert wanted <= found.keys()
    assert ("z ($m^$)\nstretched 10×" in found) == (dimension == 3)
    with pytest.raises(sros.InputError, match="a_b_variance"):
        draw_map(points, cells, arrays, {"case": case}, "variance")


def test_a_scale_is_logarithmic_for_a_point_source_or_a_low_threshold():
    x = np.linspace(0, 1, 1001)
    assert not scale_for(MEAN, [x]).logarithmic
    assert scale_for(MEAN, [70 / (1 + 1000 * x)]).levels.tolist() == [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100]
    assert scale_for(MEAN, [x], [1e-5]).levels[0] < 1e-5
    assert not scale_for(MEAN, [x], [1e-5], log=False).logarithmic


@pytest.mark.parametrize(
    "ends", [(0, 0), (3, 3), (-2, -2), (-4.95e-5, 0.184), (-0.01, 1), (-1, 2), (-3, -1), (0, 1e-300), (1e5, 1e5 + 1e-3)]
)
def test_a_scale_covers_any_range_with_round_distinct_levels(ends):
    scale = scale_for(MEAN, [np.linspace(*ends, 50)])
    labels = [number(level, 12) for level in scale.levels]
    assert 2 <= len(set(labels)) == len(labels) <= 13
    assert scale.levels[-1] >= ends[1] - 1e-9
    assert scale.levels[0] <= ends[0] + 1e-4 or scale.below == "< 0"
    assert all(len(label.strip("−0.").replace(".", "")) <= 2 for label in labels) or ends[0] == 1e5


def test_a_probability_of_zero_and_an_arrival_that_never_comes_are_grey():
    chance, arrival = (Statistic.of(name, BARE) for name in ("ever_exceedance_1e-05", "arrival_-0.5"))
    assert (chance.threshold, arrival.threshold) == (1e-5, -0.5)
    assert scale_for(chance, []).bands(np.array([0, 1e-4, 0.1, 1])).tolist() == [1, 2, 3, 11]
    times = np.array([0, 100, np.nan, np.inf])
    assert scale_for(arrival, [times]).bands(times).tolist() == [2, 11, 1, 1]


def test_a_stored_frame_is_read_as_another_reader_reads_it():
    folder = ROOT / "tests/stored/format-1/run"
    theirs, ours = series(folder / "statistics.pvd")[1][1], Frame(folder / "statistics/0001.vtu")
    np.testing.assert_equal(dict(ours), theirs.point_data)
    np.testing.assert_equal(ours.mesh(), (theirs.points[:, :2], theirs.cells[0].data))
