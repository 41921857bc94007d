"""An order of elimination for a network of nodes, by nested dissection.

A set of nodes is cut in two by a plane. The nodes on the cut are eliminated after both halves, which are cut in
turn. Each cut, and each set that is too small to cut, is the pivots of a *front*. The front's *members* are its
pivots, and then the later nodes that elimination links them to.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import depth_first_order

from ...runtime.arrays import Array, Indices, Mask

_UNCUT = 16  # a set of so many nodes is not cut


class Tree(NamedTuple):
    """Fronts, each numbered after those below it.

    Attributes:
        fronts: The front that eliminates each node.
        children: The two fronts below each front, or −1.
        depths: How many fronts are above each front.
    """

    fronts: Indices
    children: Indices
    depths: Indices

    @property
    def parents(self) -> Indices:
        """The front above each front. The last front is its own parent."""
        parents = np.arange(len(self.depths))
        parents[self.children[self.children >= 0]] = np.nonzero(self.children >= 0)[0]
        return parents


def dissect(points: Array, starts: Indices, ends: Indices) -> Tree:
    """The fronts of some points, which are linked from `starts` to `ends`. All sets of one depth are cut together."""
    fronts, nodes = np.zeros(len(points), dtype=int), np.arange(len(points))
    heights = _heights(points, starts, ends)
    sets, first, children = np.zeros(len(points), dtype=int), 0, []
    while len(nodes):
        fronts[nodes], count = first + sets, sets.max() + 1
        high, eliminated = _cut(heights[:, nodes], sets, starts, ends)
        left = ~eliminated
        halves = 2 * sets[left] + high[left]
        filled = np.bincount(halves, minlength=2 * count) > 0
        numbers, first = np.cumsum(filled) - 1, first + count
        children.append(np.where(filled, first + numbers, -1).reshape(count, 2))
        inside, places = left[starts] & left[ends], np.cumsum(left) - 1
        nodes, sets, starts, ends = nodes[left], numbers[halves], places[starts[inside]], places[ends[inside]]
    depths = np.repeat(np.arange(len(children)), [len(level) for level in children])
    return _from_below(Tree(fronts, np.concatenate(children), depths))


def _heights(points: Array, starts: Indices, ends: Indices) -> Array:
    """The place of each point along each direction in which a set may be cut: the diagonals, and then the axes.

    Where a box has links along its axes alone, a diagonal cut needs the fewest nodes for its length.
    """
    dimension = points.shape[1]
    steps = [step[step > 1e-6 * step.max(initial=0)] for step in np.abs(points[starts] - points[ends]).T]
    spacing = [np.median(step) if len(step) else 1.0 for step in steps]
    whole = np.rint((points - points[0]) / spacing * 2**16)  # so that rounding does not make a cut ragged
    diagonals = [(1, *signs) for signs in product((1, -1), repeat=dimension - 1) if signs]
    return np.vstack([*diagonals, np.eye(dimension)]) @ whole.T


def _cut(heights: Array, sets: Indices, starts: Indices, ends: Indices) -> tuple[Mask, Mask]:
    """Whether each node is in the high half of its set, and whether it is on the cut or in a set that has none.

    A set is cut at its mean, in the direction where the cut is smallest for the sizes of the halves.
    """
    sizes = np.bincount(sets)
    least, high, eliminated = np.full(len(sizes), np.inf), np.zeros(len(sets), bool), np.ones(len(sets), bool)
    for x in heights:
        above = x > (np.bincount(sets, x) / sizes)[sets]
        crossing = np.flatnonzero(above[starts] != above[ends])
        on_cut = np.zeros(len(sets), dtype=bool)
        on_cut[np.where(above[starts[crossing]], ends[crossing], starts[crossing])] = True
        pairs = (count := np.bincount(sets, above)) * (sizes - count)
        cost = np.where((pairs > 0) & (sizes > _UNCUT), np.bincount(sets, on_cut) / np.maximum(pairs, 1), np.inf)
        better, least = (cost < least)[sets], np.minimum(cost, least)
        high, eliminated = np.where(better, above, high), np.where(better, on_cut, eliminated)
    return high, eliminated


def _from_below(tree: Tree) -> Tree:
    """The same tree, with each front numbered just after all that are below it."""
    count = len(tree.depths)
    graph = sp.csr_array((np.ones(count), (tree.parents, np.arange(count))), (count, count))
    order = depth_first_order(graph, 0, return_predecessors=False)[::-1]
    numbers = np.append(np.argsort(order), -1)
    return Tree(numbers[tree.fronts], numbers[tree.children[order]], tree.depths[order])
