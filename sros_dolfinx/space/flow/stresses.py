"""What drives a Darcy flow: boundary conditions, wells, recharge and rivers."""

from dataclasses import dataclass

import numpy as np

from ...model.case import Case
from ...model.expressions.functions import Formula
from ...model.flow import Flow
from ...model.schedule import Schedule
from ...runtime.arrays import Array, Indices, Mask, place
from ...runtime.errors import InputError, bad, notice
from ..boundaries import Claim, boundary_data, claim
from ..domain import Domain
from ..fields import Sampler
from .field import Exchange
from .placement import river_conductance, well_weights


@dataclass(frozen=True)
class Reach:
    """A river at its nodes. Without a bed, `bed` is −∞."""

    name: str
    nodes: Indices
    conductance: Array
    stage: Array
    bed: Array


@dataclass(frozen=True)
class Stresses:
    """What drives the flow during one period.

    Attributes:
        fixed: The nodes whose pressure is given.
        pressure: The pressure at those nodes, and 0 elsewhere.
        inflow: The water that `flow.inflow` brings to each corner of each exterior facet, per thickness.
        supplies: Wells and recharge, whose rates do not depend on the pressure.
    """

    fixed: Mask
    pressure: Array
    inflow: Array
    supplies: list[Exchange]
    rivers: list[Reach]


class Site:
    """A case's boundary conditions, wells, recharge and rivers, laid on a domain.

    Attributes:
        claims: Where each pressure and inflow condition holds.
    """

    def __init__(self, case: Case, flow: Flow, sampler: Sampler, permeability: Array) -> None:
        self._case, self._flow, self._sampler = case, flow, sampler
        domain = sampler.domain
        self.claims = _claims(flow, domain, needs_pressure=not (case.rivers or case.wells))
        self._fixed = np.zeros(domain.size, dtype=bool)
        for one in self.claims:
            self._fixed[one.part.nodes] |= one.fixes
        self._wells = {n: well_weights(domain, f"wells.{n}", well, permeability) for n, well in case.wells.items()}
        self._rivers = {n: river_conductance(sampler, f"rivers.{n}", river) for n, river in case.rivers.items()}
        for name, (nodes, _) in self._wells.items():
            if self._fixed[nodes].all():
                notice(f"wells.{name} lies where the pressure is fixed, so it exchanges water with that boundary only.")
        if flow.recharge is not None and domain.dimension == 3:
            raise InputError("flow.recharge: it is for maps. On a 3D mesh, use flow.inflow on the top, such as zmax.")

    def stresses(self, t: float) -> Stresses:
        """The stresses that hold from t on."""
        domain = self._sampler.domain
        pressure, inflow = np.zeros(domain.size), np.zeros(domain.facet_nodes.shape)
        for one in self.claims:
            values = pressure if one.fixes else np.zeros(domain.size)
            values[one.part.nodes] = self._at_nodes(one.key, one.data, one.part.nodes, t, is_level=one.fixes)
            if not one.fixes:  # exact for a flux that is linear on each facet
                corners = values[domain.facet_nodes[one.part.facets]]
                weights = domain.facet_areas[one.part.facets, None] / (domain.dimension * (domain.dimension + 1))
                inflow[one.part.facets] = (corners + corners.sum(axis=1, keepdims=True)) * weights
        supplies = [self._well(name, t) for name in self._wells]
        if self._flow.recharge is not None:
            supplies.append(self._recharge(t))
        return Stresses(self._fixed, pressure, inflow, supplies, [self._reach(name, t) for name in self._rivers])

    def _well(self, name: str, t: float) -> Exchange:
        nodes, weights = self._wells[name]
        rate = self._case.wells[name].rate
        now = self._sampler.files.timetable(rate).at(t) if isinstance(rate, Schedule) else rate
        return Exchange(f"wells.{name}", nodes, now * weights, weights)

    def _recharge(self, t: float) -> Exchange:
        sampler, recharge = self._sampler, self._flow.recharge
        now = sampler.files.timetable(recharge).at(t) if isinstance(recharge, Schedule) else recharge
        rates = sampler.domain.lump(sampler.scalar("flow.recharge", now))
        return Exchange("recharge", np.arange(len(rates)), rates)

    def _reach(self, name: str, t: float) -> Reach:
        key, river = f"rivers.{name}", self._case.rivers[name]
        nodes, conductance = self._rivers[name]
        stage = self._at_nodes(f"{key}.stage", river.stage, nodes, t, is_level=True)
        if river.bed is None:
            return Reach(key, nodes, conductance, stage, np.full(len(nodes), -np.inf))
        bed = self._at_nodes(f"{key}.bed", river.bed, nodes, t, is_level=True)
        if (above := bed - stage > 1e-12 * np.abs(stage)).any():
            where = f"{place(self._sampler.domain.points[nodes[above.argmax()]])}, t = {t:g}"
            cause = (
                f"is above the stage of {stage[above][0]:g} at {where}. For a dry river or a drain, make them equal."
            )
            raise bad(f"{key}.bed", river.bed, cause)
        return Reach(key, nodes, conductance, stage, bed)

    def _at_nodes(self, key: str, value: Formula | Schedule, nodes: Indices, t: float, is_level: bool) -> Array:
        if not isinstance(value, Schedule):
            return boundary_data(self._sampler, key, value, nodes)[0](0.0)
        timetable = self._sampler.files.timetable(value)
        if is_level and timetable.times[0] > 0:  # a rate may start from 0, but no level is neutral
            raise InputError(f"{key}: its schedule starts at t = {timetable.times[0]:g}. Give a value for t = 0 too.")
        return np.full(len(nodes), timetable.at(t))


def _claims(flow: Flow, domain: Domain, needs_pressure: bool) -> list[Claim]:
    tables = {"pressure": flow.pressure or {}, "inflow": flow.inflow or {}}
    for name in tables["pressure"].keys() & tables["inflow"].keys():
        raise InputError(f"flow.inflow.{name}: this boundary also has a pressure. Keep one of the two.")
    conditions = [
        (f"flow.{kind}.{name}", name, kind == "pressure", data)
        for kind, table in tables.items()
        for name, data in table.items()
    ]
    claims = claim(domain, conditions)
    if needs_pressure and not any(one.fixes for one in claims):
        raise InputError("flow.pressure: flow.inflow covers every boundary that has a pressure. Leave one free.")
    return claims
