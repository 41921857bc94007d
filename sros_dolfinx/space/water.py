"""The water of a whole run: its budget over all flows, and where it enters with no concentration."""

from itertools import pairwise

import numpy as np

from ..model.boundary import Flux, Inflow
from ..runtime.errors import notice
from ..runtime.tables import Table
from .flow.field import FlowField
from .medium import Medium
from .prescribed import Prescribed

# Less than this share of all water that enters is no inflow. A given velocity crosses the facets of a curved wall.
_NEGLIGIBLE_SOLVED, _NEGLIGIBLE_GIVEN = 1e-6, 1e-2


def survey_water(medium: Medium, prescribed: Prescribed) -> Table:
    """Solve every flow of a medium, and warn of its inlets.

    Returns:
        The means over time of `boundary_flux` and `budget`, and if the flow changes, the budget of its `periods`.
    """
    if medium.flows is None:
        _warn_of_inlets({}, prescribed)
        return {}
    mean: Table = {}
    periods: list[Table] = []
    inlets: dict[str, bool] = {}
    for start, stop in pairwise(medium.times):
        flow = medium.flows.at(start)
        budget = flow.budget(medium.domain)
        periods.append({"start": start, "end": stop} | budget)
        rates = {"boundary_flux": flow.boundary_flux(medium.domain), "budget": budget}
        _add(mean, rates, (stop - start) / medium.times[-1])
        for name, held in _inlets(flow, prescribed).items():
            inlets[name] = inlets.get(name, True) and held
    _warn_of_inlets(inlets, prescribed)
    return mean | ({"periods": periods} if len(periods) > 1 else {})


def _add(total: Table, rates: Table, share: float) -> None:
    for key, value in rates.items():
        if isinstance(value, dict):
            _add(total.setdefault(key, {}), value, share)
        else:
            total[key] = total.get(key, 0.0) + share * value


def _inlets(flow: FlowField, prescribed: Prescribed) -> dict[str, bool]:
    """The boundaries where water enters, and whether all of it enters at held nodes."""
    if flow.pressure is not None and np.ptp(flow.pressure) <= 1e-13 * np.abs(flow.pressure).max():
        return {}  # the water is at rest, and its fluxes are rounding errors
    names, owners = prescribed.boundary_owners(flow)
    entering = -(owners @ flow.outflow)
    entering.data = np.maximum(entering.data, 0)
    total = entering.sum() + sum(np.maximum(exchange.rates, 0).sum() for exchange in flow.exchanges.values())
    least = total * (_NEGLIGIBLE_GIVEN if flow.pressure is None else _NEGLIGIBLE_SOLVED)
    every, held = entering.sum(axis=1), entering[:, prescribed.fixed].sum(axis=1)
    return {name: bool(water - part <= least) for name, water, part in zip(names, every, held) if water > least}


def _warn_of_inlets(inlets: dict[str, bool], prescribed: Prescribed) -> None:
    conditions = {one.name: one.data for one in prescribed.claims}
    for name in (name for name, held in inlets.items() if not held):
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
    for one in prescribed.claims:
        if isinstance(one.data, Inflow) and one.data.value != 0.0 and one.name not in inlets:
            notice(f"{one.key}: little or no water enters there, and inflow adds solute only with water.")
