"""Boundary conditions, wells, rivers and sources under one flow, as the time loop uses them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.expressions.signal import Signal, steady_signal
from ..runtime.arrays import Array, Indices, Sparse
from ..runtime.sparse import summed


class Account(NamedTuple):
    """An entry of the mass budget, by its table in the summary and its name there."""

    table: str
    name: str


class Hold(NamedTuple):
    """Values that are held at some nodes."""

    nodes: Indices
    signal: Signal


class Feed(NamedTuple):
    """A load of `weights` @ `signal` at some nodes, which counts for the account with that index."""

    account: int
    nodes: Indices
    weights: Sparse
    signal: Signal


@dataclass(frozen=True, eq=False)
class Conditions:
    """The held values, the load, and the part of K that they bring.

    Attributes:
        accounts: The entries of the mass budget. They are the same under every flow of a case.
        fixed: The held nodes.
        holds: Their values. Where two overlap, the later one holds.
        share: Accounts × `fixed`: who supplies what it takes to hold each node.
        feeds: The parts of the load.
        matrix: The terms of K from Robin conditions and from water that brings its own concentration.
        leaving: Accounts × nodes: times u, the rate at which solute leaves, before the load is counted.
    """

    accounts: list[Account]
    fixed: Indices
    holds: list[Hold]
    share: Sparse
    feeds: list[Feed]
    matrix: Sparse
    leaving: Sparse

    @cached_property
    def loaded(self) -> Indices:
        """The nodes that may have a load."""
        return np.unique(np.concatenate([np.empty(0, dtype=int), *(feed.nodes for feed in self.feeds)]))

    @cached_property
    def steady(self) -> bool:
        """Whether no value depends on time."""
        return all(hold.signal.steady for hold in self.holds) and not self._changing_feeds

    def held(self, t: float) -> Array:
        """The values at the `fixed` nodes just before t, or at the start for t = 0."""
        return self._held(lambda signal: signal.before(t))

    def mean_held(self, start: float, stop: float) -> Array:
        """The mean of the values at the `fixed` nodes between two times."""
        return self._held(lambda signal: signal.mean(start, stop))

    def load(self, start: float, stop: float) -> Array:
        """The mean of the load at the `loaded` nodes between two times."""
        load = self._steady_load.copy()
        for places, feed in self._changing_feeds:
            load[places] += feed.weights @ feed.signal.mean(start, stop)
        return load

    def held_jumps(self, start: float, stop: float) -> bool:
        """Whether a held value jumps strictly between two times."""
        return any(hold.signal.jumps(start, stop) for hold in self.holds)

    def load_jumps(self, start: float, stop: float) -> bool:
        """Whether the load jumps strictly between two times."""
        return any(feed.signal.jumps(start, stop) for _, feed in self._changing_feeds)

    def supplied(self, steps: Iterable[tuple[float, float]]) -> Sparse:
        """Accounts × nodes: the sum of the `supplies`."""
        return summed(self.supplies(steps), self.leaving.shape)

    def supplies(self, steps: Iterable[tuple[float, float]]) -> Iterator[tuple[int, Indices, Array]]:
        """Each feed's account, nodes and mean load over some steps of equal length, each with its start and stop."""
        sums = {feed.signal: np.zeros(feed.weights.shape[1]) for _, feed in self._changing_feeds}
        count = 0
        for start, stop in steps if sums else ():
            count += 1
            for signal, values in sums.items():
                values += signal.mean(start, stop)
        for account, nodes, weights, signal in self.feeds:
            mean = signal.before(0.0) if signal.steady else sums[signal] / count
            yield account, nodes, weights @ mean

    def _held(self, value: Callable[[Signal], Array]) -> Array:
        values = np.empty(len(self.fixed))
        for places, hold in zip(self._held_places, self.holds):
            values[places] = value(hold.signal)
        return values

    @cached_property
    def _held_places(self) -> list[Indices]:
        return [self.fixed.searchsorted(hold.nodes) for hold in self.holds]

    @cached_property
    def _changing_feeds(self) -> list[tuple[Indices, Feed]]:
        return [(self.loaded.searchsorted(feed.nodes), feed) for feed in self.feeds if not feed.signal.steady]

    @cached_property
    def _steady_load(self) -> Array:
        load = np.zeros(len(self.loaded))
        for _, nodes, weights, signal in self.feeds:
            if signal.steady:
                load[self.loaded.searchsorted(nodes)] += weights @ signal.before(0.0)
        return load


def steady_feeds(supplied: Sparse) -> list[Feed]:
    """The feeds of a load that never changes, from a matrix of accounts × nodes."""
    rows = ((account, supplied[[account]]) for account in range(supplied.shape[0]))
    one = steady_signal(np.ones(1))
    return [Feed(account, row.indices, sp.csr_array(row.data[:, None]), one) for account, row in rows if row.nnz]
