"""What the readers of text grids share: numbered lines, numbers as people type them, and errors."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ...model.stored_fields import GridFile
from ...runtime.arrays import Array
from ...runtime.errors import InputError, choices, shown

Line = tuple[int, str]

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?(nan|inf|infinity)", re.ASCII)
_FORTRAN = re.compile(r"(?<=[\d.])d(?=[-+]?\d)|(?<=\.\d{4})(?=[-+]\d{3}$)|(?<=\d{6})(?=[-+]\d{3}$)")
_MISSING = ("na", "n/a", "#n/a", "null", "none")
_PLAIN = re.compile(r"[-+.\deE ]*", re.ASCII)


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
    """

    def __init__(self, spec: GridFile, text: str) -> None:
        self.spec = spec
        self.lines = [
            (i, line.strip(" \xa0")) for i, line in enumerate(text.split("\n"), 1) if line.strip(" \t\xa0,;\f")
        ]

    def error(self, line: int | None, cause: str) -> InputError:
        """An error at a line."""
        return InputError(f"{self.spec.file}{f', line {line}' if line else ''}: {cause}")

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
        given = self.spec.shape
        if given and stated and [n for n in given if n > 1] != [n for n in stated if n > 1]:
            raise self.error(line, f"the file says that it is {list(stated)}, but shape = {list(given)}. Remove shape.")
        return tuple(stated) if stated else given

    def arrange(self, values: Array, shape: Sequence[int], line: int | None) -> Array:
        """Values with x fastest as an array indexed [x, y, z]. `line` is where they end."""
        if len(values) != math.prod(shape):
            raise self.error(
                line,
                f"the values end here after {len(values):,}, but shape {list(shape)} needs {math.prod(shape):,}. "
                "Correct the shape, or check the file for lost or extra rows.",
            )
        return values.reshape(shape, order="F")


def choose_column(spec: GridFile, names: Sequence[str], columns: Sequence[Array], kind: str = "column") -> int:
    """The index that `column` picks. It may be left out if there is nothing to choose between."""
    column = spec.column
    listed = ", ".join(f"{i} ({name})" if name else str(i) for i, name in enumerate(names[:20], 1))
    if column is None:
        if all(np.array_equal(columns[0], other, equal_nan=True) for other in columns[1:]):
            return 0
        raise InputError(f"{spec.file}: it has {len(names)} {kind}s. Choose with column, from {listed}.")
    if isinstance(column, int):
        if column > len(names):
            raise InputError(f"{spec.file}: column = {column}, but its {kind}s are {listed}.")
        return column - 1
    found = [i for i, name in enumerate(names) if name.casefold() == column.strip().casefold()]
    if len(found) != 1:
        cause = (
            f"names {len(found)} {kind}s. Give its number."
            if found
            else f"is not there. {choices(column, filter(None, names))}"
        )
        raise InputError(f"{spec.file}: column = {shown(column)} {cause}")
    return found[0]
