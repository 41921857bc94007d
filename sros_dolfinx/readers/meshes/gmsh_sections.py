"""The sections of a Gmsh file, as streams of numbers."""

import re
from collections import defaultdict
from functools import cached_property
from pathlib import Path

import numpy as np

from ...runtime.arrays import Array, Indices, Numbers
from ...runtime.errors import InputError


class Section:
    """The numbers between $Name and $EndName, read in order from text or from bytes."""

    def __init__(self, path: Path, name: str, data: bytes, span: tuple[int, int], order: str | None, size: int) -> None:
        self.path, self._name, self._data, self._order = path, name, data, order
        self._start, self._end = span
        self._at = self._start if order else 0
        self._types = {"int": f"{order}i4", "size": f"{order}u{size}", "real": f"{order}f8"}
        if not order:
            text = data[self._start : self._end].lower().replace(b"d", b"e")
            text = re.sub(rb"np\.(?:float|int)\d+\((\S+)\)", rb"\1", text)  # meshio writes so under NumPy 2
            words = text.replace(b"_", b"?").split()  # Python would read 1_0 as 10
            try:
                self._values = np.array(words, dtype=float)
            except ValueError:
                self._at = next(
                    i for i, word in enumerate(words) if not re.fullmatch(rb"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", word)
                )
                raise self.error(f"{words[self._at].decode('latin-1')[:40]} is not a number") from None

    @cached_property
    def _line_ends(self) -> Indices:
        """The number of words of text up to the end of each line."""
        return np.cumsum([len(line.split()) for line in self._data[self._start : self._end].split(b"\n")])

    def require_lines(self, widths: Indices) -> None:
        """Check that each of the records just read, of these widths, ends a line of text.

        Without this, a lost or repeated word would shift those after it, which may still make sense as integers.
        """
        ends = self._at - widths.sum() + np.cumsum(widths)
        if self._order or not len(ends):
            return
        broken = self._line_ends[np.searchsorted(self._line_ends, ends)] != ends
        if broken.any():
            self._at = int((ends - widths)[broken.argmax()])
            raise self.error("a line has too few or too many values")

    def error(self, cause: str) -> InputError:
        """An error at the place reached."""
        where = ""
        if not self._order:
            within = min(int(np.searchsorted(self._line_ends, self._at + 1)), len(self._line_ends) - 1)
            line = self._data.count(b"\n", 0, self._start) + 1 + within
            where = f", line {line}"
        return InputError(f"{self.path}{where}: in ${self._name}, {cause}. The file is damaged: export it again.")

    def take(self, kind: str, count: int) -> Numbers:
        """The next values of one kind."""
        width = np.dtype(self._types[kind]).itemsize if self._order else 1
        if count < 0 or self._at + count * width > (self._end if self._order else len(self._values)):
            raise self.error("there are fewer values than its counts promise")
        if self._order:
            values = np.frombuffer(self._data, self._types[kind], count, self._at)
        else:
            values = self._values[self._at : self._at + count]
            values = values if kind == "real" else self._whole(values)
        self._at += count * width
        return values.astype(float if kind == "real" else np.int64)

    def _whole(self, values: Array) -> Indices:
        if not ((np.abs(values) < 2**53).all() and (values == np.floor(values)).all()):
            raise self.error("a count or a node number is not a whole number")
        return values.astype(np.int64)

    def one(self, kind: str) -> int:
        """The next integer."""
        return int(self.take(kind, 1)[0])

    def count_line(self) -> int:
        """A count that version 2 writes as text even in a binary file."""
        if not self._order:
            return self.one("int")
        match = re.compile(rb"\s*(\d{1,12})[ \r]*\n").match(self._data, self._at)
        if not match:
            raise self.error("the count is missing")
        self._at = match.end()
        return int(match[1])

    def numbered_rows(self, count: int, width: int) -> tuple[Indices, Array]:
        """Rows of an integer and `width` reals."""
        if not self._order:
            rows = self.take("real", count * (width + 1)).reshape(count, width + 1)
            return self._whole(rows[:, 0]), rows[:, 1:]
        raw = self.take("int", count * (2 * width + 1)).astype(self._types["int"]).reshape(count, 2 * width + 1)
        return raw[:, 0].astype(np.int64), raw[:, 1:].copy().view(self._types["real"]).astype(float)

    def rest(self) -> list[int]:
        """All the integers that are left."""
        return self.take("int", (self._end - self._at) // 4 if self._order else len(self._values) - self._at).tolist()

    def finish(self) -> None:
        """Check that nothing is left."""
        if self._data[self._at : self._end].strip() if self._order else self._at < len(self._values):
            raise self.error("there are more values than its counts promise")


def find_sections(data: bytes, path: Path) -> dict[str, list[tuple[int, int]]]:
    """Where the contents of each section start and end, by its name in lower case."""
    spans, at = defaultdict(list), 0
    while opening := re.compile(rb"\$(\w+)[ \t\r]*(\n|$)").search(data, at):
        closing = re.compile(rb"\$End" + opening[1] + rb"\b", re.I).search(data, opening.end())
        if not closing:
            name = opening[1].decode()
            raise InputError(f"{path}: ${name} has no $End{name}, so the file is truncated. Copy or export it again.")
        spans[opening[1].decode().lower()].append((opening.end(), closing.start()))
        at = closing.end()
    return spans
