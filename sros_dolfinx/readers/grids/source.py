"""What the readers of text grids share: numbered lines, numbers as people type them, and errors."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ...model.stored_fields import GridFile
from ...runtime.arrays import Array
from ...runtime.errors import InputError, choices, shown
from ...runtime.machine import require_memory

Line = tuple[int, str]
Rows = list[tuple[int, list[str]]]  # the number and the cells of each line

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?(nan|inf|infinity)", re.ASCII)
_FORTRAN = re.compile(r"(?<=[\d.])d(?=[-+]?\d)|(?<=\.\d{4})(?=[-+]\d{3}$)|(?<=\d{6})(?=[-+]\d{3}$)")
_MISSING = ("na", "n/a", "#n/a", "null", "none")
_PLAIN = re.compile(r"[-+.\deE ]*", re.ASCII)
_LINE_BYTES, _VALUE_BYTES = 600, 160  # the memory that a line and a value take while they are parsed

# What a title may state that bears on the values, by the key that applies it.
_STATEMENTS = {
    key: re.compile(rf"\b(?:{words})[\s:=,;]+([-+]?[\d.]+(?:[ed][-+]?\d+)?)(?![\w:.])", re.I)
    for key, words in {
        "scale": r"factor|multiplier|multiply by|scale|scale_factor",
        "nodata": r"no[ _-]?data(?:[ _]value)?|(?:missing|null|blank|_?fill)[ _]?value",
        "origin": r"origin|[xy]ll(?:corner|center)?",
        "size": r"cell[ _]?size",
    }.items()
}


def to_number(token: str, comma: bool = False) -> float | None:
    """A token's value, or None if it is no number. Fortran writes 1.0D+02, and 1.000000-100 for E-100."""
    token = token.strip("\"' ").lower().replace("−", "-")
    if token in _MISSING:
        return math.nan
    if comma:
        if "." in token:
            return None
        token = token.replace(",", ".")
    token = _FORTRAN.sub("e", token)
    return float(token) if _NUMBER.fullmatch(token) else None


