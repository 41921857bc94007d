"""The transport equation's boundary conditions as matrices and vectors."""

import numpy as np
import scipy.sparse as sp

from ..model.boundary import Dirichlet, Robin
from ..model.case import Case
from ..runtime.arrays import Array, Sparse
from ..runtime.errors import bad
from .boundaries import boundary_data, claim
from .fields import Sampler
from .forms import Forms


class Conditions:
    """Dirichlet, flux and Robin conditions.

    Attributes:
        claims: Where each holds.
        fixed: The Dirichlet nodes.
        loaded: The nodes of flux and Robin boundaries.
        robin: For each Robin boundary's name, the matrix of ∫ alpha u v.
        steady: Whether no value depends on time.
    """

    def __init__(self, case: Case, sampler: Sampler, forms: Forms) -> None:
        domain, lumped = sampler.domain, case.transport.mass == "lumped"
        given = [(f"boundary.{name}", name, isinstance(c, Dirichlet), c) for name, c in case.boundary.items()]
        self.claims = claim(domain, given)
        none = np.empty(0, dtype=int)
        self.fixed = np.unique(np.concatenate([none, *(c.part.nodes for c in self.claims if c.fixes)]))
        self.loaded = np.unique(np.concatenate([none, *(c.part.nodes for c in self.claims if not c.fixes)]))
        self.robin: dict[str, Sparse] = {}
        self.steady = True
        self._values, self._loads = [], []
        for one in self.claims:
            nodes = one.part.nodes
            data, steady = boundary_data(sampler, one.key, one.data.value, nodes)
            self.steady &= steady
            if one.fixes:
                self._values.append((np.searchsorted(self.fixed, nodes), data))
                continue
            mass = forms.boundary_mass(one.part.facets, np.ones(domain.size), lumped)
            self._loads.append((one.name, mass[self.loaded][:, nodes], data))
            if isinstance(one.data, Robin):
                alpha = np.zeros(domain.size)
                alpha[nodes] = boundary_data(sampler, one.key, one.data.alpha, nodes)[0](0.0)
                if alpha.min() < 0:
                    raise bad(f"{one.key}.robin.alpha", one.data.alpha, "must be 0 or more.")
                self.robin[one.name] = forms.boundary_mass(one.part.facets, alpha, lumped)
        self.matrix = sum(self.robin.values(), sp.csr_array((domain.size, domain.size)))
        self._end = case.time.end
        self._first = self._evaluate(0.0)

    def at(self, t: float) -> tuple[Array, Array]:
        """The values at the `fixed` nodes, and ∫ g v at the `loaded` nodes."""
        return self._first if self.steady else self._evaluate(t)

    def held(self, t: float) -> Array:
        """The values at the `fixed` nodes just before t, or at the start for t = 0."""
        return self.at(t)[0]

    def mean_held(self, start: float, stop: float) -> Array:
        """The mean of the values at the `fixed` nodes between two times."""
        return self.at(stop)[0]

    def load(self, start: float, stop: float) -> Array:
        """The mean of ∫ g v at the `loaded` nodes between two times."""
        return self.at(stop)[1]

    def held_jumps(self, start: float, stop: float) -> bool:
        """Whether a held value jumps strictly between two times."""
        return False

    def load_jumps(self, start: float, stop: float) -> bool:
        """Whether the load jumps strictly between two times."""
        return False

    def _evaluate(self, t: float) -> tuple[Array, Array]:
        values, load = np.zeros(len(self.fixed)), np.zeros(len(self.loaded))
        for places, data in self._values:
            values[places] = data(t)
        for _, mass, data in self._loads:
            load += mass @ data(t)
        return values, load

    def supplied(self, end: float, steps: int) -> dict[str, float]:
        """∫∫ g over each flux or Robin boundary and over time, as the steps add it up."""
        times = [end] if self.steady else np.arange(1, steps + 1) * (end / steps)
        return {name: end * float(np.mean([(mass @ data(t)).sum() for t in times])) for name, mass, data in self._loads}

    def data_range(self) -> tuple[float, float]:
        """The least and greatest value that the conditions drive u towards at any time.

        Mass that comes without water, as from a flux, has no such value, and makes one end infinite.
        With no data the result is (inf, −inf).
        """
        low, high = np.inf, -np.inf
        uptake = self.matrix.sum(axis=1)[self.loaded]
        for t in [0.0] if self.steady else np.linspace(0, self._end, 257).tolist():
            held, load = self.at(t)
            acts = (uptake > 0) | (load != 0)
            with np.errstate(divide="ignore"):
                values = np.concatenate([held, load[acts] / uptake[acts]])
            low, high = min(low, values.min(initial=np.inf)), max(high, values.max(initial=-np.inf))
        return float(low), float(high)
