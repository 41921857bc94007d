"""What a case prescribes for the solute: boundary conditions, sources, and the water of wells and rivers.

K holds q · grad u, so water that leaves takes the u that it finds, and needs no term. Water that enters at the
rate w with the concentration c adds w to the diagonal of K, and w c to the load.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.boundary import Dirichlet, Inflow, Robin
from ..model.case import Case
from ..model.expressions.functions import Formula, SpaceTime, is_ufl
from ..model.expressions.scope import field_names
from ..model.expressions.signal import Signal, formula_signal, steady_signal, stepped_signal
from ..model.schedule import Schedule
from ..model.sites import Source
from ..runtime.arrays import Array, Indices, Sparse, padded
from ..runtime.errors import bad
from .boundaries import Claim, boundary_data, by_piece, claim, facets_by_name, pieces, shares
from .conditions import Account, Conditions, Feed, Hold, account_row
from .fields import Sampler
from .flow.field import Exchange, FlowField
from .flow.placement import point_weights
from .forms import Forms
from .sources import region_cells, region_shares


class _Boundary(NamedTuple):
    """A boundary condition other than Dirichlet's. `alpha` is nodal, and is there for Robin's alone."""

    claim: Claim
    signal: Signal
    alpha: Array | None


class _MassSource(NamedTuple):
    """A source of mass, either at a point with the nodes' `weights` in it, or in some `cells`."""

    name: str
    nodes: Indices
    signal: Signal
    weights: Array | None
    cells: Indices | None


class _Water(NamedTuple):
    """Water that enters at some nodes, with the index of its account and its concentration."""

    account: int
    nodes: Indices
    rates: Array
    concentration: Signal


