"""The steps by which a deck builds its arrays, and the value of an array after them all.

Only the steps that lead to the wanted array are carried out. A fault in another array, or an edit of it that is not
supported, is therefore no obstacle.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from ....runtime.arrays import Array, Mask
from ....runtime.errors import InputError, notice
from ....runtime.machine import require_memory
from ..repeats import expand, single_number, without_marker
from . import keywords
from .syntax import Keyword, items

Shape = tuple[int, ...]
Limits = tuple[str | None, ...]  # I1 I2 J1 J2 K1 K2, as they are written
Box = tuple[slice, ...]

_ARITHMETIC = {"ADD": np.add, "MULTIPLY": np.multiply, "MINVALUE": np.maximum, "MAXVALUE": np.minimum}


@dataclass(frozen=True)
class Step:
    """A keyword's values for an array, or one record of an edit.

    Attributes:
        limits: The limits that are in force, from the BOX to the record's own.
        operand: The number of an edit, or the array that COPY reads.
        imported: The values, if they come from a binary file.
    """

    keyword: Keyword
    line: int
    target: str
    limits: tuple[Limits, ...] = ()
    operand: str | None = None
    imported: Array | None = None

    @property
    def lists_values(self) -> bool:
        """Whether it gives a value for each cell."""
        return self.keyword.name == self.target or self.imported is not None

    def error(self, cause: str) -> InputError:
        """An error at the step's line."""
        return self.keyword.source.error(self.line, cause)

    def box(self, shape: Shape) -> Box:
        """The cells that it acts on. A record with no limits keeps those of the record before."""
        whole = [limit for size in shape for limit in (1, size)]
        if not self.limits:
            return tuple(slice(0, size) for size in shape)
        *earlier, own = self.limits
        if len(own) > 6 or not all(word is None or re.fullmatch(r"[0-9]{1,9}", word) for word in own):
            raise self.error(f"a box is six whole numbers, I1 I2 J1 J2 K1 K2, and here it is {_written(own)}.")
        for index, word in enumerate(_padded(own)):
            before = next((given for limits in earlier[::-1] if (given := _padded(limits)[index])), None)
            if word is None and before not in (None, str(whole[index])):
                raise self.error(
                    f"in the box {_written(own)}, Eclipse and OPM Flow fill in the missing limits differently. "
                    "Give all six."
                )
        numbers = [int(word) if word else limit for word, limit in zip(_padded(own), whole)]
        ranges = list(zip(numbers[::2], numbers[1::2]))
        if not all(1 <= low <= high <= size for (low, high), size in zip(ranges, shape)):
            raise self.error(f"the box {_written(own)} is empty or leaves the grid, which is {list(shape)}.")
        return tuple(slice(low - 1, high) for low, high in ranges)


def _padded(limits: Limits) -> Limits:
    return (*limits, *[None] * 6)[:6]


def _written(limits: Limits) -> str:
    return " ".join(word or "1*" for word in limits)


def _extent(box: Box) -> Shape:
    return tuple(part.stop - part.start for part in box)


def edit_steps(keyword: Keyword, limits: tuple[Limits, ...]) -> list[Step]:
    """A step for each record of an edit. `limits` holds those of the BOX, if one is open."""
    steps = []
    for record in keyword.records:
        first, second, *own = [*items(record), None, None]
        target, operand = (second, first) if keyword.name in ("COPY", "COPYREG") else (first, second)
        if not target or not keywords.SHAPED.fullmatch(target.upper()):
            raise keyword.source.error(record[0][0], f"this record of {keyword.name} names no array. Correct it.")
        while own and own[-1] is None:
            own.pop()
        if own and keyword.name in keywords.EDITS:
            limits = (*limits[-1:], tuple(own))
        steps.append(Step(keyword, record[0][0], target.upper(), limits, operand))
    return steps


