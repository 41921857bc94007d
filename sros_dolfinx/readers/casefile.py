"""Case files, and the bundled examples."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from ..runtime.errors import InputError, find_name, shown
from .text import decode, read_bytes

if TYPE_CHECKING:
    from ..model.case import Case
    from ..model.section import Entry

_EXAMPLES = Path(str(files("sros_dolfinx") / "examples"))
_BUNDLED = "example:"

# What TOML forbids and people type, with what to type instead.
_SLIPS = [
    (r'"[^"]*\\', "Type the path with forward slashes, or in single quotes."),
    (r"[=\[;]\s*[-+]?\d+,\d", "Type numbers with a decimal point: 0.5, not 0,5."),
    (r"\d[dD][-+]?\d", "Type exponents with e: 1.0e+02, not 1.0D+02."),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "Type a digit on each side of the decimal point: 0.5 and 2.0."),
    (r"\b(True|False|TRUE|FALSE|Inf|INF|Infinity)\b", "Type true, false and inf in lower case."),
    (r"[“”‘’]", 'Type straight quotes: ".'),
    (r"−", "Type a plain hyphen for minus."),
    (r"\xa0", "Type ordinary spaces: this line has a non-breaking one."),
    (r";", "Separate the entries of a list with commas, and begin comments with #."),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z(]|=\s*[\d.]+\s*[*/^]", 'Put text and expressions in quotes: "2*u".'),
]


def load_case(path: str | os.PathLike[str], settings: Mapping[str, "Entry"] | Iterable[str] = ()) -> "Case":
    """Read a case file, with some keys changed as `Case.with_settings` does."""
    from ..model.case import Case
    from ..model.settings import apply_settings

    path = Path(path)
    text = decode(read_bytes(path), path)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rsplit("\n", 1)[-1]
        fix = next(
            (fix for slip, fix in _SLIPS if re.search(slip, line.split("#")[0])),
            "Write key = value, in TOML.",
        )
        raise InputError(f"{path}: {error}: {shown(line.strip())}. {fix}") from None
    table = apply_settings(table, settings)
    _anchor(table, path.absolute().parent, depth=0)
    return Case(**table)


def _anchor(value: "Entry", folder: Path, depth: int) -> None:
    """Make the paths in a table absolute, from the case file's folder."""
    if depth > 12:
        raise InputError("The case's lists or tables are nested too deeply.")
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(item, dict | list):
            _anchor(item, folder, depth + 1)
        elif str(key).lower() == "file" and isinstance(item, str) and item and item.isprintable():
            if item.startswith(_BUNDLED):
                value[key] = str(_EXAMPLES / item.removeprefix(_BUNDLED))
            else:
                plain = item if os.path.isfile(folder / item) else item.replace("\\", "/")
                value[key] = str(folder / os.path.expanduser(plain))


def examples() -> dict[str, str]:
    """The name and the first line of each bundled case."""
    return {path.stem: path.read_text("utf-8").split("\n")[0].lstrip("# ") for path in sorted(_EXAMPLES.glob("*.toml"))}


def example(name: str) -> str:
    """The text of a bundled case file."""
    return (_EXAMPLES / f"{find_name(name, examples(), 'example', 'bundled case')}.toml").read_text("utf-8")
