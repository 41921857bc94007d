"""The solver that `solver.petsc_options` asks for."""

import itertools
from collections.abc import Mapping

from petsc4py import PETSc

from ...model.controls import PetscOption
from ...runtime.errors import bad, notice
from ...space.forms import as_petsc
from .ksp import make_ksp, run_ksp
from .matrix import StageMatrix

_prefixes = itertools.count()


class ConfiguredSolver:
    """A KSP with the user's options, on its own copy of the matrix.

    Options can scale or overwrite a matrix, and loosen or skip the test of convergence. So what this gives is only a
    start for the default solver, which accepts it if it is good enough.
    """

    def __init__(self, matrix: StageMatrix, options: Mapping[str, PetscOption], rtol: float) -> None:
        self._matrix, self._values, self._rtol = matrix, matrix.values.copy(), rtol
        self._copy = as_petsc(matrix.pattern, self._values)
        self._prefix = f"sros{next(_prefixes)}_"
        given = {name.lstrip("-"): value for name, value in options.items()}
        self._options = {"ksp_diagonal_scale_fix": True} | given
        for name, value in self._options.items():
            PETSc.Options(self._prefix)[name] = value
        self._ksp = make_ksp(self._copy, self._copy)
        vectors = self._copy.createVecs()
        try:
            self._ksp.setOptionsPrefix(self._prefix)
            self._ksp.setFromOptions()
            self._ksp.solve(*vectors)  # some options are read only now
        except PETSc.Error as error:
            self.destroy()
            lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line]
            raise bad("solver.petsc_options", dict(options), f"PETSc refuses them. {' '.join(lines)}") from None
        finally:
            for vector in vectors:
                vector.destroy()
        for name in given:
            if not PETSc.Options().used(self._prefix + name):
                notice(f"solver.petsc_options: PETSc did not use {name}. Check its spelling.")

    def solve(self, residual: PETSc.Vec, correction: PETSc.Vec, atol: float, refactor: bool) -> tuple[bool, int]:
        """Whether it claims to have found the correction, and in how many iterations."""
        self._values[:] = self._matrix.values
        self._copy.stateIncrease()
        correction.zeroEntries()  # an option may take it for a guess
        self._ksp.pc.setReusePreconditioner(not refactor and self._ksp.getType() != "preonly")
        return run_ksp(self._ksp, residual, correction, self._rtol, atol)

    @property
    def unchecked(self) -> bool:
        """Whether the last solve stopped with no test of convergence."""
        return bool(self._ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ITS)

    def destroy(self) -> None:
        """Free the PETSc objects and the options."""
        self._ksp.destroy()
        self._copy.destroy()
        for name in self._options:
            del PETSc.Options(self._prefix)[name]
