"""The parts of an aquifer that exchange no water with each other."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Indices, Mask, Sparse
from ..conformity import components
from ..domain import Domain


class Parts(NamedTuple):
    """Sets of linked nodes.

    Attributes:
        labels: The part of each node.
        first: The first node of each part.
        pockets: The first nodes of the parts that no pressure condition or river reaches.
        free: The nodes that are neither fixed nor among the `pockets`.
    """

    labels: Indices
    first: Indices
    pockets: Indices
    free: Indices


def find_parts(domain: Domain, links: Sparse, fixed: Mask, anchored: Mask) -> Parts:
    """The parts that the non-zero `links` join. A pressure condition or a river acts at the `anchored` nodes."""

    def find() -> Parts:
        labels = components(links.nonzero(), domain.size)
        first = np.unique(labels, return_index=True)[1]
        pockets = first[np.bincount(labels, anchored) == 0]
        return Parts(labels, first, pockets, np.setdiff1d(np.flatnonzero(~fixed), pockets, assume_unique=True))

    inputs = tuple(np.packbits(mask).tobytes() for mask in (links.data != 0, fixed, anchored))
    return domain.kept("parts of the aquifer", inputs, find)
