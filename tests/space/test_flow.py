"""Darcy flow and advection."""

import meshio
import numpy as np
import pytest
from support import case, nodal, problem, run

import sros_dolfinx as sros
from sros_dolfinx.runtime.errors import collect_notices
from sros_dolfinx.space.flow import aquifer, incomplete

RANDOM = {"permeability": sros.LogNormal(length=0.3, log_variance=2.0), "pressure": {"xmin": 3.0, "xmax": 1.0}}
BOXES = [([3.0], [12]), ([3.0, 2.0], [12, 8]), ([3.0, 2.0, 0.5], [6, 4, 3])]


def fluxes(spec):
    built = problem(spec)
    return built.operators.flow.boundary_flux(built.domain)


@pytest.mark.parametrize(("size", "cells"), BOXES)
@pytest.mark.parametrize("unit", [1.0, 1e-15])
def test_layers_across_the_flow_give_the_harmonic_mean(size, cells, unit):
    flow = {"permeability": f"{unit}*where(x < 1, 5, 0.2)", "viscosity": 4.0}
    flux = fluxes(case(size, cells, flow=flow | {"pressure": {"xmin": 1e7 + 7, "xmax": 1e7 + 1}}))
    expected = unit * 6 / 4 / (1 / 5 + 2 / 0.2) * np.prod(size[1:])
    assert (flux["xmax"], flux["xmin"]) == pytest.approx((expected, -expected), rel=1e-11, abs=0)


@pytest.mark.parametrize(("size", "cells"), BOXES[1:])
def test_layers_along_the_flow_give_the_arithmetic_mean(size, cells):
    flow = {"permeability": "where(y < 0.5, 5, 0.2)", "viscosity": 4.0, "pressure": {"xmin": 7.0, "xmax": 1.0}}
    flux = fluxes(case(size, cells, flow=flow))
    assert flux["xmax"] == pytest.approx(6 / 3 / 4 * (5 * 0.5 + 0.2 * 1.5) * np.prod(size[2:]), rel=1e-11)
    assert flux["ymin"] == flux["ymax"] == 0


@pytest.mark.parametrize("cells", [[2000], [50, 10], [10, 4, 4]])
@pytest.mark.parametrize("contrast", [1e11, 1e14, 1e18, 1e22])
@pytest.mark.parametrize("barriers", ["40 < x < 60", "20 < x < 30 or 70 < x < 80"])
def test_the_flux_through_a_barrier_is_right_or_flagged(cells, contrast, barriers):
    """Gravel between two barriers is the hard case: only they set its pressure."""
    size = [100.0, 10.0, 10.0][: len(cells)]
    flow = {"permeability": f"where({barriers}, {1e-2 / contrast}, 1e-2)", "pressure": {"xmin": 1.0, "xmax": 0.0}}
    with collect_notices() as notices:
        flux = fluxes(case(size, cells, flow=flow))
    expected = np.prod(size[1:]) * 1e-2 / (80 + 20 * contrast)
    right = (-flux["xmin"], flux["xmax"]) == pytest.approx((expected, expected), rel=1e-5, abs=0)
    flagged = any("does not balance" in text for text in notices)
    assert right or flagged
    assert not flagged or contrast > 1e18  # beyond that, two floats cannot hold the fall of pressure across gravel


def test_a_tensor_turns_the_flow(tmp_path):
    flow = {"permeability": [[3.0, 1.0], [1.0, 2.0]], "viscosity": 2.0, "pressure": {"everywhere": "5 - 2*x + y"}}
    flux = run(case(flow=flow), tmp_path).summary["flow"]["boundary_flux"]
    assert (flux["xmax"], flux["ymax"]) == pytest.approx((2.5 * 1.5, 0.0), abs=1e-11)
    written = meshio.read(tmp_path / "flow.vtu")
    np.testing.assert_allclose(written.cell_data["velocity"][0], [[2.5, 0, 0]] * 48, rtol=0, atol=1e-11)
    np.testing.assert_allclose(written.cell_data["permeability"][0][0], [3, 1, 0, 1, 2, 0, 0, 0, 0])
    np.testing.assert_allclose(written.point_data["pressure"], 5 + written.points @ [-2, 1, 0], rtol=0, atol=1e-11)


@pytest.mark.parametrize(("size", "cells"), BOXES)
def test_inflow_sets_the_pressure_gradient(size, cells):
    flow = {"permeability": 0.5, "viscosity": 2.0, "inflow": {"xmin": 0.3}, "pressure": {"xmax": 1.0}}
    built = problem(case(size, cells, flow=flow))
    np.testing.assert_allclose(built.operators.flow.pressure, 1 + 1.2 * (3 - built.domain.x[0]), rtol=0, atol=1e-11)


@pytest.mark.parametrize(("iterations", "multigrid"), [(500, False), (3, True)])
def test_the_iterative_solvers_agree_with_the_direct_one(monkeypatch, iterations, multigrid):
    """Multigrid takes over when the incomplete factorisation runs out of iterations."""
    spec = case([3.0, 2.0, 0.5], [12, 8, 6], flow=RANDOM)
    monkeypatch.setattr(aquifer, "_MOST_FILL", np.inf)
    direct, made, system = fluxes(spec), [], aquifer.Aquifer.system
    monkeypatch.setattr(aquifer, "_DIRECT_UP_TO", (0, 0, 0))
    monkeypatch.setattr(aquifer, "Fronts", None)
    monkeypatch.setattr(aquifer.Aquifer, "system", lambda *arguments: made.append(1) or system(*arguments))
    monkeypatch.setattr(incomplete, "_MOST_ITERATIONS", iterations)
    assert fluxes(spec) == pytest.approx(direct, rel=1e-10)
    assert bool(made) == multigrid


