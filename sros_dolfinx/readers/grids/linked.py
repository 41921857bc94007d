"""Files that a simulator's input names, such as those that an Eclipse deck includes."""

import os
from collections.abc import Sequence
from pathlib import Path

from ...runtime.errors import shown
from ..text import decode, read_bytes
from .source import Source


def locate(name: str, folder: Path) -> Path | None:
    """The file that a name means in a folder. A model made on Windows may use backslashes and another letter case."""
    path = folder
    try:
        for part in Path(name.replace("\\", "/")).parts:
            if not (path / part).exists():
                alike = [entry for entry in os.listdir(path) if entry.casefold() == part.casefold()]
                if len(alike) != 1:
                    return None
                part = alike[0]
            path = path / part
        return path if path.is_file() else None
    except (OSError, ValueError):
        return None


def find_linked(source: Source, line: int, name: str, folders: Sequence[Path]) -> Path:
    """The file that a line names, in the first of the folders that has it."""
    for folder in folders:
        if path := locate(name, folder):
            return path
    raise source.error(line, f"there is no file {shown(name)} in {folders[0]}. Copy it there, or correct the name.")


def open_linked(source: Source, path: Path) -> Source:
    """Another text file, to be read with the same keys."""
    return Source(source.spec.model_copy(update={"file": str(path)}), decode(read_bytes(path), path))
