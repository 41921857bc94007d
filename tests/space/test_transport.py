"""Manufactured solutions, closed forms and the mass budget."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from scipy.special import erfc
from support import case, nodal, problem, run

import sros_dolfinx as sros

SIZES = {1: [1.5], 2: [1.5, 1.0], 3: [1.5, 1.0, 0.75]}
D, Q, K = np.array([0.7, 0.4, 0.9]), np.array([0.5, -0.3, 0.2]), np.array([0.9, -0.7, 0.5])
PHI, R, ALPHA = 0.6, 1.8, 1.3


def manufactured(dimension, kind, **transport):
    """u = (1 + t) exp(k · x), which backward Euler follows exactly in time if the source is taken at t + Δt."""
    d, q, k, dt = D[:dimension], Q[:dimension], K[:dimension], 0.25
    shape = "exp(" + " + ".join(f"{k[i]}*{'xyz'[i]}" for i in range(dimension)) + ")"
    rate = (PHI * d @ k**2 - q @ k) / (PHI * R)
    boundary = {}
    for i in range(dimension):
        for side, sign in (("min", -1), ("max", 1)):
            flux = sign * PHI * d[i] * k[i]
            data = {"dirichlet": 1.0, "flux": flux, "robin": flux + ALPHA}[kind]
            lead = 0 if kind == "dirichlet" else dt / 2  # a load enters with its mean over the step
            value = f"{data}*(1 + t + {lead})*{shape}"
            boundary["xyz"[i] + side] = {kind: [ALPHA, value] if kind == "robin" else value}
    reaction = f"2*u + {shape}*(({rate} - 2)*(1 + t + {dt}) - 1)"
    tables = {"diffusion": d, "porosity": PHI, "retardation": R, "reaction": reaction, "initial": shape} | transport
    spec = case(SIZES[dimension], [2] * dimension, flow={"velocity": q}, transport=tables, boundary=boundary)
    return spec.with_settings({"time.steps": 2}), f"(1 + t)*{shape}"


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("kind", ["dirichlet", "flux", "robin"])
@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_each_boundary_kind_converges_at_second_order(dimension, kind, mass):
    spec, exact = manufactured(dimension, kind, mass=mass)
    study = sros.converge(spec, cells=[8, 16] if dimension == 3 else [16, 32], exact=exact, quiet=True).schemes["sros"]
    assert study["order"] == pytest.approx(2, abs=0.15)
    assert study["error"][-1] < 3e-3 * study["solution_norm"]


@pytest.mark.parametrize(("advection", "order"), [("galerkin", 2), ("hybrid", 2), ("upwind", 1)])
@pytest.mark.parametrize("dimension", [1, 2])
def test_space_order_of_each_advection(advection, order, dimension):
    spec, exact = manufactured(dimension, "robin", advection=advection)
    study = sros.converge(spec, cells=[64, 128], exact=exact, quiet=True).schemes["sros"]
    assert study["order"] == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(
    ("retardation", "decay", "x", "published"),
    [
        (1, 0, [400, 480, 600], [0.824338, 0.540305, 0.127295]),
        (5, 0, [50, 100, 150], [0.917084, 0.548550, 0.141190]),
        (5, 0.002, [20, 50, 100], [0.530903, 0.204798, 0.039305]),
    ],
)
def test_mt3dms_problem_1(retardation, decay, x, published):
    v, d, t, x = 0.24 / retardation, 2.4 / retardation, 2000, np.array(x, dtype=float)
    w = np.sqrt(v * v + 4 * decay * d)
    closed = sum(np.exp((v + s * w) * x / (2 * d)) * erfc((x + s * w * t) / np.sqrt(4 * d * t)) for s in (-1, 1)) / 2
    np.testing.assert_allclose(closed, published, rtol=0, atol=1e-6)
    spec = case(
        [1000.0],
        [1000],
        flow={"velocity": [0.06]},
        transport={"porosity": 0.25, "dispersivity": 10.0, "retardation": retardation, "reaction": f"{decay}*u"},
        boundary={"xmin": sros.Dirichlet(1.0)},
        time={"end": t, "steps": 2000},
        output={"probes": x[:, None]},
    )
    np.testing.assert_allclose(run(spec).probes["mean"][-1], closed, rtol=0, atol=0.005)


def test_a_plume_spreads_by_scheideggers_tensor():
    """Backward Euler moves the centre by v t and grows the covariance by (2 D + Δt v vᵀ) t, exactly."""
    v = np.array([0.24, 0.1]) / 0.4
    tensor = (0.02 * np.eye(2) + 0.08 * np.outer(v, v) / (v @ v)) * np.linalg.norm(v) + 0.003 * np.eye(2)
    transport = {"porosity": 0.4, "dispersivity": [0.1, 0.02], "diffusion": 0.003, "mass": "consistent"}
    transport |= {"advection": "galerkin", "initial": "exp(-((x - 2.5)^2 + (y - 2)^2)/0.1)"}
    spec = case([6.0, 4.5], [60, 45], flow={"velocity": 0.4 * v}, transport=transport, time={"end": 1.0, "steps": 50})
    result = run(spec)
    (x, start), (_, end) = nodal(result.frame(0)["mean"]), nodal(result.mean)
    covariance = [(x[:2] - (x[:2] @ u / u.sum())[:, None]) for u in (start, end)]
    before, after = ((c * u) @ c.T / u.sum() for c, u in zip(covariance, (start, end)))
    np.testing.assert_allclose(x[:2] @ end / end.sum(), np.add([2.5, 2], v), rtol=0, atol=1e-5)
    np.testing.assert_allclose(after - before, 2 * tensor + 0.02 * np.outer(v, v), rtol=0, atol=1e-4)


def test_budget_terms_have_their_closed_forms():
    transport = {"porosity": 0.3, "retardation": 2.0, "diffusion": 0.5, "initial": 2.0, "reaction": 0.7}
    boundary = {"xmin": sros.Dirichlet("2 - 0.7*t"), "ymax": sros.Flux(0.0)}
    spec = case(flow={"velocity": [0.4, 0.0]}, transport=transport, boundary=boundary)
    budget = run(spec).summary["mass_budget"]
    carried = 0.4 * 1.5 * 0.5 * 1.65
    assert (budget["initial"], budget["storage"], budget["reaction"]) == pytest.approx((3.6, -0.63, -0.63))
    assert budget["boundary_inflow"] == pytest.approx({"xmin": carried, "xmax": -carried, "ymin": 0, "ymax": 0})


@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["transport.mass=consistent"],
        ["time.scheme=sers"],
        ["time.scheme=sers", "transport.mass=consistent"],
        ["time.scheme=linear-implicit", "transport.advection=galerkin"],
        ["time.scheme=sros-milstein", "noise.interpretation=stratonovich", "transport.advection=upwind"],
        ["solver.engine=batched"],
        ['flow={velocity=["0.3*x", "0.1 - y"]}'],
        ["flow.permeability.lognormal.per_sample=true"],
    ],
    ids=" ".join,
)
def test_the_budget_closes_to_solver_tolerance(settings):
    spec = case(
        flow={"permeability": sros.LogNormal(length=0.4), "inflow": {"xmin": "0.3*y"}, "pressure": {"xmax": 0.0}},
        transport={"porosity": "0.2 + 0.1*x", "diffusion": 0.1, "dispersivity": [0.2, 0.05], "reaction": "2*u^2"},
        boundary={"xmin": sros.Dirichlet("1 + t*y"), "ymin": sros.Flux("0.2*t + x"), "ymax": sros.Robin("1 + x", 0.3)},
        noise={"amplitude": "0.3*u + 0.1"},
        time={"end": 0.5, "steps": 5},
        ensemble={"samples": 3, "seed": 0},
    )
    budget = run(spec.with_settings(settings)).summary["mass_budget"]
    terms = [budget["reaction"], budget["noise"], budget["divergence"], *budget["boundary_inflow"].values()]
    assert budget["storage"] == pytest.approx(sum(terms), abs=1e-10)
    assert budget["worst_relative_imbalance"] < 1e-10
    assert min(abs(budget["reaction"]), abs(budget["noise"]), budget["boundary_inflow"]["ymin"]) > 1e-4


def test_everywhere_gives_way_and_the_later_condition_wins():
    boundary = {"xmin": sros.Dirichlet(2.0), "low": sros.Dirichlet(3.0), "everywhere": sros.Dirichlet(1.0)}
    spec = case(boundary=boundary).with_settings({"mesh.boundaries.low": "x == 0 and y < 0.7"})
    x, u = nodal(run(spec).mean)
    np.testing.assert_array_equal(u[x[0] < 1e-9], [3, 3, 3, 2, 2])
    np.testing.assert_array_equal(u[x[0] > 2 - 1e-9], 1)


def test_dolfinx_meshes_tags_functions_and_ufl_are_taken():
    grid = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1.5]], [8, 5])
    left = mesh.locate_entities_boundary(grid, 1, lambda x: np.isclose(x[0], 0))
    cells = np.arange(80, dtype=np.int32)
    centres = mesh.compute_midpoints(grid, 2, cells)
    start = fem.Function(fem.functionspace(grid, ("Lagrange", 1)))
    start.interpolate(lambda x: x[0] * x[1])
    x = ufl.SpatialCoordinate(grid)
    tags = {
        "facet_tags": mesh.meshtags(grid, 1, left, 7),
        "cell_tags": mesh.meshtags(grid, 2, cells, 1 + (centres[:, 0] > 1).astype(np.int32)),
    }
    native = case(
        mesh=sros.Mesh(dolfinx=grid, boundaries={"inlet": 7}, **tags),
        flow=sros.Flow(permeability=sros.Regions(regions={1: 2.0, 2: 0.5}), pressure={"inlet": 1.0, "xmax": 0.0}),
        transport=sros.Transport(
            diffusion=ufl.as_matrix([[0.1 + x[0], 0], [0, 0.2]]), porosity=lambda p: 0.2 + 0.1 * p[1], initial=start
        ),
        boundary={7: sros.Dirichlet(lambda p, t: 1 + t * p[1]), "ymax": sros.Flux(fem.Constant(grid, 0.3))},
    )
    text = case(
        cells=[8, 5],
        flow={"permeability": "2 if x < 1 else 0.5", "pressure": {"xmin": 1.0, "xmax": 0.0}},
        transport={"diffusion": ["0.1 + x", 0.2], "porosity": "0.2 + 0.1*y", "initial": "x*y"},
        boundary={"xmin": {"dirichlet": "1 + t*y"}, "ymax": {"flux": 0.3}},
    )
    result = run(native)
    assert result.mean.function_space.mesh is grid
    np.testing.assert_allclose(nodal(result.mean)[1], nodal(run(text).mean)[1], rtol=0, atol=1e-10)


def test_an_initial_value_on_cells_keeps_its_mass():
    spec = case(transport={"initial": {"regions": {"spill": 4.0, "everywhere": 0.0}}})
    built = problem(spec.with_settings({"mesh.regions.spill": "x < 1 and y > 0.75"}))
    assert built.operators.rule.weights @ built.initial(0) == pytest.approx(4 * 0.75)


def test_check_reports_the_cell_numbers():
    spec = case([3.0], [30], flow={"velocity": 0.2}, transport={"porosity": 0.5, "diffusion": 0.1, "reaction": "7*u"})
    facts = sros.check(spec, quiet=True)
    assert [facts[key] for key in ("nodes", "peclet", "courant", "stiffness")] == pytest.approx([31, 0.4, 2.0, 3.5])
