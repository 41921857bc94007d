"""An approximate inverse of a positive definite matrix, set up once and applied many times.

Samples differ in the values of the matrix, and seldom in its pattern. So a factorisation that is no longer needed
passes its ordering and its memory to the next matrix with that pattern. No value passes with them.
"""

import weakref

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...runtime.arrays import Array, Indices, Sparse
from ..domain import Domain
from ..forms import as_petsc

_OPTIONS = {"pc_factor_zeropivot": 1e-300, "pc_gamg_threshold": 0.02}
_PURPOSE = "system of the free nodes"


class Inverse:
    """That of `matrix` plus a diagonal `leakage`, among the `free` nodes.

    It is a Cholesky factorisation if `direct`, and otherwise conjugate gradients with algebraic multigrid.
    """

    def __init__(self, domain: Domain, matrix: Sparse, leakage: Array, free: Indices, direct: bool) -> None:
        inputs = np.packbits(matrix.data != 0).tobytes(), free.tobytes()
        system = domain.kept(_PURPOSE, inputs, lambda: _System(matrix, free))
        self._solver = solver = system.spare.pop() if direct and system.spare else _Solver(system.pattern, direct)
        values = matrix.data.take(system.entries)
        values[system.diagonal] += leakage[free]
        self._unit = 1 / values.max()  # permeabilities in m² would fall below PETSc's absolute thresholds
        if solver.set_up(values * self._unit) and direct:
            weakref.finalize(self, system.take_back, solver).atexit = False

    def __call__(self, load: Array) -> Array:
        """The solution, as far as the method gets. It is not finite if the method breaks down."""
        return self._solver.solve(load * self._unit)


def forget_systems(domain: Domain) -> None:
    """Free what is kept for the next matrix."""
    domain.forget(_PURPOSE)


class _System:
    """The diagonal and the non-zero entries of a matrix among some nodes.

    Attributes:
        entries: The place of each in the whole matrix.
        diagonal: The places of the diagonal among them.
        spare: A factorisation with this pattern that is not in use, if there is one.
    """

    def __init__(self, matrix: Sparse, nodes: Indices) -> None:
        rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
        number = np.full(matrix.shape[0], -1, dtype=np.int32)
        number[nodes] = np.arange(len(nodes))
        rows, columns = number[rows], number[matrix.indices]
        self.entries = np.flatnonzero((rows >= 0) & (columns >= 0) & ((matrix.data != 0) | (rows == columns)))
        rows, columns = rows[self.entries], columns[self.entries]
        self.diagonal = np.flatnonzero(rows == columns)
        starts = rows.searchsorted(np.arange(len(nodes) + 1)).astype(np.int32)
        self.pattern = sp.csr_array((np.ones(len(rows), dtype=bool), columns, starts), (len(nodes), len(nodes)))
        self.spare: list[_Solver] = []

    def take_back(self, solver: "_Solver") -> None:
        self.spare = [solver]


class _Solver:
    """PETSc's solver for the matrices of one pattern."""

    def __init__(self, pattern: Sparse, direct: bool) -> None:
        self._values = np.zeros(pattern.nnz)
        self._operator = operator = as_petsc(pattern, self._values)
        self._ksp = ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._solution, self._load = operator.createVecs()
        weakref.finalize(self, _destroy, ksp, operator, self._solution, self._load).atexit = False
        ksp.setOptionsPrefix("sros_darcy_")
        ksp.setOperators(operator)
        ksp.setType("preonly" if direct else "cg")
        ksp.setTolerances(rtol=1e-7, atol=1e-300, max_it=200)
        ksp.pc.setType("cholesky" if direct else "gamg")
        if direct:
            ksp.pc.setFactorOrdering("nd")
        options = PETSc.Options("sros_darcy_")
        try:
            for name, value in _OPTIONS.items():
                options[name] = value
            ksp.setFromOptions()
        finally:
            for name in _OPTIONS:
                del options[name]

    def set_up(self, values: Array) -> bool:
        """Take the entries of a matrix, and tell whether its factorisation succeeded."""
        self._values[:] = values
        self._operator.stateIncrease()
        self._operator.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp.setUp()
        return not self._ksp.pc.getFailedReason()

    def solve(self, load: Array) -> Array:
        self._load.array[:] = load
        self._ksp.solve(self._load, self._solution)
        return np.array(self._solution.array_r)


def _destroy(*objects: PETSc.Object) -> None:
    for one in objects:
        one.destroy()
