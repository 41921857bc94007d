"""The linear solve of a step, by a PETSc KSP that lives as long as the step size does."""

import itertools

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...model.controls import Solver
from ...runtime.arrays import Array
from ...runtime.errors import bad, notice
from ...schemes.failure import StepFailure
from ...space.forms import as_petsc
from ...space.operators import Operators, row_scale
from ...space.quadrature import GaussRule
from ..layout import Layout

MAX_ITERATIONS = 500
_prefixes = itertools.count()


class LinearSolver:
    """Solves (M + Δt K + Δt M J) x = b by BiCGStab.

    The ILU(0) of M + Δt K serves all samples. When 1 + Δt J moves by more than a factor of 2, anywhere, from
    what was factored, the sample gets an ILU of its own from the full matrix. `restart` forgets that one, so
    no result depends on which samples a rank ran before.

    Attributes:
        retries: The solves since `restart` that needed a fresh ILU or a direct solver.
    """

    def __init__(self, operators: Operators, dt: float, layout: Layout, settings: Solver) -> None:
        self._settings, self._nodes, self._rows = settings, layout.nodes, layout.rows
        base = layout.matrix(operators, dt)
        size, scale = base.shape[0], row_scale(operators)
        rows = np.repeat(np.arange(size), np.diff(base.indptr))
        self._base, self._values = base.data, base.data.copy()
        self._map = None
        if isinstance(operators.rule, GaussRule):
            scale[operators.conditions.fixed] = 0.0
            places = sp.csr_array((np.arange(base.nnz), (layout.nodes[rows], layout.nodes[base.indices])), base.shape)
            self._map = operators.rule.mass_map(places, scale)
        self._diagonal = np.flatnonzero(base.indices == rows)[layout.rows]
        self._base_diagonal = self._base[self._diagonal]
        self._fixed_diagonal = self._diagonal[operators.conditions.fixed]
        self._fixed_matrix, self._matrix = as_petsc(base, self._base), as_petsc(base, self._values)
        self._x, self._b = np.zeros(size), np.zeros(size)
        self._vectors = [PETSc.Vec().createWithArray(array, comm=PETSc.COMM_SELF) for array in (self._b, self._x)]
        self._prefix = f"sros{next(_prefixes)}_"
        self._options = {name.lstrip("-"): value for name, value in settings.petsc_options.items()}
        for name, value in self._options.items():
            PETSc.Options(self._prefix)[name] = value
        self._own: PETSc.KSP | None = None
        self._shared: PETSc.KSP | None = None
        self._written = False
        self.restart()
        try:
            self._shared = self._make(self._fixed_matrix)
            self._shared.setUp()
        except PETSc.Error as error:
            self.destroy()
            lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line]
            raise bad(
                "solver.petsc_options", settings.petsc_options, f"PETSc refuses them. {' '.join(lines)}"
            ) from None
        for name in self._options:
            if not PETSc.Options(self._prefix).used(name):
                notice(f"solver.petsc_options: PETSc did not use {name}. Check its spelling.")
        self._direct = self._shared.getType() == "preonly"  # then a stale factor would be a wrong answer

    def _make(self, factored: PETSc.Mat, direct: bool = False) -> PETSc.KSP:
        ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        ksp.setOperators(self._matrix, factored)
        ksp.setType("bcgs")
        ksp.pc.setType("lu" if direct else "ilu")
        ksp.setTolerances(rtol=self._settings.rtol, atol=1e-140, divtol=1e30, max_it=MAX_ITERATIONS)
        if direct and PETSc.Sys.hasExternalPackage("mumps"):
            ksp.pc.setFactorSolverType("mumps")  # it pivots, which an indefinite step needs
        if not direct:
            ksp.setOptionsPrefix(self._prefix)
            ksp.setFromOptions()
        ksp.setInitialGuessNonzero(not direct and ksp.getType() != "preonly")
        ksp.pc.setReusePreconditioner(True)
        return ksp

    def restart(self) -> None:
        """Begin a new sample."""
        self._forget()
        self.retries = 0

    def _forget(self) -> None:
        if self._own is not None:
            self._own.destroy()
        self._own = None
        self._factored: Array | None = None

    def solve(self, b: Array, guess: Array, shift: Array | None, retry: bool = False) -> tuple[Array, int]:
        """The solution and the number of iterations.

        Args:
            b: The right-hand side, times `row_scale`.
            guess: The start.
            shift: Δt J at the quadrature points.
            retry: Begin at the fresh ILU.
        """
        self._write(shift)
        b.take(self._nodes, out=self._b, mode="clip")  # the default mode copies twice
        fresh = retry or (shift is not None and self._stale(shift))
        done, iterations = self._attempt(self._refreshed(shift) if fresh else self._own or self._shared, guess)
        self.retries += retry or not done
        if not done and not fresh:
            self._forget()
            done, more = self._attempt(self._refreshed(shift), guess)
            iterations += more
        if not done:
            self._forget()
            ksp = self._make(self._matrix, direct=True)
            done = self._attempt(ksp, guess)[0] and self._residual_is_small()
            ksp.destroy()
        if not done:
            raise StepFailure("the step's matrix is singular: BiCGStab and a direct solve both failed")
        return self._x.take(self._rows, mode="clip"), iterations

    def _write(self, shift: Array | None) -> None:
        """Put Δt J into the array that PETSc's matrix stands on."""
        if shift is None:
            if self._written:
                self._values[:] = self._base
        elif self._map is None:
            self._values[self._diagonal] = self._base_diagonal + shift
            self._values[self._fixed_diagonal] = 1.0
        else:
            np.add(self._base, self._map @ shift, out=self._values)
        self._written = shift is not None
        self._matrix.stateIncrease()

    def _stale(self, shift: Array) -> bool:
        if self._factored is None:
            low, high = 1 + shift.min(), 1 + shift.max()
        else:
            ratio = (1 + shift) / self._factored
            low, high = ratio.min(), ratio.max()
        return not (low == high == 1 if self._direct else low >= 0.5 and high <= 2)

    def _refreshed(self, shift: Array | None) -> PETSc.KSP:
        self._own = self._own or self._make(self._matrix)
        self._own.pc.setReusePreconditioner(False)
        self._factored = None if shift is None else 1 + shift
        return self._own

    def _attempt(self, ksp: PETSc.KSP, guess: Array) -> tuple[bool, int]:
        guess.take(self._nodes, out=self._x, mode="clip")
        for vector in self._vectors:
            vector.stateIncrease()  # PETSc caches norms
        try:
            ksp.solve(*self._vectors)
        except PETSc.Error:
            return False, 0
        ksp.pc.setReusePreconditioner(True)
        reason = ksp.getConvergedReason()
        unchecked = reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS
        return reason > 0 and (not unchecked or self._residual_is_small()), ksp.getIterationNumber()

    def _residual_is_small(self) -> bool:
        b, x = self._vectors
        residual = b.duplicate()
        self._matrix.mult(x, residual)
        error = np.linalg.norm(residual.array_r - self._b)
        residual.destroy()
        size = np.linalg.norm(self._b)
        rounding = 1e-14 * np.abs(self._values).max() * np.linalg.norm(self._x)
        return bool(error <= self._settings.rtol * size + min(rounding, 1e-4 * size))

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._forget()
        for thing in (self._shared, self._matrix, self._fixed_matrix, *self._vectors):
            if thing is not None:
                thing.destroy()
        for name in self._options:
            del PETSc.Options(self._prefix)[name]
