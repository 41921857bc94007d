"""The linear solve of a stage, by a PETSc KSP that lives as long as the step size does."""

import math
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ...model.controls import Solver
from ...runtime.arrays import Array, Mask
from ...schemes.failure import StepFailure
from ...schemes.kinetics import diagonal_of
from ...schemes.solver import Solution
from ...space.operators import Operators, mixing_number
from ..layout import Layout
from .ksp import make_ksp, run_ksp
from .matrix import StageMatrix
from .options import ConfiguredSolver

ROUNDING = 4 * float(np.finfo(float).eps)
_TINY = 1e-140  # its square is still a normal number
_ROUNDS = 6
SLACK = 16.0  # so many times rtol of the change is allowed, which an ordinary step meets at no further cost
STIFF = 100.0  # where h J is larger, it would multiply the solver's error in the mass budget
_MILD_MIXING = 100.0


def strictness(operators: Sequence[Operators], h: float) -> float:
    """The share of the tolerance that the preconditioned residual must reach.

    An error in the level of a well-mixed zone shows in that residual only divided by the mixing number.
    """
    return _MILD_MIXING / max(_MILD_MIXING, *(mixing_number(one, h) for one in operators))


def _norms(state: Array) -> list[float]:
    """Plain numbers, as NumPy's overhead on so few would be a tenth of a step."""
    return [math.sqrt(row @ row) for row in state]


