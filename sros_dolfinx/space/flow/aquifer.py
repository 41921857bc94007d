"""The water balance of every node, for an aquifer of known thickness.

Across a contrast of 1e11, the pressure falls by about 1e-12 of its range from one cell of gravel to the next. An
assembled matrix loses that in the rounding of its diagonal, and one float cannot hold it. So the balance is computed
from pressure differences along edges, the pressure is the sum of two floats, and the matrix only preconditions.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Array, Indices, Mask, Sparse, place
from ...runtime.errors import InputError, SrosError
from ...runtime.sparse import diagonal_matrix
from ..boundaries import at_nodes
from ..forms import Forms
from .cholesky import Cholesky, Fronts
from .field import Exchange
from .incomplete import Incomplete, Triangle
from .multigrid import Multigrid
from .parts import find_parts
from .stresses import Reach, Stresses

type _Inverse = Cholesky | Incomplete | Multigrid

# A factorisation is the fastest solver up to these numbers of unknowns, in 1, 2 and 3 dimensions, unless its factor
# has too many entries for each unknown, as in a thick block. It is worth more of them under a high contrast.
_DIRECT_UP_TO = (np.inf, 1_500_000, 100_000)
_MOST_FILL, _MOST_FILL_AT_HIGH_CONTRAST = 70, 250
_HIGH_CONTRAST = 1e6
_BALANCED = 1e-12  # the imbalance, over the water that passes through, at which a solve stops
_TRUSTED = 1e-6  # and that up to which its result needs no warning


@dataclass(frozen=True)
class Pressure:
    """Nodal values in twice the precision of a float: `low` is what rounding takes from `high`."""

    high: Array
    low: Array

    def plus(self, change: Array) -> "Pressure":
        """The sum, by Knuth's error-free addition."""
        small = self.low + change
        high = self.high + small
        taken = high - self.high
        return Pressure(high, (self.high - (high - taken)) + (small - taken))


@dataclass(frozen=True)
class Solution:
    """A pressure, and how well it balances.

    Attributes:
        leakage: The conductance of the rivers that the aquifer reaches, at each node.
        surplus: The water that each node gains. At a fixed node it leaves through the boundary.
        imbalance: The sum of its sizes at the other nodes, over the water that passes through.
    """

    pressure: Pressure
    rivers: list[Exchange]
    leakage: Array
    surplus: Array
    imbalance: float

    @property
    def trusted(self) -> bool:
        """Whether it balances well enough to need no warning."""
        return self.imbalance <= _TRUSTED


