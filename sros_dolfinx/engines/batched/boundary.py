"""Held values, loads and the budget's sums at the few nodes that have them, as the batched kernel stores them."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...runtime.arrays import Array, Indices
from ...schemes.stages import stages_of
from ...space.budget import BudgetSums
from ...space.operators import row_scale
from ..engine import Lane
from .kernel import Kernel


class Boundary:
    """Each list of the kernel holds the nodes of all lanes together. The fixed nodes are the same in every lane."""

    def __init__(self, kernel: Kernel, lanes: Mapping[int, Lane], gamma: float) -> None:
        self._kernel, self._lanes, self._gamma = kernel, lanes, gamma
        self._conditions = {lane: [one.conditions for one in own.operators] for lane, own in lanes.items()}
        self._fixed = self._list("fixed", {lane: [c.fixed for c in own] for lane, own in self._conditions.items()})
        self._loaded = self._list("loaded", {lane: [c.loaded for c in own] for lane, own in self._conditions.items()})
        self._watched = self._list("watched", {lane: own.watched for lane, own in lanes.items()})
        batch, species = kernel.batch, len(next(iter(lanes.values())).operators)
        fixed, watched = (batch.fixed_count,), (batch.watched_count,)
        shapes: dict[str, tuple[int, ...]]
        shapes = {"step_sources": fixed, "sources": fixed, "step_exposure": watched, "exposure": watched}
        shapes |= dict.fromkeys(("reaction", "noise", "returned"), (species,)) | {
            "fixed_shift": (batch.fixed_count, species)
        }
        shapes |= {"fixed_value": (2, batch.fixed_count), "load": (2, batch.loaded_count)}
        kernel.allocate(shapes, np.float64)
        self._load_scale = {lane: self._scale_of_loads(own) for lane, own in lanes.items()}
        self.changing = [lane for lane, own in self._conditions.items() if not all(one.steady for one in own)]
        for lane in lanes.keys() - self.changing:
            self.set_stages(lane, 0.0)

    def _list(self, name: str, nodes: Mapping[int, Sequence[Indices]]) -> dict[int, list[Indices]]:
        """Give the kernel the list. Returns where the nodes of each lane and species are in it."""
        rows = next(iter(self._lanes.values())).stepping.layout.rows
        places = {lane: [rows[one] * len(own) + s for s, one in enumerate(own)] for lane, own in nodes.items()}
        every = np.unique(np.concatenate([one for own in places.values() for one in own]))
        self._kernel.share(name, np.r_[every, -1].astype(np.int32))
        setattr(self._kernel.batch, f"{name}_count", len(every))
        return {lane: [every.searchsorted(one) for one in own] for lane, own in places.items()}

    def _scale_of_loads(self, lane: Lane) -> Array:
        """A load at a fixed node has no effect."""
        scales = [np.empty(0)]
        for one in lane.operators:
            if len(loaded := one.conditions.loaded):
                scales.append(np.where(np.isin(loaded, one.conditions.fixed), 0.0, row_scale(one)[loaded]))
        return self._gamma * lane.stepping.dt * np.concatenate(scales)

    def set_stages(self, lane: int, t: float) -> bool:
        """Write a lane's data for the step from t. Returns whether its held values do not jump within the step."""
        conditions, dt = self._conditions[lane], self._lanes[lane].stepping.dt
        fixed, loaded = np.concatenate(self._fixed[lane]), np.concatenate(self._loaded[lane])
        for index, stage in enumerate(stages_of(conditions, t, dt, self._gamma)):
            self._kernel["fixed_value"][index, fixed, lane] = stage.held
            self._kernel["load"][index, loaded, lane] = self._load_scale[lane] * stage.load
        return not any(one.held_jumps(t, t + dt) for one in conditions if not one.steady)

    def sums(self, lane: int) -> list[BudgetSums]:
        """The sums of the steps that the kernel took, for each species."""
        names = "exposure", "sources", "reaction", "noise", "returned"
        exposure, sources, *totals = (self._kernel[name][:, lane] for name in names)
        return [
            BudgetSums(exposure[watched], sources[fixed], *(float(total[s]) for total in totals))
            for s, (watched, fixed) in enumerate(zip(self._watched[lane], self._fixed[lane]))
        ]
