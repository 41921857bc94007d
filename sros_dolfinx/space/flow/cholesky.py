"""A direct solver for a network of conductances. `cholesky.c` has the arithmetic.

The pattern is analysed once for a mesh. Factoring a sample's conductances then takes a third or less of the time of
PETSc's or MUMPS's on a large map, and keeps the links through a barrier at any contrast.
"""

import numpy as np

from ...runtime.arrays import Array, Indices, Mask
from ...runtime.loops import loops
from ..forms import Forms
from .dissection import Tree, dissect

_SOURCE = "space/flow/cholesky.c"
_CACHE_LINE = 8  # in numbers


class Fronts:
    """The pattern of the factor. All nodes but the `free` ones are one node, the ground, at which the solution is 0.

    A node's *rank* is its place in the order of elimination, and the ground's is the last. The *links* are the
    mesh's edges, and then one from each node to the ground. An edge that is not `linked` is left out.

    Attributes:
        ranks: That of each free node.
        entries: How many numbers the factor holds.
        room: How many numbers a factorisation needs for its work.
        width: The longest row of a front.
        structure: The `fronts` of cholesky.c.
    """

    def __init__(self, forms: Forms, linked: Mask, free: Indices) -> None:
        domain, edges, ground = forms.domain, forms.edges, len(free)
        numbers = np.full(domain.size, ground)
        numbers[free] = np.arange(ground)
        starts, ends = np.r_[numbers[edges.starts], numbers], np.r_[numbers[edges.ends], np.full(domain.size, ground)]
        starts[: len(edges)][~linked] = ends[: len(edges)][~linked] = ground
        inner = (starts < ground) & (ends < ground)
        tree = dissect(domain.points[free], starts[inner], ends[inner])
        self.count, order = len(tree.depths), np.argsort(tree.fronts, kind="stable")
        ranks = np.append(np.argsort(order), ground)
        self.ranks, owners = ranks[:-1], tree.fronts[order]

        earlier, later = np.minimum(ranks[starts], ranks[ends]), np.maximum(ranks[starts], ranks[ends])
        links = np.argsort(earlier, kind="stable")[: np.count_nonzero(earlier < ground)]
        earlier, later = earlier[links], later[links]
        # A member's key is its front times `span` plus its rank, so keys sort by front and then by rank.
        span, first_pivots = ground + 1, owners.searchsorted(np.arange(self.count + 1))
        keys = _members(tree, first_pivots, owners[earlier] * span + later)
        fronts, members = np.divmod(keys, span)
        first_members = fronts.searchsorted(np.arange(self.count + 1))

        def places(fronts: Indices, ranks: Indices) -> Indices:
            return keys.searchsorted(fronts * span + ranks) - first_members[fronts]

        chunk = int(loops(_SOURCE).run("chunk_length"))
        widths, pivots = -(-np.diff(first_members) // chunk) * chunk, np.diff(first_pivots)
        blocks, rest = np.divmod(pivots, chunk)  # each block of rows is a chunk shorter than the one before
        sizes = pivots * widths - chunk * (chunk * blocks * (blocks - 1) // 2 + rest * blocks)
        self.entries, self.width = int(sizes.sum()), int(widths.max())
        self.room = sum(int(widths[tree.depths == depth].max()) ** 2 for depth in range(tree.depths.max() + 1))
        arrays = (
            *(tree.children, first_pivots, first_members, members, places(tree.parents[fronts], members)),
            *(earlier.searchsorted(np.arange(span)), links, places(owners[earlier], later)),
        )
        self.structure = loops(_SOURCE).structure(
            "fronts", self.count, *(array.astype(np.int32) for array in arrays), np.cumsum(sizes) - sizes
        )


def _members(tree: Tree, first_pivots: Indices, linked: Indices) -> Indices:
    """The sorted keys of all members, from those of the nodes that are `linked` to each front's pivots.

    A front passes its members on to its parent, all but its own pivots.
    """
    span, parents = first_pivots[-1] + 1, tree.parents
    pivots = np.repeat(np.arange(len(parents)), np.diff(first_pivots)) * span + np.arange(span - 1)
    own = np.concatenate([pivots, linked])
    depths, found, passed = tree.depths[own // span], [], np.empty(0, dtype=int)
    for depth in range(tree.depths.max(), -1, -1):
        keys = np.sort(np.concatenate([own[depths == depth], passed]))
        found.append(keys[np.diff(keys, prepend=-1) > 0])
        fronts, ranks = np.divmod(found[-1], span)
        passed = (parents[fronts] * span + ranks)[ranks >= first_pivots[fronts + 1]]
    return np.sort(np.concatenate(found))


class Cholesky:
    """The inverse, among the free nodes, of `Edges.matrix(couplings)` plus a diagonal `leakage`."""

    def __init__(self, fronts: Fronts, couplings: Array, leakage: Array) -> None:
        self._fronts, self._loops = fronts, loops(_SOURCE)
        self._factor, self._inverse = _aligned(fronts.entries), np.empty(len(fronts.ranks))
        links, work = np.concatenate([couplings, -leakage]), _aligned(fronts.room)
        self._loops.run("factorise", fronts.structure, fronts.count - 1, links, work, self._factor, self._inverse)

    def __call__(self, load: Array) -> Array:
        """The solution. It is not finite if the matrix is singular."""
        fronts, x = self._fronts, np.zeros(len(load) + 1)
        x[fronts.ranks] = load
        self._loops.run("substitute", fronts.structure, self._factor, self._inverse, _aligned(fronts.width), x)
        return x[fronts.ranks]


def _aligned(count: int) -> Array:
    """Room for some numbers, in which no chunk straddles two lines of the processor's cache."""
    room = np.empty(count + _CACHE_LINE)
    return room[-room.ctypes.data // room.itemsize % _CACHE_LINE :][:count]
