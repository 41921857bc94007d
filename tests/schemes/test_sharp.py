"""The second-order scheme and sharp advection, against closed forms."""

import numpy as np
import pytest
from scipy.special import erfc, erfcx
from support import ROOT, case, nodal, problem, run

import sros_dolfinx as sros
from sros_dolfinx.noise.paths import increments

ENGINES = ["petsc", "batched"]


def sharp(size, cells, velocity, end, steps, engine="petsc", boundary=None, **transport):
    return case(
        size,
        cells,
        flow={"velocity": 0.25 * np.array(velocity)},
        transport={"porosity": 0.25, "advection": "sharp"} | transport,
        boundary=boundary or {"everywhere": {"inflow": 0.0}},
        time={"end": end, "steps": steps, "scheme": "sros2"},
        solver={"engine": engine},
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("advection", ["galerkin", "sharp"])
def test_one_step_is_the_formula(engine, advection):
    dt, gamma = 0.2, 1 - 0.5**0.5
    spec = sharp([2.0, 1.5], [6, 4], [0.4, -0.2], dt, 1, engine, {"xmin": sros.Dirichlet(0.8)}, diffusion=0.3)
    spec = spec.with_settings(
        {"transport.reaction": "3*u^2", "transport.initial": "0.8 + 0.3*x*sin(2*x + y)", "solver.rtol": 1e-13}
        | {"noise": {"amplitude": "0.5*u^2", "covariance": "uniform"}, "transport.advection": advection}
        | {"boundary.ymax.flux": "0.1*(x > 0)", "boundary.ymin.flux": "-0.1*(x > 0)"}
    )
    built = problem(spec)
    operators, u, free = built.operators, built.initial(0), built.domain.points[:, 0] > 0
    M, K, lumped = operators.mass.toarray(), operators.stiffness.toarray(), operators.rule.weights
    load, noise = np.zeros(len(u)), 0.5 * u**2 * next(increments(0, 0, 1, dt, 1))[0]
    load[operators.conditions.loaded] = operators.conditions.load(0, dt)
    W = (M + gamma * dt * (K + np.diag(lumped * 6 * u)))[np.ix_(free, free)]

    def solve(w, extra):
        change, force = np.zeros(len(u)), load - K @ w - lumped * 3 * w**2 + M @ noise / dt
        change[free] = np.linalg.solve(W, (extra + gamma * dt * force)[free])
        return w + change

    y = solve(u, 0)
    expected = solve(y, (1 - 2 * gamma) / gamma * M @ (y - u))
    np.testing.assert_allclose(nodal(run(spec).mean)[1], expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("engine", ENGINES)
def test_it_is_of_second_order_with_data_that_change_in_time(engine):
    spec = case(
        [1.0],
        [8],
        transport={"diffusion": 0.05, "reaction": "2*u^2*(1 + sin(3*t))", "initial": 1.0},
        boundary={"xmin": sros.Dirichlet("1 + sin(2*t)"), "xmax": sros.Robin(0.1, "0.1*cos(t)")},
        time={"end": 1.0, "steps": 1, "scheme": "sros2"},
        solver={"engine": engine, "rtol": 1e-12},
    )
    study = sros.converge(spec, steps=[32, 64, 128], reference=1024, quiet=True).schemes["sros2"]
    assert study["pair_orders"] == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize(("degrees", "engine"), [(45, "petsc"), (-45, "petsc"), (30, "batched"), (150, "batched")])
def test_an_oblique_plume(degrees, engine):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    slug = f"exp(-((x - {64 - 20 * c})^2 + (y - {64 - 20 * s})^2)/32)"
    result = run(sharp([128.0] * 2, [128] * 2, [c, s], 40.0, 20, engine, dispersivity=[1.0, 0.1], initial=slug))
    x, u = nodal(result.mean)
    along, across = (x[0] - 64) * c + (x[1] - 64) * s - 20, (x[1] - 64) * c - (x[0] - 64) * s
    exact = np.exp(-(along**2) / 192 - across**2 / 48) / 3
    assert np.linalg.norm(u - exact) < 0.03 * np.linalg.norm(exact)
    assert result.summary["range"]["min"] >= 0


@pytest.mark.parametrize("engine", ENGINES)
def test_a_front_at_peclet_10(engine):
    result = run(sharp([200.0], [200], [1.0], 100.0, 200, engine, {"xmin": sros.Dirichlet(1.0)}, dispersivity=0.1))
    x, u = nodal(result.mean)
    behind, ahead = (x[0] - 100) / 40**0.5, (x[0] + 100) / 40**0.5
    np.testing.assert_allclose(u, (erfc(behind) + np.exp(-(behind**2)) * erfcx(ahead)) / 2, rtol=0, atol=0.02)
    assert result.summary["range"] == {"min": 0, "max": 1}


def test_pure_advection_converges_at_second_order():
    errors = []
    for n in (32, 64):
        hill = "exp(-((x - 0.35)^2 + (y - 0.6)^2)/0.02)"
        x, u = nodal(run(sharp([1.0, 1.0], [n, n], [1.0, -0.5], 0.3, n // 2, initial=hill)).mean)
        errors.append(np.sqrt(np.mean((u - np.exp(-((x[0] - 0.65) ** 2 + (x[1] - 0.45) ** 2) / 0.02)) ** 2)))
    assert np.log2(errors[0] / errors[1]) > 1.9


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("scheme", "advection"), [("sros2", "sharp"), ("sros", "sharp"), ("sros2", "hybrid")])
@pytest.mark.parametrize("mesh", [1, 2, 3, "file"])
@pytest.mark.parametrize("steps", [2, 12])
def test_pure_advection_stays_within_its_data(mesh, scheme, advection, engine, steps):
    spec = case(
        flow={"permeability": sros.LogNormal(length=30.0), "pressure": {"xmin": 20.0, "xmax": 0.0}},
        transport={"advection": advection, "initial": "where(abs(x - 60) < 20, 5, 2)", "porosity": 0.25},
        boundary={"xmin": sros.Dirichlet("where(t < 200, 5, 2)"), "xmax": sros.Dirichlet(3.0)},
        time={"end": 400.0, "steps": steps, "scheme": scheme},
        solver={"engine": engine},
    )
    box = mesh != "file" and {"size": [200.0, 80.0, 20.0][:mesh], "cells": [24, 8, 3][:mesh]}
    summary = run(spec.with_settings({"mesh": box or {"file": ROOT / "sros_dolfinx/examples/obstacle.msh"}})).summary
    assert summary["range"] == {"min": 2, "max": 5}
    assert summary["mass_budget"]["worst_relative_imbalance"] < 1e-7


def test_a_held_outlet_sends_no_wiggles_upstream():
    boundary = {"xmin": sros.Dirichlet(1.0), "xmax": sros.Dirichlet(0.0)}
    spec = sharp([40.0], [40], [1.0], 200.0, 100, boundary=boundary, dispersivity=0.02, reaction="0.01*u")
    x, u = nodal(run(spec).mean)
    np.testing.assert_allclose(u[:-2], np.exp(-0.01 * x[0, :-2]), rtol=0, atol=0.005)


def test_solute_does_not_leak_through_a_thin_wall():
    spec = case(
        [40.0, 10.0],
        [40, 10],
        flow={"permeability": "where(4 < y < 6, 1e-9, 1)", "pressure": {"xmin": 40.0, "xmax": 0.0}},
        transport={"advection": "sharp"},
        boundary={"xmin": {"inflow": "y < 5"}},
        time={"end": 20.0, "steps": 20, "scheme": "sros2"},
    )
    x, u = nodal(run(spec).mean)
    assert u[x[1] < 4.5].max() == pytest.approx(1)
    assert u[x[1] > 5.5].max() < 1e-6


@pytest.mark.parametrize("steps", [10, 80])
def test_an_inlet_with_no_condition_is_stable(steps):
    """In pure advection its clean water stays clean, so the only solute is what the source's water brings."""
    spec = case(
        mesh={"file": ROOT / "sros_dolfinx/examples/obstacle.msh"},
        flow={"permeability": 10.0, "pressure": {"upstream": 2.0, "downstream": 0.0}},
        transport={"porosity": 0.3, "advection": "sharp"},
        boundary={"source": {"inflow": 1.0}},
        time={"end": 100.0, "steps": steps, "scheme": "sros2"},
    )
    summary = run(spec).summary
    delivered = -100 * summary["flow"]["boundary_flux"]["source"]
    assert summary["mass_budget"]["storage"] == pytest.approx(delivered, rel=0.1)
