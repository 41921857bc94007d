"""What a case prescribes for the solute: boundary conditions, sources, and the water of wells and rivers.

K holds q · grad u, so water that leaves takes the u that it finds, and needs no term. Water that enters at the
rate w with the concentration c adds w to the diagonal of K, and w c to the load.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model.boundary import Dirichlet, Inflow, Robin
from ..model.case import Case
from ..model.expressions.functions import Formula, SpaceTime, is_ufl
from ..model.expressions.scope import field_names
from ..model.expressions.signal import Signal, formula_signal, steady_signal, stepped_signal
from ..model.schedule import Schedule
from ..model.sites import Source
from ..runtime.arrays import Array, Indices, Sparse, padded
from ..runtime.errors import bad
from ..runtime.sparse import Entries, diagonal_matrix, entries, summed
from .accounts import Accounts, find_accounts
from .boundaries import Claim, at_nodes, boundary_data, claim, pieces
from .conditions import Account, Conditions, Feed, Hold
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
        self._facet_masses: dict[str, tuple[Array, Sparse, Entries | None]] = {}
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

    def accounts(self, flow: FlowField | None) -> Accounts:
        """The entries of the mass budget under any flow of the case, or under none."""
        sites = [
            Account(table, name) for table in ("wells", "rivers", "sources") for name in getattr(self._case, table)
        ]
        sites += [Account("recharge", "")] * bool(flow and "recharge" in flow.exchanges)
        return find_accounts(
            self._domain, self.claims, flow.names if flow else (), sites, self._held_sources, self.fixed
        )

    @cached_property
    def inflow_claims(self) -> Indices:
        """For each piece of the boundary, the index in `claims` of its inflow condition, or −1."""
        index = np.full(len(self._domain.facets) + self._domain.size, -1)
        for number, one in enumerate(self.claims):
            index[pieces(self._domain, one.part)] = number if isinstance(one.data, Inflow) else -1
        return index

    def conditions(self, flow: FlowField | None, thickness: Array) -> Conditions:
        """The conditions under one flow."""
        size, accounts = self._domain.size, self.accounts(flow)
        feeds, robins = [], []
        leaving: list[tuple[int | Indices, Indices, Array]] = []
        for boundary in self._boundaries:
            if not isinstance(boundary.claim.data, Inflow):
                account, nodes = accounts.names.index(boundary.claim.name), boundary.claim.part.nodes
                weights, robin = self._facet_mass(boundary, thickness)
                feeds.append(Feed(account, nodes, weights, boundary.signal))
                if robin is not None:
                    robins.append(robin)
                    leaving.append((account, robin.columns, robin.values))
        waters: list[_Water] = []
        if flow:
            outflow = entries(flow.outflow)
            leaving.append((accounts.owner[outflow.rows], outflow.columns, outflow.values))
            waters += self._inflows(outflow, accounts)
        for exchange in flow.exchanges.values() if flow else ():
            account = accounts.listed.index(Account(*exchange.name.partition(".")[::2]))
            leaving.append((account, exchange.nodes, -exchange.rates))
            waters.append(_Water(account, exchange.nodes, np.maximum(exchange.rates, 0), self._concentration(exchange)))
        entering = np.zeros(size)
        for account, nodes, rates, signal in waters:
            entering[nodes] += rates
            leaving.append((account, nodes, rates))
            if rates.any() and (not signal.steady or signal.before(0.0).any()):
                feeds.append(Feed(account, nodes, diagonal_matrix(rates), signal))
        feeds += self._source_feeds(accounts.listed, thickness)
        inlets = np.flatnonzero(entering)
        terms = [(inlets, inlets, entering[inlets]), *((robin.rows, robin.columns, robin.values) for robin in robins)]
        matrix, by_account = summed(terms, (size, size)), summed(leaving, (len(accounts.listed), size))
        return Conditions(accounts.listed, self.fixed, self._holds, accounts.share, feeds, matrix, by_account)

    def _inflows(self, outflow: Entries, accounts: Accounts) -> Iterator[_Water]:
        """The water that enters under inflow conditions."""
        for one, signal, _ in self._boundaries:
            if isinstance(one.data, Inflow):
                own = self.inflow_claims[outflow.rows] == [other.key for other in self.claims].index(one.key)
                leaving = np.zeros((len(accounts.names), len(one.part.nodes)))
                places = accounts.owner[outflow.rows[own]], one.part.nodes.searchsorted(outflow.columns[own])
                np.add.at(leaving, places, outflow.values[own])
                for account in np.flatnonzero((leaving < 0).any(axis=1)).tolist():
                    yield _Water(account, one.part.nodes, np.maximum(-leaving[account], 0), signal)

    def _facet_mass(self, boundary: _Boundary, thickness: Array) -> tuple[Sparse, Entries | None]:
        """∫ thickness u v among a boundary's nodes, and the whole matrix of ∫ thickness alpha u v."""
        domain, key, part = self._domain, boundary.claim.key, boundary.claim.part
        on_facets = thickness[domain.facet_cells[part.facets]]
        if key not in self._facet_masses or (self._facet_masses[key][0] != on_facets).any():
            areas = np.zeros(domain.facet_nodes.shape)
            areas[part.facets] = domain.facet_areas[part.facets, None]
            weight, lumped = (
                at_nodes(domain, areas * thickness[domain.facet_cells, None]),
                self._case.transport.mass == "lumped",
            )
            weight[part.nodes] /= at_nodes(domain, areas)[part.nodes]
            mass, robin = self._forms.boundary_mass(part.facets, weight, lumped), None
            if boundary.alpha is not None:
                weight[part.nodes] *= boundary.alpha
                robin = entries(self._forms.boundary_mass(part.facets, weight, lumped))
            self._facet_masses[key] = on_facets, mass[part.nodes][:, part.nodes], robin
        return self._facet_masses[key][1:]

    def _source_feeds(self, accounts: list[Account], thickness: Array) -> Iterator[Feed]:
        for name, nodes, signal, weights, cells in self._mass_sources:
            if cells is not None:
                weights = region_shares(self._domain, cells, thickness)[nodes]
            assert weights is not None
            yield Feed(accounts.index(Account("sources", name)), nodes, diagonal_matrix(weights), signal)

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
