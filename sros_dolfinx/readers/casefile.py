"""Case files, and the bundled examples."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from ..runtime.errors import InputError, find_name, shown
from ..runtime.tables import Table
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
    if not os.path.exists(path) and (name := path.name.lower().removesuffix(".toml")) in examples():
        raise InputError(
            f"{path}: there is no such file, but {name} is a bundled example. "
            f"Save it with `sros example {name} > {name}.toml`, and give that file as the case."
        )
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
    _spell_out_data(table)  # so that a setting can add a key to it
    table = apply_settings(table, settings)
    _spell_out_data(table)
    _anchor(table, path.absolute().parent)
    return Case(**table)


def _tables(value: "Entry", name: str = "", depth: int = 0) -> Iterator[tuple[str, Table]]:
    """Every table inside a value, with its own key in lower case."""
    if depth > 12:
        raise InputError("The case's lists or tables are nested too deeply.")
    if isinstance(value, dict):
        yield name.lower(), value
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(item, dict | list):
            yield from _tables(item, str(key), depth + 1)


def _spell_out_data(case: Table) -> None:
    """Write a random field's `data = PATH` as `data = { file = PATH }`."""
    for law in (table for name, table in _tables(case) if name in ("lognormal", "gaussian")):
        for key, item in law.items():
            if str(key).lower() == "data" and isinstance(item, str):
                law[key] = {"file": item}


def _anchor(case: Table, folder: Path) -> None:
    """Make the paths in a case absolute, from the case file's folder."""
    for _, table in _tables(case):
        for key, item in table.items():
            if str(key).lower() == "file" and isinstance(item, str) and item and item.isprintable():
                table[key] = str(_absolute(item, folder))


def _absolute(path: str, folder: Path) -> Path:
    if path.startswith(_BUNDLED):
        return _EXAMPLES / path.removeprefix(_BUNDLED)
    plain = path if os.path.isfile(folder / path) else path.replace("\\", "/")
    return folder / os.path.expanduser(plain)


def examples() -> dict[str, str]:
    """The name and the first line of each bundled case."""
    return {path.stem: path.read_text("utf-8").split("\n")[0].lstrip("# ") for path in sorted(_EXAMPLES.glob("*.toml"))}


def example(name: str) -> str:
    """The text of a bundled case file."""
    return (_EXAMPLES / f"{find_name(name, examples(), 'example', 'bundled case')}.toml").read_text("utf-8")
