"""What every covariance offers, and the two simplest."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.sparse.linalg import splu

from ..runtime.arrays import Array
from ..runtime.errors import InputError
from ..space.domain import Domain
from ..space.quadrature import GaussRule


class Covariance(ABC):
    """A linear map from `size` independent Brownian motions to the Wiener process at the nodes."""

    size: int

    @abstractmethod
    def __call__(self, motions: Array) -> Array:
        """Nodal values from the motions' values or increments."""

    @abstractmethod
    def variance(self) -> Array:
        """Σ λ_i e_i(x)² at the nodes: the variance per unit time."""


class Uniform(Covariance):
    """One Brownian motion for the whole domain."""

    size = 1

    def __init__(self, nodes: int, variance: float) -> None:
        self._deviation = np.full(nodes, np.sqrt(variance))

    def __call__(self, motions: Array) -> Array:
        return motions[0] * self._deviation

    def variance(self) -> Array:
        return self._deviation**2


class LumpedWhite(Covariance):
    """Space-time white noise averaged over each node's volume: its covariance is M⁻¹."""

    def __init__(self, domain: Domain, variance: float) -> None:
        self.size = domain.size
        self._deviation = np.sqrt(variance / domain.lump())

    def __call__(self, motions: Array) -> Array:
        return motions * self._deviation

    def variance(self) -> Array:
        return self._deviation**2


class ProjectedWhite(Covariance):
    """The L² projection of space-time white noise: its covariance is M⁻¹, for the consistent M."""

    def __init__(self, domain: Domain, variance: float) -> None:
        self._rule = GaussRule(domain)
        self._deviation = np.sqrt(variance / self._rule.weights)
        self._inverse = splu(self._rule.mass().tocsc(), permc_spec="MMD_AT_PLUS_A")
        self.size = len(self._deviation)

    def __call__(self, motions: Array) -> Array:
        return self._inverse.solve(self._rule.load(motions * self._deviation))

    def variance(self) -> Array:
        raise InputError('noise.covariance = "white": this scheme needs transport.mass = "lumped" with it.')