class Source:
    """A text grid file.

    Attributes:
        lines: The number and stripped text of each line that is not empty.
        empty_rows: The numbers of the lines that hold only delimiters.
    """

    def __init__(self, spec: GridFile, text: str) -> None:
        self.spec = spec
        count = text.count("\n") + 1
        require_memory(
            _LINE_BYTES * count + _VALUE_BYTES * _count_values(text),
            f"{spec.file}: its {count:,} line(s) of text",
            "Check that it is the right file. Save a large grid as .npy, which needs far less.",
        )
        self.lines: list[Line] = []
        self.empty_rows: list[int] = []
        for number, line in enumerate(text.split("\n"), 1):
            if line.strip(" \t\xa0,;\f"):
                self.lines.append((number, line.strip(" \xa0")))
            elif line.strip(" \xa0\f"):
                self.empty_rows.append(number)

    def where(self, line: int | None) -> str:
        """The file and a line of it, for a message."""
        return f"{self.spec.file}, line {line}" if line else self.spec.file

    def error(self, line: int | None, cause: str) -> InputError:
        """An error at a line."""
        return InputError(f"{self.where(line)}: {cause}")

    def skip_titles(self, lines: Sequence[Line]) -> None:
        """Refuse a title or comment that states a factor, a marker or a position which the case does not apply."""
        for line, text in lines:
            for key, statement in _STATEMENTS.items():
                found, default = statement.search(text), GridFile.model_fields[key].default
                if found and getattr(self.spec, key) == default and to_number(found[1]) not in (default, None):
                    raise self.error(line, f"{shown(found[0])} would not be applied. Set {key}, or remove the line.")

    def numbers(self, rows: Sequence[tuple[int, list[str]]], comma: bool = False) -> Array:
        """The tokens of some numbered rows as one flat array."""
        tokens = [token for _, row in rows for token in row]
        if not comma and _PLAIN.fullmatch(" ".join(tokens)):
            try:
                return np.array(tokens, dtype=float)
            except ValueError:
                pass
        values = []
        for line, row in rows:
            for token in row:
                if (value := to_number(token, comma)) is None:
                    if not token:
                        raise self.error(line, "a value is missing. Fill it in, or write NaN for no data.")
                    mixed = "," in token or (comma and "." in token)
                    fix = "Use one decimal mark, and no thousands separator." if mixed else "Correct or remove it."
                    if not comma and re.fullmatch(r"[-+]?\d+,\d+", token):
                        fix += ' If the comma marks decimals, set decimal = ",".'
                    raise self.error(line, f"{shown(token)} is not a number. {fix}")
                values.append(value)
        return np.array(values)

    def spaced(self, lines: Sequence[Line]) -> tuple[list[tuple[int, list[str]]], bool]:
        """Rows of a format that separates values by blanks, and whether its decimal mark is a comma."""
        comma = self.spec.decimal == "," or not (self.spec.decimal or any("." in text for _, text in lines))
        if comma and self.spec.decimal is None:
            comma = any("," in text for _, text in lines)
            self.refuse_thousands(lines)
        separators = r"[\s;]+" if comma else r"[\s;]+|,\s*(?=[-+]?\d*\.)|,\s+|,$"
        return [(i, [token for token in re.split(separators, text) if token]) for i, text in lines], comma

    def refuse_thousands(self, lines: Sequence[Line]) -> None:
        """Refuse a file in which every comma could as well mark thousands."""
        found = [(i, token) for i, text in lines for token in re.findall(r"[\d,]*\d,\d[\d,]*(?:[eEdD][-+]?\d+)?", text)]
        if found and all(re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", token) for _, token in found):
            raise self.error(
                found[0][0],
                f'the comma in {found[0][1]} may mark decimals or thousands. Set decimal = ",", '
                "or save the file with no thousands separator.",
            )

    def shape(self, stated: Sequence[int] | None, line: int | None) -> tuple[int, ...] | None:
        """The grid's shape, from the case or from what the file states at a line. The two must agree."""
        return agreed_shape(self.spec, stated, self.where(line)) if stated else self.spec.shape

    def arrange(self, values: Array, shape: Sequence[int], line: int | None) -> Array:
        """Values with x fastest as an array indexed [x, y, z]. `line` is where they end."""
        if len(values) != math.prod(shape):
            raise self.error(
                line,
                f"the values end here after {len(values):,}, but shape {list(shape)} needs {math.prod(shape):,}. "
                "Correct the shape, or check the file for lost or extra rows.",
            )
        return values.reshape(shape, order="F")


def _count_values(text: str) -> int:
    """The most values that a text can hold, counted without splitting it."""
    count = sum(map(text.count, ",;\t|"))
    for start in range(0, len(text), 2**22):
        blank = np.frombuffer(text[start : start + 2**22].encode(errors="replace"), np.uint8) <= ord(" ")
        count += int(np.count_nonzero(blank[:-1] > blank[1:])) + 1
    return count


def choose_column(spec: GridFile, names: Sequence[str], columns: Sequence[Array], kind: str = "column") -> int:
    """The index that `column` picks. It may be left out if the columns are all the same."""
    if spec.column is None and all(np.array_equal(columns[0], other, equal_nan=True) for other in columns[1:]):
        return 0
    return choose(spec, "column", names, kind)


def choose(spec: GridFile, key: str, names: Sequence[str], kind: str) -> int:
    """The index that a key picks, by name or by number. The key may be left out if there is only one name."""
    wanted = getattr(spec, key)
    listed = ", ".join(f"{i} ({name})" if name else str(i) for i, name in enumerate(names[:20], 1))
    listed += f", ... {len(names)}" * (len(names) > 20)
    if wanted is None:
        if len(names) == 1:
            return 0
        raise InputError(f"{spec.file}: it has {len(names)} {kind}s. Choose with {key}, from {listed}.")
    if isinstance(wanted, int):
        if wanted > len(names):
            raise InputError(f"{spec.file}: {key} = {wanted}, but its {kind}s are {listed}.")
        return wanted - 1
    found = [i for i, name in enumerate(names) if name.casefold() == wanted.strip().casefold()]
    found = found or [i for i, name in enumerate(names) if without_unit(name).casefold() == wanted.strip().casefold()]
    if len(found) > 1:
        raise InputError(f"{spec.file}: {key} = {shown(wanted)} names {len(found)} {kind}s. Give its number.")
    if not found:
        raise InputError(f"{spec.file}: {key} = {shown(wanted)} is not there. {choices(wanted, filter(None, names))}")
    return found[0]


def without_unit(name: str) -> str:
    """A column's name without a unit in brackets."""
    return re.sub(r"\s*[(\[（].*[)\]）]$", "", name)


def agreed_shape(spec: GridFile, stated: Sequence[int], where: str) -> tuple[int, ...]:
    """The shape that a file states, which must agree with the case's if that gives one."""
    if spec.shape and [n for n in spec.shape if n > 1] != [n for n in stated if n > 1]:
        raise InputError(
            f"{where}: the file says that it is {list(stated)}, but shape = {list(spec.shape)}. Remove shape."
        )
    return tuple(stated)
