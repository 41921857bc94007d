"""A deck's keywords in order, across the files that it includes."""

import re
from collections.abc import Iterator
from pathlib import Path

from ....runtime.machine import require_memory
from ..linked import find_linked, open_linked
from ..source import Source
from .syntax import Keyword, Scanner, items

DEEPEST = 20
MOST_INCLUDES = 1000


class Includes:
    """Follows INCLUDE and PATHS.

    Attributes:
        paths: Each file that has been named so far.
    """

    def __init__(self, source: Source) -> None:
        self.paths: list[Path] = []
        self._source = source
        self._aliases: dict[str, str] = {}
        self._bytes = 0

    def __iter__(self) -> Iterator[Keyword]:
        return self._keywords(self._source, (Path(self._source.spec.file).resolve(),))

    def find(self, keyword: Keyword) -> Path:
        """The file that a keyword names: from the deck's folder as in Eclipse, or else from that of its own file."""
        name = next(iter(items(keyword.records[0])), None)
        if not name:
            raise keyword.error(f"{keyword.name} needs the name of a file.")
        name = re.sub(r"\$(\w+)", lambda alias: self._aliases.get(alias[1], alias[0]), name)
        if keyword.name == "GDFILE" and not Path(name).suffix:
            name += ".EGRID"
        folders = [Path(source.spec.file).parent for source in (self._source, keyword.source)]
        path = find_linked(keyword.source, keyword.line, name, folders)
        self.paths.append(path)
        if len(self.paths) > MOST_INCLUDES:
            raise keyword.error(f"the deck includes files more than {MOST_INCLUDES:,} times. Join some of them.")
        self._bytes += path.stat().st_size
        require_memory(20.0 * self._bytes, f"{self._source.spec.file}: its files", "Include only the arrays you need.")
        return path

    def _keywords(self, source: Source, open_files: tuple[Path, ...]) -> Iterator[Keyword]:
        for keyword in Scanner(source):
            if keyword.name == "PATHS":
                for alias, folder, *_ in ([*items(record), None, None] for record in keyword.records):
                    if not alias or not folder:
                        raise keyword.error("each record of PATHS needs a name and a folder, in quotes.")
                    self._aliases[alias] = folder
            elif keyword.name == "INCLUDE":
                if len(items(keyword.records[0])) > 1:
                    raise keyword.error("INCLUDE takes one file. Put its name in quotes, and a / after it.")
                path = self.find(keyword)
                if path.resolve() in open_files:
                    raise keyword.error(f"{path} includes itself, directly or through other files. Remove the loop.")
                if len(open_files) > DEEPEST:
                    raise keyword.error(f"includes are nested more than {DEEPEST} deep. Include {path} from the deck.")
                yield from self._keywords(open_linked(source, path), (*open_files, path.resolve()))
            else:
                yield keyword
