"""The water of a whole run: its budget over all flows, and where it enters with no concentration."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..model.boundary import Flux, Inflow, Robin
from ..runtime.arrays import Mask, Sparse
from ..runtime.errors import notice
from ..runtime.tables import Table
from .flow.field import FlowField
from .medium import Medium
from .prescribed import Prescribed

# Less than this share of all water that enters is no inflow. A given velocity crosses the facets of a curved wall.
_NEGLIGIBLE_SOLVED, _NEGLIGIBLE_GIVEN = 1e-6, 1e-2
# A Robin condition is weak where alpha is below this share of the Darcy flux. It may be so for a little of its water.
_WEAK_ALPHA, _NEGLIGIBLE_WEAK = 0.5, 0.1


def survey_water(medium: Medium, species: Sequence[Prescribed]) -> Table:
    """Solve every flow of a medium, and warn of its inlets.

    Returns:
        The means over time of `boundary_flux` and `budget`, and if the flow changes, the budget of its `periods`.
    """
    if medium.flows is None:
        _warn_of_idle_inflows(set(), species, has_rivers=False)
        return {}
    mean: Table = {}
    periods: list[Table] = []
    inlets: list[str] = []
    inflows: set[str] = set()
    for start, stop in pairwise(medium.times):
        flow = medium.flows.at(start)
        budget = flow.budget(medium.domain)
        periods.append({"start": start, "end": stop} | budget)
        rates = {"boundary_flux": flow.boundary_flux(medium.domain), "budget": budget}
        _add(mean, rates, (stop - start) / medium.times[-1])
        names, keys = _inlets(flow, species[0])
        inlets += names
        inflows.update(keys)
    _warn_of_inlets(inlets, species[0])
    _warn_of_idle_inflows(inflows, species, has_rivers=bool(mean["budget"]["rivers"]))
    return mean | ({"periods": periods} if len(periods) > 1 else {})


def _add(total: Table, rates: Table, share: float) -> None:
    for key, value in rates.items():
        if isinstance(value, dict):
            _add(total.setdefault(key, {}), value, share)
        else:
            total[key] = total.get(key, 0.0) + share * value


def _inlets(flow: FlowField, prescribed: Prescribed) -> tuple[list[str], list[str]]:
    """Where water enters: the names of boundaries where it brings the u that it finds, and the keys of inflows."""
    if flow.pressure is not None and np.ptp(flow.pressure) <= 1e-13 * np.abs(flow.pressure).max():
        return [], []  # the water is at rest, and its fluxes are rounding errors
    accounts, index = prescribed.accounts(flow), prescribed.inflow_claims
    names, owners = accounts.names, accounts.by_piece()

    def entering(chosen: Mask) -> Sparse:
        return (-owners[:, chosen] @ flow.outflow[chosen]).maximum(0)

    bare = entering(index < 0)
    carried = {one.key: entering(index == number).sum() for number, one in enumerate(prescribed.claims)}
    total = bare.sum() + sum(carried.values()) + sum(np.maximum(e.rates, 0).sum() for e in flow.exchanges.values())
    least = total * (_NEGLIGIBLE_GIVEN if flow.pressure is None else _NEGLIGIBLE_SOLVED)
    free = bare.sum(axis=1) - bare[:, prescribed.fixed].sum(axis=1)
    inlets = [name for name, rate in zip(names, free) if rate > least]
    if robins := {one.name for one in prescribed.claims if isinstance(one.data, Robin)}.intersection(inlets):
        leaving = prescribed.conditions(flow, flow.thickness).leaving
        for name in robins:
            row = names.index(name)
            water = bare[[row]].toarray()[0]
            water[prescribed.fixed] = 0
            uptake = leaving[[row]].toarray()[0] + water  # alpha times each node's area, where water enters
            if water[uptake < _WEAK_ALPHA * water].sum() <= _NEGLIGIBLE_WEAK * water.sum():
                inlets.remove(name)
    return inlets, [key for key in carried if carried[key] > 0]


def _warn_of_inlets(inlets: list[str], prescribed: Prescribed) -> None:
    conditions = {one.name: one.data for one in prescribed.claims}
    for name in dict.fromkeys(inlets):
        key = "boundary.everywhere" if name == "elsewhere" else f"boundary.{name}"
        fix = f"To give it a concentration c, set {key} = {{ inflow = c }}, with 0 for clean water."
        if name not in conditions:
            where = "through a boundary that has no name and" if name == "elsewhere" else f"at {name}, which has"
            notice(f"Water enters {where} no transport condition, so it brings in the u that it finds there. {fix}")
        elif isinstance(conditions[name], Flux):
            notice(
                f"Water enters at {name}, where flux sets only the diffusive flux, so the water also brings in "
                f"the u that it finds there. {fix}"
            )
        elif isinstance(conditions[name], Robin):
            notice(
                f"Water enters at {name}, where robin's alpha is less than half of the Darcy flux, so the water "
                f"brings in most of the u that it finds there. {fix}"
            )


def _warn_of_idle_inflows(inflows: set[str], species: Sequence[Prescribed], has_rivers: bool) -> None:
    fix = " For the water of a river, set that river's concentration." if has_rivers else ""
    for one in (one for prescribed in species for one in prescribed.claims):
        if isinstance(one.data, Inflow) and one.data.value != 0.0 and one.key not in inflows:
            notice(f"{one.key} has no effect: no water enters there, and inflow adds solute only with water.{fix}")
