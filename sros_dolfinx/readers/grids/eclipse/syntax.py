"""The text of one file as keywords, each with its records. A record ends at a slash, and so does its line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ....runtime.errors import InputError, shown
from ..source import Line, Source, to_number
from . import keywords

Record = list[Line]

_BEFORE_COMMENT = re.compile(r"""(?:[^'"-]+|'[^']*'|"[^"]*"|-(?!-)|['"])*+""")
_BEFORE_SLASH = re.compile(r"""(?:[^'"/]+|'[^']*'|"[^"]*"|['"])*+""")
_PATH = re.compile(r"""\s*[^\s'"/]*(?:/[^\s/]+)+""")
_ITEM = re.compile(r"""'[^']*'|"[^"]*"|(?:[^\s,;]|(?<=\d),(?=\d))+""")
_NEVER_A_TITLE = keywords.ONE_RECORD | keywords.RECORD_LISTS | keywords.SKIPS | {"TITLE", "ENDBOX", "ENDFIN"}
_MOST_ITEMS = 30  # more than any record that is taken apart has


@dataclass
class Keyword:
    """A keyword, and where it stands."""

    name: str
    source: Source
    line: int
    records: list[Record] = field(default_factory=list)

    def error(self, cause: str) -> InputError:
        """An error at the keyword's line."""
        return self.source.error(self.line, cause)


def uncommented(text: str) -> str:
    """A line without its comment."""
    if text.startswith("#") and not re.match(r"#\S*[/!?]", text):  # a spreadsheet's #N/A is a value
        return ""
    return (_prefix(_BEFORE_COMMENT, text) if "--" in text else text).strip().rstrip(",;")


def items(record: Record) -> list[str | None]:
    """A record's items without their quotes. None is a default, of which 3* stands for three."""
    found: list[str | None] = []
    for _, text in record:
        for word in _ITEM.findall(text):
            if repeat := re.fullmatch(r"([1-9][0-9]{0,8})?\*(.*)", word):
                found += [repeat[2] or None] * min(int(repeat[1] or 1), _MOST_ITEMS)
            else:
                found.append(word.strip("'\"").strip())
    return found


def _prefix(pattern: re.Pattern[str], text: str) -> str:
    return found[0] if (found := pattern.match(text)) else ""


def _first_word(text: str) -> tuple[str, str]:
    """A line's first word in capitals, and the rest."""
    word = re.split(r"[\s/]", text, maxsplit=1)[0]
    return word.upper(), text[len(word) :].strip()


def _is_keyword(word: str) -> bool:
    return bool(keywords.SHAPED.fullmatch(word)) and to_number(word) is None


class Scanner:
    """Reads a file's keywords in order. It reads no further than it is asked to."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._lines = ((line, kept) for line, text in source.lines if (kept := uncommented(text)))
        self._ahead = next(self._lines, None)

    def __iter__(self) -> Iterator[Keyword]:
        self._skip_title()
        while self._ahead:
            line, text = self._take()
            name, rest = _first_word(text)
            if text.startswith("/"):
                continue
            if not _is_keyword(name):
                raise self._source.error(
                    line, f"expected a keyword such as PERMX, and found {shown(name)}. Look for a stray /."
                )
            keyword = Keyword(name, self._source, line)
            if name == "ENDINC":
                return
            if name in keywords.SKIPS:
                self._skip_block(keyword)
            elif name == "TITLE":
                if not rest and self._ahead:
                    self._take()
            else:
                self._read_data(keyword, (line, rest) if rest else None)
                yield keyword

    def _take(self) -> Line:
        assert self._ahead
        taken, self._ahead = self._ahead, next(self._lines, None)
        return taken

    def _skip_title(self) -> None:
        """Pass over any lines of prose before the first keyword."""
        while self._ahead:
            name, rest = _first_word(self._ahead[1])
            prose = any(not re.match(r"[-+.\d'/]", word) for word in rest.split())
            values = name in keywords.KNOWN and re.match(r"[-+.\d]", rest)
            if not prose or values or rest.endswith("/") or name in _NEVER_A_TITLE:
                return
            self._source.skip_titles([self._take()])

    def _skip_block(self, keyword: Keyword) -> None:
        while self._ahead:
            if _first_word(self._take()[1])[0] == "ENDSKIP":
                return
        raise keyword.error(f"{keyword.name} has no ENDSKIP in this file. Add it.")

    def _read_data(self, keyword: Keyword, start: Line | None) -> None:
        """Read a keyword's records. `start` is what follows it on its own line."""
        name, records = keyword.name, keyword.records
        if name in keywords.NO_DATA:
            if start and _first_word(start[1])[0] in keywords.DECISIVE | keywords.PROPERTIES:
                raise keyword.error(f"{shown(start[1])} follows {name} on its line. Give it a line of its own.")
        elif name in keywords.RECORD_LISTS:
            while record := self._record(keyword, None if records else start):
                records.append(record)
        elif name in keywords.KNOWN and name != "COORDSYS":  # which has a record for each reservoir
            records.append(self._record(keyword, start))
        else:  # whatever stands before the next keyword
            if start:
                records.append(self._record(keyword, start))
            while self._ahead and not self._at_keyword():
                records.append(self._record(keyword, None))

    def _at_keyword(self) -> bool:
        """Whether the next line begins a keyword, and not a record that begins with a name."""
        name, rest = _first_word(self._ahead[1] if self._ahead else "")
        return _is_keyword(name) and (not rest or name in keywords.KNOWN or "/" not in rest or "*" in rest)

    def _record(self, keyword: Keyword, start: Line | None) -> Record:
        record: Record = []
        line = keyword.line
        while start or self._ahead:
            (line, text), start = start or self._take(), None
            if text[0].isalpha() and self._is_misplaced(keyword, text):
                raise self._source.error(
                    line, f"{shown(text)} stands before the / that closes {keyword.name}. Add the /."
                )
            kept = text
            if "/" in text:
                path = _prefix(_PATH, text) if keyword.name in keywords.FILES else ""
                kept = path + _prefix(_BEFORE_SLASH, text[len(path) :])
            if kept.strip():
                record.append((line, kept.strip()))
            if kept != text:
                return record
        raise self._source.error(line, f"the file ends before the / that closes {keyword.name}. It may be cut short.")

    @staticmethod
    def _is_misplaced(keyword: Keyword, text: str) -> bool:
        """Whether a line inside a record is the next keyword, which a missing slash would hide."""
        name, rest = _first_word(text)
        if keyword.name.startswith("RPT"):  # lists the names of arrays
            return not rest and name in keywords.DECISIVE
        if keyword.name in keywords.RECORD_LISTS:
            return not rest and name in keywords.KNOWN
        if keyword.name in keywords.ONE_RECORD:
            return name in keywords.KNOWN - keywords.NO_DATA or (not rest and name in keywords.DECISIVE)
        return name in keywords.KNOWN and (not rest or name not in keywords.NO_DATA)
