"""The matrices and the Darcy solve, against DOLFINx's assembly and SciPy's solver."""

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI
from scipy.sparse.linalg import spsolve
from support import case, problem

import sros_dolfinx as sros
from sros_dolfinx.space.domain import Domain
from sros_dolfinx.space.flow import aquifer
from sros_dolfinx.space.flow.cholesky import Cholesky, Fronts
from sros_dolfinx.space.flow.incomplete import Incomplete, Triangle
from sros_dolfinx.space.forms import Forms
from sros_dolfinx.space.jit import compiled

FIELD = sros.LogNormal(length=0.3, log_variance=2.0, per_sample=True)
ENDS = {"xmin": 3.0, "xmax": 1.0}


def unit_box(dimension, jitter):
    """Its inner nodes are moved by up to this share of a cell."""
    cells = [(60,), (23, 17), (7, 6, 5)][dimension - 1]
    create = (dolfinx.mesh.create_unit_interval, dolfinx.mesh.create_unit_square, dolfinx.mesh.create_unit_cube)
    mesh = create[dimension - 1](MPI.COMM_SELF, *cells)
    x = mesh.geometry.x[:, :dimension]
    x += (np.abs(x - 0.5) < 0.499) * np.random.default_rng(0).uniform(-jitter, jitter, x.shape) / cells
    return mesh


def assembled(domain, tensor, velocity=0.0, density=0.0):
    """DOLFINx's matrix of ∫ (tensor grad u) · grad v + (velocity · grad u) v + density u v, in the order of nodes."""
    u, v, size = ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space), domain.dimension
    k, q, c = (fem.Function(fem.functionspace(domain.mesh, ("DG", 0, shape))) for shape in ((size, size), (size,), ()))
    for function, values in ((k, tensor), (q, velocity), (c, density)):
        function.x.array[:] = np.ravel(values)
    form = (ufl.dot(k * ufl.grad(u), ufl.grad(v)) + ufl.dot(q, ufl.grad(u)) * v + c * u * v) * ufl.dx
    return fem.assemble_matrix(compiled(fem.form, form)).to_scipy()[domain.dofs][:, domain.dofs]


def random_tensors(rng, domain):
    roots = rng.normal(size=(len(domain.cells), domain.dimension, domain.dimension))
    return roots @ roots.mT + 0.1 * np.eye(domain.dimension)


@pytest.mark.parametrize("dimension", [2, 3])
def test_each_form_has_the_entries_that_dolfinx_assembles(dimension):
    domain, rng = Domain(unit_box(dimension, 0.2)), np.random.default_rng(1)
    forms, tensor = Forms(domain), random_tensors(rng, domain)
    weight, velocity = rng.uniform(1, 2, len(domain.cells)), rng.normal(size=(len(domain.cells), dimension))
    sums, differences = forms.advection(weight, velocity)
    ours = forms.edges.matrix(forms.diffusion(weight, tensor) + sums / 2, differences / 2)
    assert abs(ours - assembled(domain, weight[:, None, None] * tensor, weight[:, None] * velocity)).max() < 1e-12
    mass = assembled(domain, 0.0, density=weight)
    np.testing.assert_allclose(forms.mass(weight), np.ravel(mass[forms.edges.starts, forms.edges.ends]), rtol=1e-12)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("jitter", [0.0, 0.2])