def evaluate(steps: list[Step], name: str, shape: Shape, nodata: float | None = None) -> tuple[Array, Mask]:
    """An array indexed [i, j, k], and whether the deck gives each cell a value."""
    needed = _leading_to(steps, name, shape)
    names = {name, *(step.target for step in needed)}
    if needed:
        where = f"{needed[0].keyword.source.spec.file}: {name} and the arrays that it is copied from"
        require_memory(9.0 * len(names) * math.prod(shape), where, "Export the final array.")
    values = {name: np.ones(shape) for name in names}
    given = {name: np.full(shape, name in keywords.ONE_BY_DEFAULT) for name in names}
    for step in needed:
        action, box = step.keyword.name, step.box(shape)
        target, known = values[step.target][box], given[step.target][box]
        if step.lists_values:
            listed = _listed(step, target.shape)
            layers = listed.shape[2]
            target[..., :layers], known[..., :layers] = listed, True
        elif action == "COPY":
            origin = (step.operand or "").upper()
            if origin not in names or not given[origin][box].any():
                raise step.error(f"COPY reads {origin or 'an array'}, which has no values yet. Give them before it.")
            target[...], known[...] = values[origin][box], given[origin][box]
        else:
            number = single_number(step.keyword.source, step.line, step.operand or "", f"the value of {action}")
            if action == "EQUALS":
                target[...], known[...] = number, True
            elif not known.any() or (step.target in keywords.WIDTHS and not known.all()):
                raise step.error(f"{action} changes {step.target} where it has no values yet. Give them before it.")
            else:
                with np.errstate(all="ignore"):
                    target[...] = _ARITHMETIC[action](without_marker(target, nodata), number)
    return values[name], given[name]


def _leading_to(steps: list[Step], name: str, shape: Shape) -> list[Step]:
    """The steps on which the final values of an array depend."""
    wanted, needed = {name}, []
    for index, step in reversed(list(enumerate(steps))):
        if step.target not in wanted:
            continue
        action = step.keyword.name
        if not step.lists_values and action not in keywords.EDITS:
            through = "" if step.target == name else f", from which {name} is copied"
            raise step.error(
                f"{action} is not supported, and may change {step.target}{through}. Export the final array."
            )
        needed.append(step)
        fills = action in ("EQUALS", "COPY") or (step.lists_values and step.target not in keywords.WIDTHS)
        if fills and _extent(step.box(shape)) == shape:
            wanted.remove(step.target)
            if step.lists_values and any(other.lists_values and other.target == step.target for other in steps[:index]):
                notice(f"{step.keyword.source.where(step.line)}: {step.target} replaces its earlier values.")
        if action == "COPY":
            wanted.add((step.operand or "").upper())
    return needed[::-1]


def listed_values(step: Step, needed: int | None, what: str) -> Array:
    """The values that a step lists, as a flat array."""
    if step.imported is not None:
        if needed not in (None, len(step.imported)):
            raise step.error(f"the file has {len(step.imported):,} values, but {what} needs {needed:,}.")
        return step.imported
    first, *others = step.keyword.records or [[]]
    source = step.keyword.source
    if stray := next(filter(None, others), None):
        raise source.error(stray[0][0], f"these values follow the / that closes {step.target}. Look for a stray /.")
    if not first:
        raise step.error(f"{step.target} has no values. Add them, or remove it.")
    return expand(source, *source.spaced(first), needed, what)


def _listed(step: Step, extent: Shape) -> Array:
    """The values for a box. Widths may stop after any layer."""
    layer, count = extent[0] * extent[1], math.prod(extent)
    if step.target in keywords.WIDTHS and step.imported is None:
        stated = count_values(step.keyword)
        count = stated if 0 < stated < count and stated % layer == 0 else count
    what = f"{step.target} in {'a box of' if step.limits else 'shape'} {list(extent)}"
    return listed_values(step, count, what).reshape((*extent[:2], -1), order="F")


def count_values(keyword: Keyword) -> int:
    """How many values a keyword lists, without reading them."""
    total = 0
    for _, text in (line for record in keyword.records for line in record):
        total += len(text.split())
        if "*" in text:
            total += sum(int(count) - 1 for count in re.findall(r"(?<![^\s,;])([0-9]{1,15})\*", text))
    return total
