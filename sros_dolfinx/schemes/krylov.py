"""The action of φ₁ and φ₂ on a vector, by Arnoldi's method with error control.

SLEPc's MFN stops only after whole restart cycles and gives one function, and SciPy's `expm_multiply` costs
in proportion to the norm of the operator. This stops at the first dimension that is enough, and the same
space gives φ₂ for the mass budget. Each vector is orthogonalised against the last two only (Koskela's
incomplete orthogonalisation): the Arnoldi relation, and so the error estimate, still holds.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from ..runtime.arrays import Array
from .failure import StepFailure

MAX_DIMENSION = 48
_MAX_SUBSTEPS = 20_000


class PhiAction:
    """Solves y′ = r − A y from y(0) = 0, remembering the Krylov dimension that the last call needed."""

    def __init__(self, size: int, rtol: float) -> None:
        self._basis = np.empty((MAX_DIMENSION + 1, size))
        self._rtol, self._guess = rtol, 2

    def __call__(
        self, operator: Callable[[Array], Array], r: Array, dt: float, scale: float
    ) -> tuple[Array, Array, int]:
        """y(dt) = dt φ₁(−dt A) r, the mean of y over the step, and the number of products with A.

        The error is held below rtol times the larger of `scale` and the size of y.
        """
        y, integral = np.zeros(len(r)), np.zeros(len(r))
        left, tau, products = dt, dt, 0
        for _ in range(_MAX_SUBSTEPS):
            size = float(np.linalg.norm(r))
            if not np.isfinite(size):
                raise StepFailure("u is not finite")
            if size == 0:
                return y, (integral + left * y) / dt, products
            tau, weights = self._substep(operator, r / size, min(tau, left), scale / size, dt)
            change, area = size * weights.T @ self._basis[: len(weights)]
            integral += tau * y + area
            y += change
            products += len(weights)
            left -= tau
            if left <= 1e-12 * dt:
                return y, integral / dt, products
            r, tau, scale = r - operator(change), 1.5 * tau, max(scale, float(np.linalg.norm(y)))
        raise StepFailure("the Krylov action did not converge")

    def _substep(
        self, operator: Callable[[Array], Array], start: Array, tau: float, scale: float, dt: float
    ) -> tuple[float, Array]:
        """The time reached, and the weights on the basis of y and of its integral."""
        basis, hessenberg = self._basis, np.zeros((MAX_DIMENSION + 1, MAX_DIMENSION))
        basis[0] = start
        check = first = self._guess
        for m in range(1, MAX_DIMENSION + 1):
            w = operator(basis[m - 1])
            recent = slice(max(0, m - 2), m)
            hessenberg[recent, m - 1] = overlap = basis[recent] @ w
            w -= overlap @ basis[recent]
            hessenberg[m, m - 1] = rest = np.sqrt(w @ w)
            if not np.isfinite(rest):
                raise StepFailure("u is not finite")
            last = m == MAX_DIMENSION or rest <= 1e-14 * np.abs(overlap).max()
            for _ in range(60 if last else int(m >= check)):
                weights = _phi_weights(hessenberg[:m, :m], tau)
                # The residual is along the next basis vector; its integral over time estimates the error.
                allowed = self._rtol * max(scale, np.abs(weights[:, 0]).max()) * tau / dt
                if rest * abs(weights[-1, 1]) <= allowed < np.inf:
                    self._guess = max(2, m - 1) if m == first else m
                    return tau, weights
                check, tau = m + 1 + m // 8, tau * 0.7 if last else tau
            if last:
                break
            np.multiply(w, 1 / rest, out=basis[m])
        raise StepFailure("the Krylov action did not converge")


def _phi_weights(hessenberg: Array, tau: float) -> Array:
    """The columns τ φ₁(−τH) e₁ and τ² φ₂(−τH) e₁, from the exponential of H with a border."""
    m = len(hessenberg)
    bordered = np.zeros((m + 2, m + 2))
    bordered[:m, :m] = -tau * hessenberg
    bordered[0, m] = bordered[m, m + 1] = 1.0
    return expm(bordered)[:m, m:] * [tau, tau * tau]
