"""Reactions that run out within a step.

One linearised step can take more than there is, and then jump the pole of u/(K + u). From u = 0 the same law's
steep tangent swallows all that arrives. Such a stage is solved again, about the concentrations at which each node's
own reaction balances what it is supplied with. Every solve keeps mass, so the iteration may stop anywhere.
"""

from collections.abc import Callable

import numpy as np

from ..runtime.arrays import Array, Indices
from .kinetics import diagonal_of, magnitudes

MAX_SOLVES = 100
STEEPEST = 1e8  # a larger Δt J comes of a law with no finite slope at 0
NEGLIGIBLE = 1e-6  # this fraction of a species' largest value is no reason to solve again
_TRACE = 1e-10
_LOCAL_ITERATIONS = 30

type LocalLaw = Callable[[Array, Indices], tuple[Array, Array]]  # what is taken at some points, and its Jacobian


def trace_levels(*states: Array) -> Array:
    """For each species, the concentration below which its reactions fade out."""
    return np.maximum(_TRACE * magnitudes(*states), 1e-40)


def overdraws(new: Array, taken: Array, tolerance: Array) -> bool:
    """Whether the reaction, and not the transport, has taken a node below 0."""
    return bool(((new < -tolerance[:, None]) & (taken >= -0.5 * new)).any())


def swallows(new: Array, taken: Array, before: Array, after: Array) -> bool:
    """Whether the linearised reaction takes far more than the true one could, before or after the stage."""
    excess = np.abs(taken) - 2 * np.maximum(np.abs(before), np.abs(after))
    return bool((excess > np.abs(new) + NEGLIGIBLE * magnitudes(new)[:, None]).any())


def lags(law: LocalLaw, new: Array, defect: Array) -> bool:
    """Whether fast reactions are left far from their balance. One linearised step only halves what A + B leave."""
    limit = 0.01 * magnitudes(new)[:, None]
    points = np.flatnonzero((np.abs(defect) > limit).any(axis=0))
    if not len(points):
        return False
    speed = diagonal_of(law(new[:, points], points)[1])
    return bool(((speed > 1) & (np.abs(defect[:, points]) > limit * (1 + speed))).any())


def strays(dissolved: Array, linearised: Array) -> bool:
    """Whether an isotherm's tangent was far off, as it is where a front would cross more than a cell."""
    return bool((np.abs(dissolved - linearised) > 0.01 * magnitudes(linearised)[:, None]).any())


def allowance(state: Array, scale: Array) -> Array:
    """How far a concentration may be from the balance of its node."""
    return 1e-3 * np.abs(state) + NEGLIGIBLE * scale[:, None]


def balanced(law: LocalLaw, state: Array, taken: Array, diagonal: Array, scale: Array) -> Array:
    """The v with diagonal × v + law(v) = diagonal × state + taken at each point, by Newton's method.

    An iterate that would change sign stops at 0, from where a concave law converges monotonically.
    """
    supply, result = diagonal * state + taken, state.copy()
    points: Indices = np.arange(state.shape[1])
    for _ in range(_LOCAL_ITERATIONS):
        v = result[:, points]
        value, jacobian = law(v, points)
        residual = supply[:, points] - diagonal[:, points] * v - value
        off = (np.abs(residual) > 0.1 * allowance(v, scale)).any(axis=0)
        if not off.any():
            break
        points, v, jacobian, residual = points[off], v[:, off], jacobian[:, :, off], residual[:, off]
        diagonal_of(jacobian)[:] += diagonal[:, points]
        moved = v + _solve_blocks(jacobian, residual)
        result[:, points] = np.where(np.isfinite(moved), np.where(moved * v < 0, 0.0, moved), v)
    return result


def _solve_blocks(matrices: Array, vectors: Array) -> Array:
    if len(vectors) == 1:
        return vectors / matrices[0]
    try:
        return np.linalg.solve(matrices.transpose(2, 0, 1), vectors.T[:, :, None])[:, :, 0].T
    except np.linalg.LinAlgError:
        return np.zeros(vectors.shape)
