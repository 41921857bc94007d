"""One step of each scheme against dense linear algebra written from the formulas."""

import numpy as np
import pytest
import scipy.linalg
from support import case, nodal, paper, problem, run

import sros_dolfinx as sros
from sros_dolfinx.noise.paths import increments
from sros_dolfinx.schemes.krylov import MAX_DIMENSION, PhiAction

D, Q, PHI, R, DT = np.diag([0.3, 0.07]), np.array([0.4, -0.2]), 0.4, 1.7, 0.2


def dense_operators(points, cells, lumped):
    """K, and the quadrature's interpolation matrix and weights, by the textbook element formulas."""
    n = len(points)
    stiffness, rows, weights = np.zeros((n, n)), [], []
    for cell in cells:
        corners = np.column_stack([np.ones(3), points[cell]])
        area, grads = abs(np.linalg.det(corners)) / 2, np.linalg.inv(corners)[1:].T
        stiffness[np.ix_(cell, cell)] += area * (PHI * grads @ D @ grads.T + np.tile(grads @ Q, (3, 1)) / 3)
        for barycentric in np.eye(3) if lumped else 1 / 6 + np.eye(3) / 2:
            rows.append(np.bincount(cell, barycentric, n))
            weights.append(PHI * R * area / 3)
    return stiffness, np.array(rows), np.array(weights)


@pytest.mark.parametrize(
    ("scheme", "mass", "engine"),
    [(s, m, "petsc") for s in ("sros", "linear-implicit", "sers", "sros-milstein") for m in ("lumped", "consistent")]
    + [(s, "lumped", "batched") for s in ("sros", "linear-implicit", "sros-milstein")],
)
def test_one_step_is_the_formula(scheme, mass, engine):
    transport = {"diffusion": D, "porosity": PHI, "retardation": R, "reaction": "3*u^2 + x*u", "mass": mass}
    spec = case(
        flow={"velocity": Q},
        transport=transport | {"advection": "galerkin", "initial": "0.8 + 0.3*sin(2*x + y) * x"},
        boundary={"xmin": sros.Dirichlet(0.8)},
        noise={"amplitude": "0.5*u^2", "covariance": "uniform"},
        time={"end": DT, "steps": 1, "scheme": scheme},
        solver={"rtol": 1e-13, "engine": engine},
    )
    domain = problem(spec).domain
    x, y = domain.points.T
    K, at, w = dense_operators(domain.points, domain.cells, mass == "lumped")
    u, dw = 0.8 + 0.3 * np.sin(2 * x + y) * x, next(increments(0, 0, 1, DT, 1))[0]
    v = at @ u
    f, slope, noise = 3 * v**2 + at @ x * v, 6 * v + at @ x, 0.5 * v**2 * dw
    if scheme == "sros-milstein":
        noise += 0.25 * v**3 * (dw**2 - DT)
    if scheme == "linear-implicit":
        slope = 0 * slope
    M, J = at.T @ (w[:, None] * at), at.T @ ((w * slope)[:, None] * at)
    free, expected = x > 0, u.copy()
    block = np.ix_(free, free)
    force, kick = (J @ u - at.T @ (w * f) - (K + J) @ (u * ~free))[free], (at.T @ (w * noise))[free]
    if scheme == "sers":
        A, G, N = (np.linalg.solve(M[block], term) for term in ((K + J)[block], force, kick))
        decay = scipy.linalg.expm(-DT * A)
        expected[free] = decay @ (u[free] + N) + np.linalg.solve(A, G - decay @ G)
    else:
        expected[free] = np.linalg.solve((M + DT * (K + J))[block], M[block] @ u[free] + DT * force + kick)
    np.testing.assert_allclose(nodal(run(spec).mean)[1], expected, rtol=0, atol=1e-11)


def test_krylov_action_with_substeps_matches_a_dense_exponential():
    n = 200
    A = 4e3 * (2 * np.eye(n) - 1.2 * np.eye(n, k=-1) - 0.8 * np.eye(n, k=1)) + np.diag(np.linspace(0.5, 30, n))
    r = np.random.default_rng(0).standard_normal(n)
    change, mean, products = PhiAction(n, 1e-10)(A.__matmul__, r, 0.3, 0.0)
    exact = np.linalg.solve(A, r - scipy.linalg.expm(-0.3 * A) @ r)
    assert products > MAX_DIMENSION
    assert np.linalg.norm(change - exact) < 1e-9 * np.linalg.norm(exact)
    assert np.linalg.norm(mean - np.linalg.solve(A, r - exact / 0.3)) < 1e-9 * np.linalg.norm(exact)


