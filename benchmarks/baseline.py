"""The script that a DOLFINx user would write: the SROS step as a UFL form, and `LinearProblem.solve()` each step.

It borrows the package's mesh, Darcy velocity and fast noise, so that only the time loop differs.
"""

import time

import numpy as np
import ufl

import sros_dolfinx as sros
from sros_dolfinx.ensemble.moments import Moments
from sros_dolfinx.noise.paths import increments
from sros_dolfinx.noise.wiener import make_covariance
from sros_dolfinx.runtime.arrays import Array
from sros_dolfinx.space.discretisation import Discretisation


def baseline(problem: Discretisation, case: sros.Case) -> tuple[float, Array]:
    """The seconds that the samples of the paper's multiplicative problem take, and their final mean."""
    from dolfinx import fem
    from dolfinx.fem.petsc import LinearProblem

    domain, steps, dt = problem.domain, case.time.steps, case.time.end / case.time.steps
    assert problem.operators.flow
    space, covariance = domain.space, make_covariance(case, domain)
    q = fem.Function(fem.functionspace(domain.mesh, ("DG", 0, (domain.dimension,))))
    q.x.array[:] = problem.operators.flow.velocity.ravel()
    old, dw = fem.Function(space), fem.Function(space)
    u, v, dx = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.dx(degree=2)
    diffusion, step = fem.Constant(domain.mesh, np.diag(case.transport.diffusion)), fem.Constant(domain.mesh, dt)
    f, slope = 10 * old / (1 + old), 10 / (1 + old) ** 2
    transport = ufl.inner(diffusion * ufl.grad(u), ufl.grad(v)) + ufl.dot(q, ufl.grad(u)) * v
    inlet = domain.dofs[domain.boundaries["xmin"].nodes].astype(np.int32)
    solver = LinearProblem(
        (u * v + step * (transport + slope * u * v)) * dx,
        (old + step * (slope * old - f) + old * dw) * v * dx,
        bcs=[fem.dirichletbc(1.0, np.sort(inlet), space)],
        petsc_options_prefix="baseline_",
        petsc_options={"ksp_type": "bcgs", "pc_type": "ilu", "ksp_rtol": 1e-8, "ksp_error_if_not_converged": True},
    )
    every = steps // min(steps, case.output.frames)
    frames = np.empty((steps // every, domain.size))
    moments = Moments.empty(frames.shape)

    start = time.perf_counter()
    for sample in range(case.ensemble.samples):
        old.x.array[:] = 0
        old.x.array[inlet] = 1
        path = increments(case.ensemble.seed, sample, covariance.size, case.time.end, steps)
        for index, noise in enumerate(map(covariance, path)):
            dw.x.array[domain.dofs] = noise
            old.x.array[:] = solver.solve().x.array
            if (index + 1) % every == 0:
                frames[index // every] = old.x.array
        moments.add(frames)
    return time.perf_counter() - start, moments.mean[-1]