class Aquifer:
    """Solves for the pressure under any stresses that fix the same nodes and have the same rivers.

    Attributes:
        free: The nodes whose pressure is solved for.
        pockets: One node of each part that no pressure condition or river reaches. Its pressure is set to 0.
    """

    def __init__(self, forms: Forms, mobility: Array, thickness: Array, stresses: Stresses) -> None:
        self.domain, self.thickness = forms.domain, thickness
        self._forms, self._mobility = forms, mobility
        self._couplings, self._linked = np.zeros(len(forms.edges)), np.zeros(len(forms.edges), dtype=bool)
        contrast = forms.over_cells("conduct", thickness, mobility, self._couplings, self._linked)
        self._high_contrast = contrast > _HIGH_CONTRAST
        anchored = stresses.fixed | (self._leakage(stresses.rivers, _all_connected(stresses)) > 0)
        self._parts, self._first, self.pockets, self.free = find_parts(forms, self._linked, stresses.fixed, anchored)
        self._methods = self._choose_methods()
        self._inverses: dict[tuple[bytes, type], _Inverse] = {}

    def _choose_methods(self) -> list[type[_Inverse]]:
        """The fastest first. One that fails gives way to the next."""
        count, dimension = len(self.free), self.domain.dimension
        fill = _MOST_FILL_AT_HIGH_CONTRAST if self._high_contrast else _MOST_FILL
        if not count or (count <= _DIRECT_UP_TO[dimension - 1] and self._pattern(Fronts).entries <= fill * count):
            return [Cholesky]
        return (
            [Incomplete, Multigrid, Cholesky] if dimension == 3 and not self._high_contrast else [Multigrid, Cholesky]
        )

    def solve(self, stresses: Stresses) -> Solution:
        """The pressure that balances the stresses.

        Where the head is below a river's bed, the river leaks at a fixed rate. Newton's method finds those nodes. It
        starts with none, and since the exchange is concave in the head, the heads then only fall.
        """
        load = self._load(stresses)
        connected = _all_connected(stresses)
        for _ in range(100):
            self._require_feed(stresses, load, connected)
            solution = self._balance(stresses, load, connected)
            head = solution.pressure.high
            slack = 1e-13 * np.abs(head).max()
            reached = [head[river.nodes] >= river.bed - slack for river in stresses.rivers]
            if all(map(np.array_equal, reached, connected)):
                return solution
            connected = reached
        raise InputError("rivers: the reaches where the head is below the bed do not settle. Refine the mesh there.")

    def system(self, leakage: Array) -> Sparse:
        """The matrix of the free nodes."""
        matrix = self._forms.edges.matrix(self._couplings * self._linked)
        return (matrix + diagonal_matrix(leakage))[self.free][:, self.free]

    def factor(self, leakage: Array) -> Cholesky | None:
        """The exact inverse of `system`, if that is the method in use."""
        return inverse if len(self.free) and isinstance(inverse := self._inverse(leakage), Cholesky) else None

    def velocity(self, pressure: Pressure) -> Array:
        """The Darcy velocity on each cell."""
        velocity = np.empty(self._mobility.shape[:2])
        self._forms.over_cells("darcy", self._mobility, pressure.high, pressure.low, velocity)
        return velocity

    def carried(self, pressure: Pressure) -> Array:
        """The water that each cell brings to each of its nodes, per thickness."""
        return np.einsum("cad,cd->ca", self._forms.gradients, self.velocity(pressure) * self.domain.volumes[:, None])

    def _load(self, stresses: Stresses) -> Array:
        load = at_nodes(self.domain, stresses.inflow * self.thickness[self.domain.facet_cells, None])
        for supply in stresses.supplies:
            load[supply.nodes] += supply.rates
        return load

    def _leakage(self, rivers: list[Reach], connected: list[Mask]) -> Array:
        leakage = np.zeros(self.domain.size)
        for river, reached in zip(rivers, connected):
            leakage[river.nodes] += river.conductance * reached
        return leakage

    def _require_feed(self, stresses: Stresses, load: Array, connected: list[Mask]) -> None:
        """Refuse a part of the domain whose sources cannot balance."""
        if not len(self.pockets) and all(reached.all() for reached in connected):
            return
        parts = self._parts
        adrift = np.bincount(parts, stresses.fixed + self._leakage(stresses.rivers, connected)) == 0
        net = np.bincount(parts, load)
        pocket = np.isin(self._first, self.pockets)
        stuck = adrift & (~pocket | (np.abs(net) > 1e-10 * np.bincount(parts, np.abs(load))))
        if not stuck.any():
            return
        part = stuck.argmax()
        keys = [supply.name for supply in stresses.supplies if supply.rates[parts[supply.nodes] == part].any()]
        if stresses.inflow[parts[self.domain.facet_nodes] == part].any():
            keys.append("flow.inflow")
        named = ", ".join("flow.recharge" if key == "recharge" else key for key in keys) or "rivers"
        where = f"a pocket at {place(self.domain.points[self._first[part]])}" if len(net) > 1 else "the aquifer"
        if not pocket[part]:
            cause = f"{-net[part]:g} per time is taken from {where}, more than its rivers can feed through their beds"
        elif net[part] < 0:
            cause = f"{-net[part]:g} per time is taken from {where}, which no pressure condition or river can feed"
        else:
            cause = f"water enters {where} that no pressure condition or river reaches, so it cannot leave"
        raise InputError(f"{named}: {cause}. Add a pressure condition there, or change the rates.")

    def _start(self, stresses: Stresses, connected: list[Mask]) -> Pressure:
        """Each part starts level with one of its own conditions, so still water has no rounding error."""
        levels = np.zeros(len(self._first))
        for river, reached in zip(stresses.rivers, connected):
            wet = reached & (river.conductance > 0)
            levels[self._parts[river.nodes[wet]]] = river.stage[wet]
        levels[self._parts[stresses.fixed]] = stresses.pressure[stresses.fixed]
        return Pressure(np.where(stresses.fixed, stresses.pressure, levels[self._parts]), np.zeros(self.domain.size))

    def _evaluate(self, stresses: Stresses, load: Array, connected: list[Mask], pressure: Pressure) -> Solution:
        surplus = self._forms.edges.gains(self._couplings, pressure.high, pressure.low)
        surplus += load
        rivers = []
        for river, reached in zip(stresses.rivers, connected):
            drop = river.stage - pressure.high[river.nodes] - pressure.low[river.nodes]
            rates = river.conductance * np.where(reached, drop, river.stage - river.bed)
            surplus[river.nodes] += rates
            rivers.append(Exchange(river.name, river.nodes, rates))
        crossing = (load, surplus[stresses.fixed], *(river.rates for river in rivers))
        through = sum(np.abs(water).sum() for water in crossing) / 2
        lost = np.abs(surplus[self.free]).sum()
        imbalance = float(lost / (through + lost)) if lost else 0.0
        return Solution(pressure, rivers, self._leakage(stresses.rivers, connected), surplus, imbalance)

    def _balance(self, stresses: Stresses, load: Array, connected: list[Mask]) -> Solution:
        """The solution when it is known where the aquifer reaches the rivers."""
        start = self._evaluate(stresses, load, connected, self._start(stresses, connected))
        if not start.imbalance:
            return start
        best = self._iterate(stresses, load, connected, start)
        while len(self._methods) > 1 and (
            best is start or best.imbalance > (_BALANCED if self._methods[0] is Incomplete else _TRUSTED)
        ):
            del self._methods[0]
            best = self._iterate(stresses, load, connected, start)
        if best is start:
            raise SrosError("The Darcy solve broke down. Check the range of flow.permeability.")
        return best

    def _iterate(self, stresses: Stresses, load: Array, connected: list[Mask], start: Solution) -> Solution:
        """Flexible conjugate gradients on the true imbalance, until it is negligible or stops falling."""
        free, inverse = self.free, self._inverse(start.leakage)
        best = current = start
        direction, image = np.zeros(self.domain.size), np.zeros(len(free))
        stalled, plain = 0, 0 if self._high_contrast else 2  # the first corrections need no line search
        for count in range(100):
            residual = current.surplus[free]
            if isinstance(inverse, Incomplete):  # the second solve need only close the gap that the first leaves
                search = inverse(residual, min(max(0.1 * _BALANCED / current.imbalance, 1e-9), 1e-2))
            else:
                search = inverse(residual)
            if not np.isfinite(search).all():
                break
            if count < plain:
                step = np.zeros(self.domain.size)
                step[free] = search
            else:
                if curvature := direction[free] @ image:
                    search -= (search @ image / curvature) * direction[free]
                direction[free] = search
                gains = self._forms.edges.gains(self._couplings, direction, np.zeros(len(direction)))
                image = (start.leakage * direction - gains)[free]
                if not (curvature := search @ image):
                    break
                step = (search @ residual / curvature) * direction
            current = self._evaluate(stresses, load, connected, current.pressure.plus(step))
            stalled = 0 if current.imbalance < best.imbalance / 2 else stalled + 1
            if best is start or (current.imbalance < 2 * best.imbalance and (current.trusted or not best.trusted)):
                best = current
            # With a high contrast, a small flow may still be wrong beside a large one that balances.
            enough = best.imbalance <= _BALANCED and (count >= 3 or not self._high_contrast)
            if enough or stalled >= (2 if best.imbalance < 1e-10 else 12):
                break
        return best

    def _inverse(self, leakage: Array) -> _Inverse:
        method = self._methods[0]
        key = np.packbits(leakage > 0).tobytes() + leakage[leakage > 0].tobytes(), method
        if key not in self._inverses:
            if len(self._inverses) > 1:  # keep the first, which every period starts from
                self._inverses.popitem()
            if method is Cholesky:
                self._inverses[key] = Cholesky(self._pattern(Fronts), self._couplings, leakage)
            elif method is Incomplete:
                self._inverses[key] = Incomplete(self._pattern(Triangle), self._couplings, leakage)
            else:
                self._inverses[key] = Multigrid(self.system(leakage))
        return self._inverses[key]

    def _pattern[T](self, kind: Callable[[Forms, Mask, Indices], T]) -> T:
        """What a method needs of the mesh. It is the same for all samples that link and fix the same nodes."""
        inputs = np.packbits(self._linked).tobytes(), self.free.tobytes()
        return self.domain.kept(kind, inputs, lambda: kind(self._forms, self._linked, self.free))


def _all_connected(stresses: Stresses) -> list[Mask]:
    return [np.ones(len(river.nodes), dtype=bool) for river in stresses.rivers]
