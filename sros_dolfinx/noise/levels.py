"""The noise on the levels of a multilevel run.

Each level has one covariance. As the coarse half of a pair it keeps that covariance, and its Brownian motions are
orthonormal combinations of the fine half's. Those are again independent Brownian motions, so a level has exactly
the same law in both of its roles, and the combinations only decide how alike the two halves are.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from ..model.case import Case
from ..model.section import per_axis
from ..runtime.arrays import Array, Indices, Sparse
from ..space.discretisation import Discretisation
from ..space.domain import Domain
from ..space.quadrature import GaussRule, VertexRule
from .covariance import Covariance
from .matern import coarse_to_fine
from .wiener import Derived, cosine_modes, make_covariance


class LevelNoise(Derived):
    """A level's covariance, which `make` builds from a case. `mixing` turns a finer level's motions into its own."""

    def __init__(self, make: Callable[[Case], Covariance | None], own: Covariance, mixing: Sparse | None) -> None:
        self._make, self._own, self._mixing = make, own, mixing
        self.size = own.size if mixing is None else mixing.shape[1]

    def for_case(self, case: Case) -> "LevelNoise":
        own = self._make(case)
        assert own
        return LevelNoise(self._make, own, self._mixing)

    def __call__(self, motions: Array) -> Array:
        return self._own(motions if self._mixing is None else self._mixing @ motions)

    def variance(self) -> Array:
        return self._own.variance()


def level_noises(problems: list[Discretisation]) -> list[tuple[Covariance | None, Covariance | None]]:
    """For levels from fine to coarse: the noise of each by itself, and as the coarse half of a pair."""
    noise = problems[0].case.noise
    assert noise
    makers: list[Callable[[Case], Covariance | None]]
    if noise.covariance == "matern":
        orders = _nested_orders(problems)
        makers = [partial(make_covariance, domain=one.domain, order=order) for one, order in zip(problems, orders)]
    else:
        makers = [partial(make_covariance, domain=one.domain) for one in problems]
    noises: list[tuple[Covariance | None, Covariance | None]] = []
    for make, problem, finer in zip(makers, problems, [None, *problems]):
        own = make(problem.case)
        assert own
        coupled = LevelNoise(make, own, _mixing(finer, problem)) if finer else None
        noises.append((LevelNoise(make, own, None) if noise.covariance == "matern" else own, coupled))
    return noises


def _mixing(fine: Discretisation, coarse: Discretisation) -> Sparse | None:
    """A matrix with orthonormal rows, from the fine motions to the coarse ones. None stands for the identity."""
    assert fine.case.noise
    kind = fine.case.noise.covariance
    if kind == "cosine":
        many, few = (cosine_modes(one.case, one.domain)[::-1] for one in (fine, coarse))
        numbers = np.arange(np.prod(many)).reshape(many)
        return sp.eye_array(numbers.size, format="csr")[numbers[tuple(map(slice, few))].ravel()]
    if kind == "matern":
        return sp.eye_array(coarse.domain.size, fine.domain.size, format="csr")
    if kind == "white":
        rule = VertexRule if fine.case.transport.mass == "lumped" else GaussRule
        return _gathering(rule(fine.domain), rule(coarse.domain))
    return None


def _gathering(fine: VertexRule, coarse: VertexRule) -> Sparse:
    """White noise has a motion for each quadrature point. A coarse point gathers the fine ones that are nearest."""
    nudge = 1e-6 * np.ptp(fine.x, axis=1) * [1.0, 0.7, 0.4]  # so that ties all fall the same way
    owners = KDTree(coarse.x.T).query(fine.x.T + nudge)[1]
    owners[_partners(coarse.x.T, fine.x.T)] = np.arange(len(coarse.weights))
    shares = fine.weights / np.bincount(owners, fine.weights)[owners]
    return sp.csr_array((np.sqrt(shares), (owners, np.arange(len(owners)))))


def _partners(points: Array, among: Array) -> Indices:
    """For each point, a near one of `among`, with none taken twice."""
    partners = np.full(len(points), -1)
    while len(waiting := np.flatnonzero(partners < 0)):
        free = np.setdiff1d(np.arange(len(among)), partners)
        distances, nearest = KDTree(among[free]).query(points[waiting])
        order = np.argsort(distances, kind="stable")
        winners = order[np.unique(nearest[order], return_index=True)[1]]
        partners[waiting[winners]] = free[nearest[winners]]
    return partners


def _scaled_points(domain: Domain, case: Case) -> Array:
    """The nodes, in correlation lengths from the low corner."""
    assert case.noise and case.noise.length
    return (domain.points - domain.bounds[0]) / per_axis("noise.length", case.noise.length, domain.dimension)


def _nested_orders(problems: list[Discretisation]) -> list[Indices]:
    """For each level, an order of its nodes that begins with those of the next coarser level, in that one's order."""
    orders: list[Indices] = []
    coarser = np.empty((0, 0))
    for problem in reversed(problems):
        points = _scaled_points(problem.domain, problem.case)
        order = coarse_to_fine(points)
        if orders:
            shared = _partners(coarser, points)[orders[0]]
            order = np.r_[shared, order[~np.isin(order, shared)]]
        orders.insert(0, order)
        coarser = points
    return orders