def linear_test_equation(scheme, a, c, dt, steps):
    """y' = a y + c y of the paper's section 2.3, with a < 0 from diffusion on the one free node."""
    spec = case(
        size=[2.0],
        cells=[2],
        transport={"diffusion": -a / 2, "reaction": f"{-c}*u", "initial": 1.0, "nonnegative": False},
        boundary={"everywhere": sros.Dirichlet(0.0)},
        time={"end": dt * steps, "steps": steps, "scheme": scheme},
    )
    return nodal(run(spec).mean)[1][1]


@pytest.mark.parametrize("dt", [0.01, 0.3])
def test_amplification_factors(dt):
    a, c = -1.5, -40.0
    factors = {"sros": 1 / (1 - (a + c) * dt), "linear-implicit": (1 + c * dt) / (1 - a * dt)}
    for scheme, factor in (factors | {"sers": np.exp((a + c) * dt)}).items():
        assert linear_test_equation(scheme, a, c, dt, 1) == pytest.approx(factor, rel=1e-9)


def test_linear_implicit_euler_is_stable_only_below_its_limit():
    a, c = -1.5, -40.0
    limit = 2 / (a - c)
    assert abs(linear_test_equation("linear-implicit", a, c, 0.98 * limit, 100)) < 0.1
    assert abs(linear_test_equation("linear-implicit", a, c, 1.02 * limit, 100)) > 10
    assert 0 <= linear_test_equation("sros", a, c, 100 * limit, 3) < 1e-6


def test_callables_give_what_expressions_give():
    expected = nodal(run(paper("ensemble.samples=2")).mean)[1]
    spec = paper("ensemble.samples=2").with_settings(
        {"transport.reaction": lambda u: 10 * u / (1 + u), "noise.amplitude": lambda x, t, u: u}
    )
    np.testing.assert_allclose(nodal(run(spec).mean)[1], expected, rtol=0, atol=1e-8)
    exact = spec.with_settings({"transport.reaction_derivative": lambda u: 10 / (1 + u) ** 2})
    np.testing.assert_allclose(nodal(run(exact).mean)[1], expected, rtol=0, atol=1e-12)


def test_a_users_scheme_plugs_in():
    class HalfJacobian(sros.Scheme):
        def step(self, t, u, dw):
            f, jacobian = self.system.reaction_and_jacobian(t, u)
            return self.system.solve(t, u, f, self.system.noise(t, u, dw), jacobian / 2)

    spec = case(transport={"reaction": "3*u", "initial": 2.0}, time={"end": 0.5, "steps": 1, "scheme": HalfJacobian})
    np.testing.assert_allclose(run(spec).mean.x.array, 2 * (1 - 0.75) / (1 + 0.75))
    study = sros.converge(spec, steps=[8, 16, 32], exact="2*exp(-3*t)", quiet=True)
    assert study.schemes["HalfJacobian"]["order"] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    "options", [{"ksp_type": "preonly", "pc_type": "lu"}, {"ksp_type": "gmres", "pc_type": "jacobi"}]
)
def test_petsc_options_change_the_solver_and_not_the_answer(options):
    spec = paper("ensemble.samples=2", "solver.rtol=1e-11")
    plain, changed = run(spec), run(spec.with_settings({"solver.petsc_options": options}))
    assert changed.summary["solver"]["iterations"] != plain.summary["solver"]["iterations"]
    np.testing.assert_allclose(changed.mean.x.array, plain.mean.x.array, rtol=0, atol=1e-9)


@pytest.mark.parametrize("options", [{"pc_type": "none", "ksp_max_it": 1}, {"ksp_type": "preonly"}])
def test_a_failed_solve_is_retried_to_the_right_answer(options):
    spec = paper("ensemble.samples=2", "solver.rtol=1e-11")
    starved = run(spec.with_settings({"solver.petsc_options": options}))
    assert starved.summary["solver"]["retries"] == 16
    np.testing.assert_allclose(starved.mean.x.array, run(spec).mean.x.array, rtol=0, atol=1e-9)


