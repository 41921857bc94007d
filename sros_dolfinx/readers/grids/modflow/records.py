"""Array control records, which say where an array's values are and what multiplies them.

MODFLOW 6:      CONSTANT 5.0    INTERNAL FACTOR 10 IPRN 1    OPEN/CLOSE k.txt FACTOR 10 (BINARY)
MODFLOW-2005:   CONSTANT 5.0    INTERNAL 10 (FREE) -1 HK     OPEN/CLOSE k.txt 10 (10E12.4) -1
Older models:   a unit number in place of the first word
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from ....runtime.errors import shown
from ..repeats import single_number
from ..source import Line, Source, to_number

_COMMENT = re.compile(r"(^|\s)(#(?!n/a|\w+/0!|\w+[!?])|!|//).*", re.I)
_WORD = re.compile(r"""'[^']*'|"[^"]*"|\(\S*\)|\([^()]*\)|(?:[^\s,;(]|(?<=\d),(?=\d))+|\(""")
_FIRST_WORD = re.compile(r"(CONSTANT|INTERNAL|EXTERNAL|OPEN/CLOSE)([\s,;]|$)", re.I)
_BY_UNIT = re.compile(r"-?\d+\s+[-+.,\dED]+\s*\((FREE|BINARY|[^()]*[IFEG]S?\d[^()]*)\)|0\s+\S+\s+-1\s+[A-Z]", re.I)
_NAME = re.compile(r"([A-Z]\w*)([\s,;]+LAYERED)?[\s,;]*", re.I)


@dataclass
class Record:
    """A control record, with the lines of values that follow it."""

    line: int
    constant: float | None = None
    factor: float = 1.0
    file: str | None = None
    format: str = "(FREE)"
    label: str = ""
    lines: list[Line] = field(default_factory=list)


@dataclass
class NamedArray:
    """An array with one record, or with a record for each layer."""

    name: str
    line: int
    layered: bool = False
    records: list[Record] = field(default_factory=list)


def uncommented(lines: Iterable[Line]) -> list[Line]:
    """The lines that hold more than a comment, without it."""
    return [(line, kept) for line, text in lines if (kept := _COMMENT.sub("", text).strip())]


def words_of(text: str) -> list[str]:
    """A line's words, of which a quoted name or a Fortran format is one."""
    return [word.strip("'\"") for word in _WORD.findall(text)]


def is_record(text: str) -> bool:
    """Whether a line is a control record."""
    return bool(_FIRST_WORD.match(text) or _BY_UNIT.match(text))


def named_arrays(source: Source, lines: list[Line]) -> list[NamedArray]:
    """The arrays in some lines. One that has no line for its name is named by its record's label."""
    arrays: list[NamedArray] = []
    for index, (line, text) in enumerate(lines):
        last = arrays[-1] if arrays else None
        before_record = index + 1 < len(lines) and is_record(lines[index + 1][1])
        if is_record(text):
            record = _record(source, line, text)
            if last and (last.layered or not last.records):
                last.records.append(record)
            else:
                arrays.append(NamedArray(record.label, line, records=[record]))
        elif before_record and (name := _NAME.fullmatch(text)) and to_number(name[1]) is None:
            arrays.append(NamedArray(name[1], line, layered=bool(name[2])))
        elif last and last.records[-1].constant is None and last.records[-1].file is None:
            last.records[-1].lines.append((line, text))
        else:
            raise source.error(
                line, f"{shown(text)} belongs to no array. Values must follow an INTERNAL record. Correct or remove it."
            )
    return arrays


def _record(source: Source, line: int, text: str) -> Record:
    record = Record(line)
    first, *words = words_of(text)
    kind = first.upper()

    def number(meaning: str) -> float:
        return single_number(source, line, words.pop(0) if words else "", meaning)

    if kind == "EXTERNAL" or kind.startswith("-"):
        raise source.error(
            line, "this array is in a file that only the model's name file gives. Write OPEN/CLOSE and the file's name."
        )
    if kind in ("CONSTANT", "0"):
        record.constant = number("the constant")
        if kind == "CONSTANT" and words and (words[0].upper() == "FACTOR" or _is_fraction(words[0])):
            raise source.error(line, f"CONSTANT takes one value, but {shown(words[0])} follows it. Remove that.")
    else:
        if kind == "OPEN/CLOSE":
            if not words:
                raise source.error(line, "OPEN/CLOSE needs the name of a file.")
            record.file = words.pop(0)
        if words and words[0].upper() not in ("FACTOR", "IPRN", "(BINARY)"):
            record.factor = number("the multiplier")
            if words and not words[0].startswith("("):
                raise source.error(line, f"expected a format such as (FREE), and found {shown(words[0])}. Correct it.")
            record.format = words.pop(0).upper() if words else record.format
        else:
            while words:
                option = words.pop(0).upper()
                if option == "FACTOR":
                    record.factor = number("FACTOR")
                elif option == "IPRN":
                    number("IPRN")
                elif option == "(BINARY)":
                    record.format = option
                else:
                    raise source.error(line, f"{shown(option)} is not FACTOR, IPRN or (BINARY). Correct or remove it.")
    if words and to_number(words[0]) is not None:  # the print code
        words.pop(0)
    record.factor = record.factor or 1.0  # MODFLOW takes a multiplier of zero for none
    record.label = " ".join(words)
    return record


def _is_fraction(word: str) -> bool:
    """Whether a word is a number that cannot be a print code."""
    return to_number(word) is not None and not word.lstrip("-").isdecimal()