class LinearSolver:
    """Solves (M + h K + h M J) x = b by BiCGStab.

    The tolerance is relative to each species' change over the step, and to its size. So a small change on a large
    background is resolved, and errors do not grow with the number of steps.

    The ILU of M + h K serves all samples of a medium. When 1 + h J moves by more than a factor of 2, anywhere, from
    what was factored, the sample gets an ILU of its own from the full matrix. `restart` forgets that one, so no result
    depends on which samples a rank ran before.
    """

    def __init__(
        self, operators: Sequence[Operators], h: float, layout: Layout, settings: Solver, couplings: Mask
    ) -> None:
        self._rtol, self._h, self._strictness = settings.rtol, h, strictness(operators, h)
        self._matrix = matrix = StageMatrix(operators, h, layout, couplings)
        self._arrays = np.zeros((4, matrix.pattern.shape[0]))
        self._vectors = [PETSc.Vec().createWithArray(array, comm=PETSc.COMM_SELF) for array in self._arrays]
        self._shared = make_ksp(matrix.whole, matrix.transport)
        self._own: PETSc.KSP | None = None
        options = settings.petsc_options
        self._configured = ConfiguredSolver(matrix, options, settings.rtol) if options else None
        self.restart()

    def load(self, operators: Sequence[Operators]) -> None:
        """Take another medium. Its ILU has the same pattern, so only the numbers are computed again."""
        self._matrix.load(operators)
        self._strictness = strictness(operators, self._h)
        if self._shared.pc.getFailedReason():  # PETSc would remember the zero pivot
            self._shared.destroy()
            self._shared = make_ksp(self._matrix.whole, self._matrix.transport)
        self._shared.pc.setReusePreconditioner(False)

    def restart(self) -> None:
        """Begin a new sample."""
        self._forget()
        self._matrix.units[:] = 1
        self._refactored = True

    def _forget(self) -> None:
        if self._own is not None:
            self._own.destroy()
        self._own = None
        self._factored: Array | None = None

    def solve(self, b: Array, guess: Array, shift: Array | None, old: Array) -> Solution:
        """The solution for `shift` = h J at the quadrature points. `b` has its rows times `row_scale`."""
        matrix, state, iterations, retried = self._matrix, guess, 0, False
        damping = None if shift is None else 1 + diagonal_of(shift)
        sizes, changes, self._corrected = _norms(guess), _norms(guess - old), 0.0
        wanted = self._wanted(sizes, changes, SLACK, self._strictness)
        for attempt in range(_ROUNDS):
            rescaled = len(b) > 1 and self._rescale(np.array(wanted))
            if rescaled or not attempt:
                matrix.write(shift)
                matrix.gather(b, self._arrays[0])
                matrix.gather(state, self._arrays[1])
            units = matrix.units.tolist()
            atol = min((limit / unit for limit, unit in zip(wanted, units) if limit > _TINY), default=_TINY)
            left, count, failed = self._correct(damping, rescaled, self._rtol if not attempt else 1e-30, atol)
            state, iterations, retried = matrix.scatter(self._arrays[1]), iterations + count, retried or failed
            if attempt or any(2 * self._corrected * unit > min(norms) for unit, *norms in zip(units, sizes, changes)):
                # The guess was far off, and may have changed far more than the solution does.
                sizes, changes = _norms(state), _norms(state - old)
                wanted = self._wanted(sizes, changes, SLACK, self._strictness)
            if all(left * unit <= 2 * max(limit, _TINY) or not limit for limit, unit in zip(wanted, units)):
                break
        tolerance = [2 * max(limit, _TINY) for limit in self._wanted(sizes, changes, 1.0, 1.0)]
        return Solution(state, np.array(tolerance), iterations, retried)

    def _wanted(self, sizes: list[float], changes: list[float], slack: float, share: float) -> list[float]:
        """The residual to reach, for each species."""
        rtol = share * self._rtol
        return [max(rtol * min(size, slack * change), ROUNDING * size) for size, change in zip(sizes, changes)]

    def _rescale(self, wanted: Array) -> bool:
        """Give the species units in which their tolerances are alike. Returns whether that changed them."""
        units, known = self._matrix.units, wanted > _TINY
        ratios = (wanted / units)[known]
        if not known.any() or ratios.max() <= 16 * ratios.min():
            return False
        units[:] = np.exp2(np.rint(np.log2(np.where(known, wanted, wanted[known].min()) / wanted.max())))
        return True

    def _correct(self, damping: Array | None, rescaled: bool, rtol: float, atol: float) -> tuple[float, int, bool]:
        """Improve the unknowns. Returns the norm of the residual left, the iterations, and whether a try failed."""
        fresh = damping is not None and (self._stale(damping) or (rescaled and self._own is not None))
        ksp = self._refreshed(damping) if fresh else self._own or self._shared
        iterations, claimed = 0, True
        if self._configured:
            claimed, iterations = self._configured.solve(*self._residual(), atol, self._refactored)
            self._refactored = False
            claimed = claimed and self._add_correction()
            if claimed:
                atol = max(atol, rtol * float(np.linalg.norm(self._arrays[3])))
        done, more = self._attempt(ksp, rtol, atol)
        unchecked = self._configured is not None and self._configured.unchecked and more > 0
        iterations, failed = iterations + more, unchecked or not (done and claimed)
        if not done and not fresh:
            done, more = self._attempt(ksp := self._refreshed(damping), rtol, atol)
            iterations += more
        if done:
            left = ksp.getResidualNorm()
            if (
                damping is not None and self._own is not None and damping.max() > STIFF
            ):  # the ILU solves stiff rows almost exactly
                ksp.pc.apply(*self._residual())
                self._add_correction()
            return left, iterations, failed
        self._forget()
        ksp = make_ksp(self._matrix.whole, self._matrix.whole, direct=True)
        done = self._attempt(ksp, max(rtol, 1e-13), atol)[0] and self._residual_is_small()
        ksp.destroy()
        if not done:
            raise StepFailure("the step's matrix is singular: BiCGStab and a direct solve both failed")
        return 0.0, iterations, True

    def _stale(self, damping: Array) -> bool:
        if self._factored is None:
            return not (damping.min() >= 0.5 and damping.max() <= 2)
        ratio = damping / self._factored
        return not (ratio.min() >= 0.5 and ratio.max() <= 2 and np.abs(damping - self._factored).max() <= STIFF)

    def _refreshed(self, damping: Array | None) -> PETSc.KSP:
        factored = self._matrix.to_factor()
        self._own = self._own or make_ksp(self._matrix.whole, factored)
        self._own.pc.setReusePreconditioner(False)
        self._factored, self._refactored = damping, True
        return self._own

    def _residual(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        """The residual of the unknowns, and room for their correction."""
        b, x, residual, correction = self._vectors
        b.stateIncrease()  # PETSc caches norms
        x.stateIncrease()
        self._matrix.whole.mult(x, residual)
        residual.aypx(-1.0, b)
        return residual, correction

    def _add_correction(self) -> bool:
        (length,) = _norms(self._arrays[3:])
        if finite := math.isfinite(length):
            self._corrected += length
            self._vectors[1].axpy(1.0, self._vectors[3])
        return finite

    def _attempt(self, ksp: PETSc.KSP, rtol: float, atol: float) -> tuple[bool, int]:
        done, iterations = run_ksp(ksp, *self._residual(), rtol, atol)
        ksp.pc.setReusePreconditioner(True)
        return done and self._add_correction(), iterations

    def _residual_is_small(self) -> bool:
        error, size = self._residual()[0].norm(), np.linalg.norm(self._arrays[0])
        rounding = 1e-14 * np.abs(self._matrix.values).max() * np.linalg.norm(self._arrays[1])
        return bool(error <= self._rtol * size + min(rounding, 1e-4 * size))

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._forget()
        for thing in (self._shared, self._configured, self._matrix, *self._vectors):
            if thing is not None:
                thing.destroy()