def test_a_singular_step_fails_its_sample():
    with pytest.raises(sros.SimulationError, match="singular"):
        run(case(transport={"reaction": "-2*u + 1", "initial": 1.0}))


def test_a_step_that_turns_growth_round_is_flagged():
    assert "grows u too fast" in run(case(transport={"reaction": "-5*u", "initial": 1.0})).summary["warnings"][0]


@pytest.mark.parametrize("engine", ["petsc", "batched"])
@pytest.mark.parametrize("rate", [10, 1e3, 1e5])
def test_iterations_stay_bounded_as_the_reaction_stiffens(engine, rate):
    spec = paper("mesh.cells=[48,32]", "ensemble.samples=2", f"solver.engine={engine}", "time.steps=32")
    work = run(spec.with_settings({"transport.reaction": f"{rate}*u*(y > 0.7)", "transport.initial": 0.5}))
    assert work.summary["solver"]["max_iterations"] <= 8
    assert work.summary["solver"]["retries"] == 0


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "gmres", "pc_factor_levels": 1},
        {"ksp_diagonal_scale": True},
        {"ksp_rtol": 0.1, "ksp_norm_type": "unpreconditioned"},
        {"ksp_convergence_test": "skip", "ksp_max_it": 1},
        {"pc_type": "bjacobi", "sub_pc_type": "sor"},
    ],
    ids=str,
)
def test_valid_petsc_options_get_no_warning_and_keep_the_answer(options):
    spec = paper("ensemble.samples=2", "noise.amplitude=0.3*u", "boundary.xmin.dirichlet=2")
    changed = run(spec.with_settings({"solver.petsc_options": options}))
    np.testing.assert_allclose(changed.mean.x.array, run(spec).mean.x.array, rtol=0, atol=1e-7)
    assert changed.summary["warnings"] == []


def test_a_misspelt_petsc_option_is_named():
    summary = run(paper("ensemble.samples=2", "solver.petsc_options.ksp_typo=gmres")).summary
    assert "did not use ksp_typo" in summary["warnings"][0]


@pytest.mark.parametrize(("scheme", "engine"), [("sros", "petsc"), ("sros2", "batched"), ("sers", "petsc")])
def test_a_small_change_on_a_large_background_is_not_lost(scheme, engine):
    tables = {"time": {"end": 0.05, "steps": 400, "scheme": scheme}, "solver": {"engine": engine}}
    on_nothing, on_much = (
        run(case([1.0], [16], transport={"diffusion": 1.0, "initial": f"{level} + cos(pi*x)"}, **tables))
        for level in (0, 3.5e6)
    )
    assert on_nothing.mean.x.array.max() == pytest.approx(np.exp(-0.05 * np.pi**2), rel=0.02)
    np.testing.assert_allclose(on_much.mean.x.array - 3.5e6, on_nothing.mean.x.array, rtol=0, atol=1e-5)


@pytest.mark.parametrize(("scheme", "engine"), [("sros", "petsc"), ("sros2", "petsc"), ("sros2", "batched")])
@pytest.mark.parametrize(
    ("pulse", "mass"),
    [("101 <= t < 104", 3), ("t <= 10", 10), ("95 < t <= 120", 25), ("exp(-(t - 113)^2)", np.pi**0.5)],
)
def test_a_pulse_written_as_a_reaction_delivers_its_mass(pulse, mass, scheme, engine):
    tables = {"time": {"end": 200.0, "steps": 20, "scheme": scheme}, "solver": {"engine": engine}}
    result = run(case([1.0], [2], transport={"reaction": f"-({pulse})"}, **tables))
    np.testing.assert_allclose(result.mean.x.array, mass, rtol=1e-4)


@pytest.mark.parametrize("engine", ["petsc", "batched"])
def test_a_burst_of_noise_within_a_step_has_its_variance(engine):
    tables = {"time": {"end": 20.0, "steps": 2}, "solver": {"engine": engine}}
    result = run(case([1.0], [2], noise={"amplitude": "0.1*(11 < t < 14)", "covariance": "uniform"}, **tables))
    second = list(increments(0, 0, 1, 20.0, 2))[1][0]
    np.testing.assert_allclose(result.mean.x.array, 0.1 * np.sqrt(3 / 10) * second)
