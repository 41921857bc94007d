"""Eclipse decks and GRDECL files: keywords, each with values up to a slash. I is fastest, and K runs downward."""

import re
from itertools import islice

import numpy as np

from ....model.grid import Grid
from ....runtime.arrays import Array, Mask
from ....runtime.errors import notice
from ..source import Source, choose_column
from . import keywords
from .deck import Deck
from .geometry import cell_widths
from .steps import evaluate
from .syntax import uncommented

_NOT_PROPERTIES = keywords.WIDTHS | keywords.AXIS_WIDTHS | {"ACTNUM"}
_NOT_NUMBERED = _NOT_PROPERTIES | keywords.OTHER_GEOMETRY | keywords.SETTINGS | keywords.SIZES | keywords.DECISIVE


def matches(source: Source) -> bool:
    """Whether the file is of this format."""
    if source.spec.file.lower().removesuffix(".gz").endswith(".grdecl"):
        return True
    head = list(islice(filter(None, (uncommented(text) for _, text in source.lines)), 200))
    starts = [re.split(r"[\s/]", text.upper())[0] for text in head]
    if not any(map(keywords.SHAPED.fullmatch, starts)):
        return False
    if starts[0] == "RUNSPEC" or ("INCLUDE" in starts and any("/" in text for text in head)):
        return True
    ends = any(re.search(r"(^|[\d\s.])/\s*(--.*)?$", text) for _, text in source.lines if "/" in text)
    known = any(re.fullmatch(r"PERM[XYZ]|PORO|SPECGRID|DIMENS", word) for word in starts)
    repeats = any(re.search(r"\d\*[-+.\d]", text) for text in head)
    return ends or (known and (repeats or source.lines[0][1].startswith("--")))


def read(source: Source) -> Grid:
    """The grid of one array after the deck's edits, with z upward."""
    deck = Deck(source)
    active = _active(deck)
    name = _choose(deck, active)
    values = _array(deck, name, active)
    widths = cell_widths(deck, active)
    if name.startswith("PERM") and (unused := sorted({*deck.names, *deck.arrays()} & keywords.FLOW)):
        notice(f"{source.spec.file}: only {name} is read. The deck's flow also depends on {', '.join(unused)}.")
    return Grid(
        values[:, :, ::-1],
        format=f"Eclipse, keyword {name}",
        orientation="I along x, J along y, first layer on top",
        sources=tuple(dict.fromkeys(deck.includes.paths)),
        widths=widths and (widths[0], widths[1], widths[2][::-1]),
        read_differently=bool(widths) or _may_have_lost_actnum(deck),
    )


def _may_have_lost_actnum(deck: Deck) -> bool:
    """Whether a run of format 1 may have taken ACTNUM for the data of a keyword that has none."""
    bare = {name for name, has_data in deck.names.items() if not has_data}
    return "ACTNUM" in deck.names and bool(bare - {"ECHO", "NOECHO"})


def _active(deck: Deck) -> Mask:
    flags, _ = evaluate(deck.steps, "ACTNUM", deck.shape)
    return flags != 0


def _array(deck: Deck, name: str, active: Mask) -> Array:
    """An array with NaN in the inactive cells."""
    values, given = evaluate(deck.steps, name, deck.shape, deck.source.spec.nodata)
    if (missing := active & ~given).any():
        first = tuple(int(index) + 1 for index in np.unravel_index(missing.argmax(), deck.shape))
        raise deck.source.error(
            None,
            f"{name} has no value in {missing.sum():,} active cell(s), such as {first}. "
            "Give them values, or set their ACTNUM to 0.",
        )
    values[~active] = np.nan
    return values


def _choose(deck: Deck, active: Mask) -> str:
    """The array that `column` picks. It may be left out if the properties are all equal."""
    source, spec = deck.source, deck.source.spec
    arrays = [name for name in deck.arrays() if name not in keywords.AXIS_WIDTHS]
    if isinstance(spec.column, str) and arrays:
        return arrays[choose_column(spec, arrays, [], "keyword")]
    properties = [name for name in arrays if name not in _NOT_PROPERTIES] or [n for n in arrays if n == "ACTNUM"]
    if not properties:
        raise source.error(None, "it holds no property keyword, such as PERMX or PORO.")
    if spec.column is not None:
        listed = [name for name, has_data in deck.names.items() if has_data and name not in _NOT_NUMBERED]
        numbered = list(dict.fromkeys(listed + properties))
        name = numbered[choose_column(spec, numbered, [], "keyword")]
        if name not in properties:
            raise source.error(None, f"column = {spec.column} is {name}, which is no array. Give the array's name.")
        return name
    first = _array(deck, properties[0], active) if properties[1:] else np.empty(0)
    if any(not np.array_equal(first, _array(deck, name, active), equal_nan=True) for name in properties[1:]):
        raise source.error(None, f"it has {len(properties)} arrays. Choose with column, from {', '.join(properties)}.")
    return properties[0]
