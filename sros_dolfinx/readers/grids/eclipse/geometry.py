"""The widths of a deck's cells, from DX, DY and DZ or from DXV, DYV and DZV."""

import numpy as np

from ....runtime.arrays import Array, Mask
from ....runtime.errors import notice
from . import keywords
from .deck import Deck
from .steps import evaluate, listed_values


def cell_widths(deck: Deck, active: Mask) -> tuple[Array, ...] | None:
    """The widths along I, J and K, or None if the cells are equal."""
    file = deck.source.spec.file
    if other := sorted(deck.names.keys() & keywords.OTHER_GEOMETRY):
        notice(f"{file}: its geometry ({', '.join(other)}) is not read. Its cells are laid evenly over the mesh's box.")
        if other != ["DEPTHZ"]:
            return None
    if "TOPS" in deck.arrays():
        tops, given = evaluate(deck.steps, "TOPS", deck.shape)
        top = tops[..., 0][given[..., 0] & active.any(axis=2)]
        if top.size and not np.allclose(top, top[0], rtol=1e-6, atol=0):
            notice(f"{file}: TOPS is not level. The layers are laid flat.")
    widths = tuple(_along(deck, axis, active) for axis in range(3))
    return widths if any(np.ptp(width) > 0 for width in widths) else None


def _along(deck: Deck, axis: int, active: Mask) -> Array:
    name, size = "D" + "XYZ"[axis], deck.shape[axis]
    steps = [step for step in deck.steps if step.target in (name, name + "V")]
    if not steps or size == 1:
        return np.ones(size)
    last = steps[-1]
    if any(step.target != last.target for step in steps):
        raise last.error(f"the deck has both {name} and {name}V. Keep one.")
    if last.target == name:
        widths = _means(deck, name, axis, active)
    elif last.lists_values:
        widths = listed_values(last, size, f"{last.target} in shape {list(deck.shape)}")
    else:
        raise last.error(f"{last.keyword.name} cannot change {last.target}. List its values.")
    if not (np.isfinite(widths).all() and (widths >= 0).all() and widths.any()):
        raise last.error(f"{last.target} must give every cell a width, and none may be negative. Correct it.")
    return widths


def _means(deck: Deck, name: str, axis: int, active: Mask) -> Array:
    """The mean width of the active cells in each slice across an axis. Missing widths are those of the layer above."""
    values, given = evaluate(deck.steps, name, deck.shape)
    values[~given] = np.nan
    for k in range(1, deck.shape[2]):
        values[..., k] = np.where(given[..., k], values[..., k], values[..., k - 1])
    slices = zip(np.moveaxis(values, axis, 0), np.moveaxis(active, axis, 0))
    used = [widths[cells] if cells.any() else widths for widths, cells in slices]
    if any(not np.allclose(widths, widths.flat[0], rtol=1e-6, atol=0) for widths in used):
        notice(f"{deck.source.spec.file}: {name} varies at one {'IJK'[axis]}. Those cells all take its mean.")
    return np.array([widths.mean() if np.ptp(widths) else widths.flat[0] for widths in used])