@pytest.mark.parametrize(("size", "cells"), BOXES)
@pytest.mark.parametrize("advection", ["upwind", "hybrid", "galerkin"])
def test_advection_keeps_constants_and_balances_mass(size, cells, advection):
    built = problem(case(size, cells, flow=RANDOM, transport={"advection": advection, "diffusion": 0.01}))
    matrix, x = built.operators.stiffness, built.domain.x[0]
    assert np.abs(matrix.sum(axis=1)).max() < 1e-13
    taken = matrix.sum(axis=0)
    assert np.abs(taken[(x > 0) & (x < 3)]).max() < 1e-11
    assert taken[x == 3].sum() == pytest.approx(built.operators.flow.boundary_flux(built.domain)["xmax"], rel=1e-9)


def test_upwind_fluxes_are_those_through_the_median_dual_faces():
    built = problem(case(flow=RANDOM, transport={"advection": "upwind"}))
    domain = built.domain
    flux = np.zeros((domain.size, domain.size))
    for cell, q in zip(domain.cells, built.operators.flow.velocity):
        for i, j in ((0, 1), (1, 2), (2, 0)):
            a, b = domain.points[cell[[i, j]]]
            face = domain.points[cell].mean(axis=0) - (a + b) / 2
            normal = np.array([face[1], -face[0]])
            flux[cell[i], cell[j]] += q @ normal * np.sign(normal @ (b - a))
    inflow = np.maximum(flux.T - flux, 0)
    np.testing.assert_allclose(
        built.operators.stiffness.toarray(), np.diag(inflow.sum(axis=1)) - inflow, rtol=0, atol=1e-13
    )


@pytest.mark.parametrize(("size", "cells"), BOXES)
@pytest.mark.parametrize("advection", ["upwind", "hybrid", "galerkin"])
def test_upwinding_keeps_bounds_where_galerkin_does_not(size, cells, advection):
    transport = {"advection": advection, "diffusion": 1e-3}
    spec = case(size, cells, flow=RANDOM, transport=transport, boundary={"xmin": sros.Dirichlet(1.0)})
    extremes = run(spec.with_settings({"time.steps": 200, "time.end": 6.0})).summary["range"]
    assert (extremes["min"] > -1e-10 and extremes["max"] < 1 + 1e-10) == (advection != "galerkin")


def test_hybrid_adds_no_sideways_diffusion_along_a_box():
    spec = case(flow={"velocity": [1.0, 0.0]}, boundary={"xmin": sros.Dirichlet("y < 0.7")})
    x, u = nodal(run(spec.with_settings({"time.end": 1e9})).mean)
    np.testing.assert_allclose(u, x[1] < 0.7, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("velocity", "warned"), [(["x", "y"], True), (["sin(2*y)*exp(x)", "cos(2*y)*exp(x)/2"], False)]
)
def test_a_velocity_with_sources_is_flagged(velocity, warned):
    warnings = run(case(flow={"velocity": velocity})).summary["warnings"]
    assert any("not divergence-free" in text for text in warnings) == warned


def test_dead_cells_are_left_out_and_a_pocket_stays_still():
    ring = "where(max(abs(x - 1.5), abs(y - 1)) < 0.5 and max(abs(x - 1.5), abs(y - 1)) > 0.25, 0, 2)"
    spec = case([3.0, 2.0], [12, 8], flow={"permeability": ring, "pressure": {"xmin": 1.0, "xmax": 0.0}})
    result = run(spec.with_settings({"transport.diffusion": 1.0, "boundary.xmin": sros.Dirichlet(1.0)}))
    x, u = nodal(result.mean)
    assert result.summary["mesh"]["cells_left_out"] == 24
    assert any("pocket" in text for text in result.summary["warnings"])
    np.testing.assert_array_equal(u < 1e-14, np.maximum(abs(x[0] - 1.5), abs(x[1] - 1)) < 0.3)


def test_no_water_leaks_between_cells_that_touch_at_a_corner():
    flow = {"permeability": "(x < 1) == (y < 0.75)", "pressure": {"xmin": 1.0, "xmax": 0.0}}
    assert abs(fluxes(case(flow=flow))["xmax"]) < 1e-14


def test_each_sample_can_draw_its_own_medium():
    """In 1D the flux is the harmonic mean of that sample's permeability."""
    law = sros.LogNormal(length=0.2, geometric_mean=3.0, per_sample=True)
    built = problem(case([2.0], [30], flow={"permeability": law, "pressure": {"xmin": 1.0, "xmax": 0.0}}))
    flows = [next(built.periods(sample, 1))[0].operators.flow for sample in (0, 1, 2, 1)]
    for flow in flows:
        np.testing.assert_allclose(flow.velocity, 0.5 / np.mean(1 / flow.permeability), rtol=1e-10)
    assert len({flow.velocity[0, 0] for flow in flows}) == 3
