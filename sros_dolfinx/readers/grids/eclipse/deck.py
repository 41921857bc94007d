"""What a deck says about its grid and its arrays, gathered in one pass."""

import difflib
import math
import re

from ....runtime.errors import notice
from ....runtime.machine import require_memory
from ..source import Source, to_number
from . import binary, keywords
from .includes import Includes
from .steps import Limits, Shape, Step, count_values, edit_steps
from .syntax import Keyword, items


class Deck:
    """The keywords up to the end of the GRID section, and further only if `column` names an array that comes later.

    Attributes:
        steps: What builds the arrays, in order.
        names: The keywords of the main grid, each once, and whether it has data.
    """

    def __init__(self, source: Source) -> None:
        self.source, self.includes = source, Includes(source)
        self.steps: list[Step] = []
        self.names: dict[str, bool] = {}
        self._wanted = source.spec.column.strip().upper() if isinstance(source.spec.column, str) else None
        self._sizes: list[tuple[Keyword, list[int]]] = []
        self._unknown: list[Step] = []
        self._section = "GRID"
        self._box: tuple[Limits, ...] = ()
        in_local_grid = False
        for keyword in self.includes:
            if keyword.name in keywords.SECTIONS:
                if self._ends_at(keyword.name):
                    break
                self._section, self._box, in_local_grid = keyword.name, (), False
            elif keyword.name in keywords.LOCAL_GRIDS:
                notice(f"{source.spec.file}: its local grid refinements are not read. The main grid is.")
                in_local_grid = True
            elif keyword.name == "ENDFIN":
                in_local_grid = False
            elif not in_local_grid:
                self._add(keyword)
        self.shape = self._shape()
        for step in self._unknown:
            self._judge(step)

    def arrays(self) -> list[str]:
        """The names of the arrays that have values, in the order in which they first appear."""
        return list(dict.fromkeys(step.target for step in self.steps if _defines(step)))

    def _ends_at(self, section: str) -> bool:
        if section in ("SUMMARY", "SCHEDULE"):
            return True
        if section in ("RUNSPEC", "GRID"):
            return False
        return self._wanted in self.arrays() if self._wanted else bool(self.steps or self._unknown)

    def _add(self, keyword: Keyword) -> None:
        name = keyword.name
        self.names.setdefault(name, bool(keyword.records))
        if name in keywords.SIZES:
            sizes = [to_number(word or "") for word in items(keyword.records[0])[:3]]
            self._sizes.append((keyword, [int(n) for n in sizes if n and 1 <= n < 1e9 and n.is_integer()]))
        elif name in keywords.DUAL:
            raise keyword.error(f"with {name}, half of the layers are fractures. Export the matrix or the fractures.")
        elif name in ("BOX", "ENDBOX"):
            self._box = (tuple(items(keyword.records[0])),) if name == "BOX" else ()
        elif name in keywords.EDITS | keywords.OTHER_EDITS:
            self.steps += edit_steps(keyword, self._box)
        elif name in keywords.FILES:
            self._import(keyword)
        elif name in keywords.PROPERTIES | keywords.WIDTHS | keywords.AXIS_WIDTHS:
            self.steps.append(Step(keyword, keyword.line, name, self._box))
        elif name not in keywords.KNOWN:
            self._add_unknown(keyword)

    def _import(self, keyword: Keyword) -> None:
        arrays = binary.read_arrays(keyword, self.includes.find(keyword))
        box = self._box
        if keyword.name == "GDFILE":
            self._sizes.append((keyword, [int(n) for n in arrays["GRIDHEAD"][1:4] if 1 <= n < 1e9]))
            arrays, box = {name: arrays[name] for name in ("COORD", "ACTNUM") if name in arrays}, ()
        for name, values in arrays.items():
            self.names.setdefault(name, True)
            if name not in keywords.OTHER_GEOMETRY | keywords.SETTINGS | keywords.SIZES:
                self.steps.append(Step(keyword, keyword.line, name, box, imported=values))

    def _add_unknown(self, keyword: Keyword) -> None:
        """It may be an array under a name of the user's, or an edit of any array that it names."""
        step = Step(keyword, keyword.line, keyword.name, self._box)
        if self._section == "GRID" or keyword.name == self._wanted:
            self.steps.append(step)
        if self._section != "RUNSPEC":
            self._unknown += [step] if self._section == "GRID" else []
            words = {
                word.upper()
                for record in keyword.records
                for _, text in record
                for word in re.findall(r"(?<![\w.])[A-Za-z][\w-]*", text)
            }
            self.steps += [Step(keyword, keyword.line, word) for word in sorted(words - {keyword.name})]

    def _judge(self, step: Step) -> None:
        """Keep an unknown keyword if it is an array. Otherwise say that it is skipped, unless it may be a typo."""
        name = step.target
        if name == self._wanted:
            return
        cells = math.prod(part.stop - part.start for part in step.box(self.shape))
        is_array = count_values(step.keyword) == cells or (self.arrays() == [name] and any(step.keyword.records))
        mistakable = self._arrays_like(step) if is_array else keywords.DECISIVE
        if meant := difflib.get_close_matches(name, mistakable, n=1, cutoff=0.8):
            raise step.error(f"{name} is not a known keyword. Did you mean {meant[0]}? Correct or remove it.")
        if not is_array:
            self.steps = [other for other in self.steps if other is not step]
            where = step.keyword.source.where(step.line)
            notice(f"{where}: {name} is not a known keyword or an array for this grid, and is skipped.")

    def _arrays_like(self, step: Step) -> frozenset[str]:
        """The keywords whose data would look like those of an unknown array."""
        alike = {"BOX"} if count_values(step.keyword) == 6 else set()
        if "ACTNUM" not in self.names and _lists_flags(step.keyword):
            alike.add("ACTNUM")
        if step.limits and sum(other.target == step.target for other in self.steps) == 1:  # its only values, in a BOX
            alike |= keywords.PROPERTIES
        return frozenset(alike)

    def _shape(self) -> Shape:
        for keyword, sizes in self._sizes:
            if len(sizes) < 3:
                raise keyword.error(f"{keyword.name} needs three counts.")
            if sizes != self._sizes[0][1]:
                first, stated = self._sizes[0]
                raise keyword.error(f"{keyword.name} gives {sizes}, but {first.name} gave {stated}. Correct one.")
        if self._sizes:
            keyword, sizes = self._sizes[0]
            shape = keyword.source.shape(sizes, keyword.line)
        else:
            shape = self.source.spec.shape
        if not shape or len(shape) != 3:
            raise self.source.error(
                None,
                "an Eclipse grid needs shape = [nx, ny, nz], with all three because its layers run downward: "
                "[nx, 1, nz] for a vertical section and [nx, ny, 1] for a map.",
            )
        cells = math.prod(shape)
        require_memory(100.0 * cells, f"{self.source.spec.file}: {cells:,} cells", "Check the grid's size.")
        return tuple(shape)


def _defines(step: Step) -> bool:
    return step.lists_values or step.keyword.name in keywords.EDITS | keywords.OTHER_EDITS


def _lists_flags(keyword: Keyword) -> bool:
    """Whether all its values are 0 or 1."""
    words = (word for record in keyword.records for _, text in record for word in text.split())
    return all(word.rpartition("*")[2] in ("0", "1") for word in words)