class Prescribed:
    """The data of a case as functions of time. All flows share them, and so do samples that draw none of them.

    Attributes:
        claims: Where each boundary condition holds.
        fixed: The held nodes.
    """

    def __init__(self, case: Case, sampler: Sampler, forms: Forms) -> None:
        self._case, self._sampler, self._forms, self._domain = case, sampler, forms, sampler.domain
        given = [(f"boundary.{name}", name, isinstance(c, Dirichlet), c) for name, c in case.boundary.items()]
        self.claims = claim(self._domain, given)
        self._holds: list[Hold] = []
        self._boundaries: list[_Boundary] = []
        self._held_sources: dict[str, Indices] = {}
        self._mass_sources: list[_MassSource] = []
        self._concentrations: dict[str, Signal] = {}
        self._facet_masses: dict[str, tuple[Array, Sparse, Sparse | None]] = {}
        for one in self.claims:
            self._add_boundary(one)
        for name, source in case.sources.items():
            self._add_source(name, source)
        self.fixed = np.unique(np.concatenate([np.empty(0, dtype=int), *(hold.nodes for hold in self._holds)]))

    def _signal(self, key: str, value: Formula | Schedule, nodes: Indices, points: Array | None = None) -> Signal:
        """A value at some nodes, or at the `points` that stand for them."""
        end = self._case.time.end
        if isinstance(value, Schedule):
            timetable = self._sampler.files.timetable(value)
            times = [0.0, *timetable.changes()]
            return stepped_signal(np.array(times), np.array([timetable.at(t) for t in times]), len(nodes), end)
        if is_ufl(value):
            return steady_signal(boundary_data(self._sampler, key, value, nodes)[0](0.0))
        points = self._domain.points[nodes] if points is None else points
        x = padded(points).T
        if field_names(value, "xyzt"):
            value = SpaceTime(key, value).fixed_at(x)
        return formula_signal(key, value, points, x, end)

    def _add_boundary(self, one: Claim) -> None:
        nodes, alpha = one.part.nodes, None
        signal = self._signal(one.key, one.data.value, nodes)
        if one.fixes:
            self._holds.append(Hold(nodes, signal))
            return
        if isinstance(one.data, Robin):
            alpha = self._signal(one.key, one.data.alpha, nodes).before(0.0)
            if alpha.min() < 0:
                raise bad(f"{one.key}.robin.alpha", one.data.alpha, "must be 0 or more.")
        self._boundaries.append(_Boundary(one, signal, alpha))

    def _add_source(self, name: str, source: Source) -> None:
        key, weights, cells, points = f"sources.{name}", None, None, None
        if source.region is not None:
            cells = region_cells(self._domain, f"{key}.region", source.region)
            nodes = np.unique(self._domain.cells[cells])
        elif source.at is not None:
            nodes, weights = point_weights(self._domain, f"{key}.at", source.at)
            nodes = nodes if source.hold is None else nodes[[weights.argmax()]]
            points = np.tile(source.at, (len(nodes), 1))
        if source.hold is not None:
            self._holds.append(Hold(nodes, self._signal(f"{key}.hold", source.hold, nodes, points)))
            self._held_sources[name] = nodes
        elif source.mass is not None:
            signal = self._signal(f"{key}.mass", source.mass, nodes, points)
            self._mass_sources.append(_MassSource(name, nodes, signal, weights, cells))

    def _concentration(self, exchange: Exchange) -> Signal:
        """That of the water from a well or a river. Recharge is clean."""
        if exchange.name not in self._concentrations:
            table, _, name = exchange.name.partition(".")
            value = getattr(self._case, table)[name].concentration if name else 0.0
            self._concentrations[exchange.name] = self._signal(f"{exchange.name}.concentration", value, exchange.nodes)
        return self._concentrations[exchange.name]

    def boundary_owners(self, flow: FlowField | None) -> tuple[list[str], Sparse]:
        """Names that cover the boundary without overlap, and the matrix that sums over the pieces of each.

        Boundaries with a condition come first, then those of the flow, then names before the numbers that repeat them.
        An inflow `everywhere` leaves each boundary its own name, so that inlets and outlets are counted apart.
        """
        domain = self._domain
        owner = np.full(len(domain.facets) + domain.size, -1)
        claims = [one for one in self.claims if not (one.name == "everywhere" and isinstance(one.data, Inflow))]
        names = list(dict.fromkeys(one.name for one in claims))
        for one in claims:
            owner[pieces(domain, one.part)] = names.index(one.name)
        parts = [(name, pieces(domain, domain.boundaries[name])) for name in (flow.names if flow else ())]
        parts += facets_by_name(domain)
        for name, own in parts:
            if len(free := own[owner[own] < 0]):
                names += [name] * (name not in names)
                owner[free] = names.index(name)
        owned = np.flatnonzero(owner >= 0)
        return names, sp.csr_array((np.ones(len(owned)), (owner[owned], owned)), (len(names), len(owner)))

    def inflow_claims(self) -> Indices:
        """For each piece of the boundary, the index in `claims` of its inflow condition, or −1."""
        index = np.full(len(self._domain.facets) + self._domain.size, -1)
        for number, one in enumerate(self.claims):
            index[pieces(self._domain, one.part)] = number if isinstance(one.data, Inflow) else -1
        return index

    def conditions(self, flow: FlowField | None, thickness: Array) -> Conditions:
        """The conditions under one flow."""
        case, size = self._case, self._domain.size
        names, owners = self.boundary_owners(flow)
        accounts = [Account("boundary_inflow", name) for name in names]
        accounts += [Account(table, name) for table in ("wells", "rivers", "sources") for name in getattr(case, table)]
        accounts += [Account("recharge", "")] * bool(flow and "recharge" in flow.exchanges)
        owners.resize(len(accounts), owners.shape[1])
        shape = (len(accounts), size)
        feeds, matrix, uptake = [], sp.csr_array((size, size)), sp.csr_array(shape)
        outflow = owners @ flow.outflow if flow else sp.csr_array(shape)
        for boundary in self._boundaries:
            if not isinstance(boundary.claim.data, Inflow):
                account, nodes = names.index(boundary.claim.name), boundary.claim.part.nodes
                weights, robin = self._facet_mass(boundary, thickness)
                feeds.append(Feed(account, nodes, weights, boundary.signal))
                if robin is not None:
                    matrix += robin
                    uptake += account_row(account, nodes, robin.sum(axis=0)[nodes], shape)
        waters = list(self._inflows(flow, owners)) if flow else []
        for exchange in flow.exchanges.values() if flow else ():
            account = accounts.index(Account(*exchange.name.partition(".")[::2]))
            outflow -= account_row(account, exchange.nodes, exchange.rates, shape)
            waters.append(_Water(account, exchange.nodes, np.maximum(exchange.rates, 0), self._concentration(exchange)))
        entering = np.zeros(size)
        for account, nodes, rates, signal in waters:
            entering[nodes] += rates
            uptake += account_row(account, nodes, rates, shape)
            if rates.any() and (not signal.steady or signal.before(0.0).any()):
                feeds.append(Feed(account, nodes, sp.diags_array(rates, format="csr"), signal))
        feeds += self._source_feeds(accounts, thickness)
        matrix += sp.diags_array(entering, format="csr")
        share = self._held_share(accounts, owners)
        return Conditions(accounts, self.fixed, self._holds, share, feeds, matrix, outflow + uptake)

    def _inflows(self, flow: FlowField, owners: Sparse) -> Iterator[_Water]:
        """The water that enters under inflow conditions."""
        numbers, index = {one.key: number for number, one in enumerate(self.claims)}, self.inflow_claims()
        for one, signal, _ in self._boundaries:
            own = np.flatnonzero(index == numbers[one.key])
            leaving = (owners[:, own] @ flow.outflow[own])[:, one.part.nodes]
            for account in np.unique(leaving.nonzero()[0]).tolist():
                yield _Water(account, one.part.nodes, np.maximum(-leaving[[account]].toarray()[0], 0), signal)

    def _facet_mass(self, boundary: _Boundary, thickness: Array) -> tuple[Sparse, Sparse | None]:
        """∫ thickness u v among a boundary's nodes, and the whole matrix of ∫ thickness alpha u v."""
        domain, key, part = self._domain, boundary.claim.key, boundary.claim.part
        on_facets = thickness[domain.facet_cells[part.facets]]
        if key not in self._facet_masses or (self._facet_masses[key][0] != on_facets).any():
            areas = by_piece(domain, part.facets, domain.facet_areas[part.facets, None])[part.facets][:, part.nodes]
            weight, lumped = np.zeros(domain.size), self._case.transport.mass == "lumped"
            weight[part.nodes] = on_facets @ areas / areas.sum(axis=0)
            mass, robin = self._forms.boundary_mass(part.facets, weight, lumped), None
            if boundary.alpha is not None:
                weight[part.nodes] *= boundary.alpha
                robin = self._forms.boundary_mass(part.facets, weight, lumped)
            self._facet_masses[key] = on_facets, mass[part.nodes][:, part.nodes], robin
        return self._facet_masses[key][1:]

    def _source_feeds(self, accounts: list[Account], thickness: Array) -> Iterator[Feed]:
        for name, nodes, signal, weights, cells in self._mass_sources:
            if cells is not None:
                weights = region_shares(self._domain, cells, thickness)[nodes]
            yield Feed(accounts.index(Account("sources", name)), nodes, sp.diags_array(weights, format="csr"), signal)

    def _held_share(self, accounts: list[Account], owners: Sparse) -> Sparse:
        """A held node counts for its boundaries, unless a source holds it."""
        share = owners @ shares(self._domain, self.claims)
        for name, nodes in self._held_sources.items():
            others = np.ones(self._domain.size)
            others[nodes] = 0
            own = account_row(accounts.index(Account("sources", name)), nodes, np.ones(len(nodes)), share.shape)
            share = share @ sp.diags_array(others) + own
        return share[:, self.fixed]

    def data_range(self, flow: FlowField | None) -> tuple[float, float]:
        """The least and greatest value that the data drive u towards, given any one of the case's flows."""
        values = [hold.signal for hold in self._holds]
        values += [self._concentration(e) for e in (flow.exchanges.values() if flow else ()) if self._may_inject(e)]
        loads: list[tuple[Signal, Array | float]] = [(source.signal, 0.0) for source in self._mass_sources]
        for one, signal, alpha in self._boundaries:
            if not isinstance(one.data, Inflow):
                loads.append((signal, 0.0 if alpha is None else alpha))
            elif flow:
                values.append(signal)
        ends = [end for signal in values for end in signal.extremes]
        with np.errstate(all="ignore"):  # no load and no uptake gives NaN, which drives u nowhere
            ends += [end / uptake for signal, uptake in loads for end in signal.extremes]
        every = np.concatenate([np.empty(0), *ends])
        return float(np.fmin.reduce(every, initial=np.inf)), float(np.fmax.reduce(every, initial=-np.inf))

    def _may_inject(self, exchange: Exchange) -> bool:
        table, _, name = exchange.name.partition(".")
        if table != "wells":
            return True
        rate = self._case.wells[name].rate
        return max(self._sampler.files.timetable(rate).values if isinstance(rate, Schedule) else [rate]) > 0