def test_one_call_solves_the_system(dimension, jitter):
    """The iteration around these solvers would hide an error in them."""
    domain, rng = Domain(unit_box(dimension, jitter)), np.random.default_rng(2)
    forms, count = Forms(domain), len(domain.cells)
    tensor = random_tensors(rng, domain) if jitter else rng.lognormal(size=(count, 1, 1)) * np.eye(dimension)
    couplings, linked = np.zeros(len(forms.edges)), np.zeros(len(forms.edges), dtype=bool)
    forms.over_cells("conduct", np.ones(count), tensor, couplings, linked)
    along_an_axis = (np.abs(domain.points[forms.edges.starts] - domain.points[forms.edges.ends]) > 1e-9).sum(
        axis=1
    ) == 1
    assert (linked == (along_an_axis | bool(jitter))).all()
    free = np.flatnonzero(rng.random(domain.size) > 0.1)
    leakage, x = rng.random(domain.size) * (rng.random(domain.size) < 0.2), rng.normal(size=len(free))
    load = forms.edges.matrix(couplings)[free][:, free] @ x + leakage[free] * x
    inverse = Cholesky(Fronts(forms, linked, free), couplings, leakage)
    np.testing.assert_allclose(inverse(load), x, rtol=0, atol=1e-11)
    iterative = Incomplete(Triangle(forms, linked, free), couplings, leakage)
    np.testing.assert_allclose(iterative(load, 1e-14), x, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("dimension", "jitter", "direct"), [(2, 0, True), (2, 0.2, True), (3, 0, False), (3, 0.2, True)]
)
def test_a_later_sample_has_the_pressure_of_an_independent_solve(monkeypatch, dimension, jitter, direct):
    monkeypatch.setattr(aquifer, "_MOST_FILL", 1e9 * direct)
    spec = case(mesh=unit_box(dimension, jitter), flow={"permeability": FIELD, "pressure": ENDS})
    built = problem(spec)
    flow, x = built.realisation(3).operators[0].flow, built.domain.x[0]
    matrix, free = assembled(built.domain, flow.permeability), np.abs(x - 0.5) < 0.499
    expected = np.where(free, 0.0, 3 - 2 * x)
    expected[free] = spsolve(matrix[free][:, free], -(matrix @ expected)[free])
    np.testing.assert_allclose(flow.pressure, expected, rtol=0, atol=1e-11)
    assert flow.boundary_flux(built.domain)["xmin"] == pytest.approx(-(matrix @ expected)[x < 1e-9].sum(), rel=1e-10)


@pytest.mark.parametrize("cells", [[12, 9], [5, 4, 3]])
@pytest.mark.parametrize("advection", ["hybrid", "sharp"])
def test_a_sample_does_not_depend_on_those_before_or_after_it(cells, advection):
    spec = case(
        [1.0] * len(cells),
        cells,
        parameters={"phi": {"uniform": [0.2, 0.3]}, "head": {"uniform": [2.0, 3.0]}},
        flow={"permeability": FIELD, "pressure": {"xmin": "head", "xmax": 1.0}},
        transport={"advection": advection, "dispersivity": [0.1, 0.01], "porosity": "phi", "initial": "x"},
        boundary={"xmin": {"inflow": 1.0}, "ymin": {"dirichlet": 0.5}},
    )

    def bits(sample):
        own = sample.operators[0]
        matrices = own.stiffness, own.mass, own.flow.outflow, own.conditions.leaving
        arrays = sample.state, own.flow.pressure, own.flow.velocity, *(matrix.toarray() for matrix in matrices)
        return [array.tobytes() for array in arrays]

    built = problem(spec)
    samples = [built.realisation(number) for number in (7, 2, 5, 1)]
    assert bits(samples[2]) == bits(problem(spec).realisation(5))
    assert all(one != other for one, other in zip(bits(samples[2])[1:], bits(samples[3])[1:]))


@pytest.mark.parametrize("drawn", ["head", "k", "phi"])
def test_a_sample_is_the_case_with_its_draw_written_in(drawn):
    """What a draw does not change is shared: the permeability, and an initial value that needs no porosity."""
    spec = case(
        parameters={"head": 2.0, "k": 1.0, "phi": 0.3} | {drawn: {"uniform": [0.2, 0.4]}},
        flow={"permeability": "1 + k*x*y", "pressure": {"xmin": "head", "xmax": 0.0}},
        transport={"porosity": "where(x < 1, phi, 0.1)", "initial": {"regions": {"everywhere": "x"}}},
    )
    built = problem(spec)
    sample, written = built.realisation(2), problem(spec.with_settings({f"parameters.{drawn}": spec.draws(2)[drawn]}))
    assert (sample.state == written.first.state).all()
    assert (sample.operators[0].stiffness != written.operators.stiffness).nnz == 0
    assert (sample.operators[0].flow.permeability is built.operators.flow.permeability) == (drawn != "k")
