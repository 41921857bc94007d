"""PETSc's conjugate gradients with algebraic multigrid, for a matrix that is too costly to factor."""

import weakref

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Array, Sparse
from ..forms import as_petsc

_OPTIONS = {"pc_factor_zeropivot": 1e-300, "pc_gamg_threshold": 0.02}


class Multigrid:
    """An approximate inverse of a positive definite matrix."""

    def __init__(self, matrix: Sparse) -> None:
        self._unit = 1 / matrix.diagonal().max()  # permeabilities in m² would fall below PETSc's absolute thresholds
        matrix.sort_indices()
        operator = as_petsc(matrix, matrix.data * self._unit)
        operator.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp = ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._solution, self._load = operator.createVecs()
        weakref.finalize(self, _destroy, ksp, operator, self._solution, self._load).atexit = False
        ksp.setOptionsPrefix("sros_darcy_")
        ksp.setOperators(operator)
        ksp.setType("cg")
        ksp.setTolerances(rtol=1e-7, atol=1e-300, max_it=200)
        ksp.pc.setType("gamg")
        options = PETSc.Options("sros_darcy_")
        try:
            for name, value in _OPTIONS.items():
                options[name] = value
            ksp.setFromOptions()
            ksp.setUp()
        finally:
            for name in _OPTIONS:
                del options[name]

    def __call__(self, load: Array) -> Array:
        """The solution, as far as the method gets. It is not finite if the method breaks down."""
        self._load.array[:] = load * self._unit
        self._ksp.solve(self._load, self._solution)
        return np.array(self._solution.array_r)


def _destroy(*objects: PETSc.Object) -> None:
    for one in objects:
        one.destroy()
