"""PETSc's Krylov solvers, as a step uses them."""

from petsc4py import PETSc

MAX_ITERATIONS = 500


def make_ksp(matrix: PETSc.Mat, factored: PETSc.Mat, direct: bool = False) -> PETSc.KSP:
    """BiCGStab for `matrix`, with the ILU(0) or the LU of `factored`."""
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOperators(matrix, factored)
    ksp.setType("bcgs")
    ksp.pc.setType("lu" if direct else "ilu")
    ksp.setTolerances(divtol=1e30, max_it=MAX_ITERATIONS)
    if direct and PETSc.Sys.hasExternalPackage("mumps"):
        ksp.pc.setFactorSolverType("mumps")  # it pivots, which an indefinite step needs
    ksp.pc.setReusePreconditioner(True)
    return ksp


def run_ksp(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, rtol: float, atol: float) -> tuple[bool, int]:
    """Solve from 0. Returns whether it converged, and the iterations, as a failed KSP solve raises nothing."""
    ksp.setTolerances(rtol=rtol, atol=atol)
    try:
        ksp.solve(b, x)
    except PETSc.Error:
        return False, 0
    return ksp.getConvergedReason() > 0, ksp.getIterationNumber()
