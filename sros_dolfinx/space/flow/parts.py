"""The parts of an aquifer that exchange no water with each other."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Indices, Mask
from ..conformity import components
from ..forms import Forms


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


def find_parts(forms: Forms, linked: Mask, fixed: Mask, anchored: Mask) -> Parts:
    """The parts that the `linked` edges join. A pressure condition or a river acts at the `anchored` nodes."""
    domain, edges = forms.domain, forms.edges

    def find() -> Parts:
        labels = components((edges.starts[linked], edges.ends[linked]), domain.size)
        first = np.unique(labels, return_index=True)[1]
        pockets = first[np.bincount(labels, anchored) == 0]
        return Parts(labels, first, pockets, np.setdiff1d(np.flatnonzero(~fixed), pockets, assume_unique=True))

    inputs = tuple(np.packbits(mask).tobytes() for mask in (linked, fixed, anchored))
    return domain.kept("parts of the aquifer", inputs, find)
