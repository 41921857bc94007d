"""The Wiener process of a case, and the same process seen from a coarser mesh."""

from abc import abstractmethod

import numpy as np

from ..model.case import Case
from ..model.section import per_axis
from ..runtime.arrays import Array, Indices, Sparse
from ..runtime.errors import bad, notice
from ..space.discretisation import Discretisation
from ..space.domain import Domain
from .cosine import Cosine, resolved_modes
from .covariance import Covariance, LumpedWhite, ProjectedWhite, Uniform


def cosine_modes(case: Case, domain: Domain) -> tuple[int, ...]:
    """The number of cosine modes on each axis."""
    assert case.noise
    return per_axis("noise.modes", case.noise.modes, domain.dimension) if case.noise.modes else resolved_modes(domain)


def make_covariance(case: Case, domain: Domain, order: Indices | None = None) -> Covariance | None:
    """The covariance of a case's noise, if it has any. Matérn noise draws the nodes in `order`, if that is given."""
    noise = case.noise
    if noise is None:
        return None
    if unused := noise.unused():
        notice(f'noise.{", noise.".join(unused)}: no effect with covariance = "{noise.covariance}".')
    if noise.covariance == "uniform":
        return Uniform(domain.size, noise.variance)
    if noise.covariance == "white":
        if domain.dimension > 1:
            notice(
                f"White noise in {domain.dimension}D has no limit as the mesh is refined: the variance grows "
                'without bound, so results depend on the mesh. Consider covariance = "matern".'
            )
        return (LumpedWhite if case.transport.mass == "lumped" else ProjectedWhite)(domain, noise.variance)
    if noise.covariance == "matern":
        from .matern import Matern

        assert noise.length and noise.smoothness
        lengths = np.array(per_axis("noise.length", noise.length, domain.dimension))
        return Matern(domain.points, lengths, noise.smoothness, noise.variance, order)
    modes = cosine_modes(case, domain)
    if max(modes) == 1:
        raise bad(
            "noise.modes",
            1,
            'leaves no noise, as mode 0 has no variance. Use more, or covariance = "uniform".',
        )
    return Cosine(domain, modes, (noise.beta or 0.0) + (noise.epsilon or 0.0), noise.variance)


class Derived(Covariance):
    """A covariance that depends on more than a case and its mesh, so `make_covariance` cannot make it again."""

    @abstractmethod
    def for_case(self, case: Case) -> Covariance:
        """The same meshes with the noise of another case."""


class Coarsened(Derived):
    """A coarse mesh's noise, driven by the Brownian motions of a finer mesh's.

    Cosine noise keeps the modes that the coarse mesh has, white noise is averaged over each coarse node's
    volume, and the others are read at the coarse nodes.
    """

    def __init__(self, case: Case, fine: Covariance, fine_domain: Domain, domain: Domain, prolong: Sparse) -> None:
        self.size, self._fine, self._meshes = fine.size, fine, (fine_domain, domain, prolong)
        self._own = make_covariance(case, domain) if isinstance(fine, Cosine | ProjectedWhite) else None
        if isinstance(fine, LumpedWhite | ProjectedWhite):
            self._restrict = prolong.T.multiply(fine_domain.lump()).multiply(1 / domain.lump()[:, None]).tocsr()
        else:
            self._restrict = fine_domain.locate(domain.points)[0]

    def for_case(self, case: Case) -> "Coarsened":
        fine = make_covariance(case, self._meshes[0])
        assert fine
        return Coarsened(case, fine, *self._meshes)

    def __call__(self, motions: Array) -> Array:
        if isinstance(self._own, Cosine) and isinstance(self._fine, Cosine):
            kept = tuple(slice(count) for count in self._own.modes[::-1])
            return self._own(motions.reshape(self._fine.modes[::-1])[kept])
        return self._restrict @ self._fine(motions)

    def variance(self) -> Array:
        if self._own:
            return self._own.variance()
        return (
            self._restrict.power(2) if isinstance(self._fine, LumpedWhite) else self._restrict
        ) @ self._fine.variance()


def sample_covariance(shared: Covariance | None, problem: Discretisation, case: Case) -> Covariance | None:
    """The covariance of a sample whose realised case is given. It is the shared one unless a parameter changes it."""
    if not problem.variation.covariance:
        return shared
    return shared.for_case(case) if isinstance(shared, Derived) else make_covariance(case, problem.domain)
