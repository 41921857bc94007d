"""Dotted keys that change a case, as `--set time.steps=128` does."""

import tomllib
from collections.abc import Iterable, Mapping

from ..runtime.errors import InputError, shown
from ..runtime.tables import Table
from .section import Entry, as_table


def apply_settings(table: Table, settings: Mapping[str, Entry] | Iterable[str]) -> Table:
    """Change nested tables in place, and return them."""
    if isinstance(settings, str):
        settings = [settings]
    for key, value in settings.items() if isinstance(settings, Mapping) else map(_split, settings):
        *parents, last = key.split(".")
        inner = table
        for parent in parents:
            parent = _spelling(parent, inner)
            if isinstance(inner.get(parent), list) and parent.lower() == "reactions":
                inner = {parent: {str(index): entry for index, entry in enumerate(inner[parent])}}
                if (parents[1:2] and parents[1] not in inner[parent]) or len(parents) == 1:
                    raise InputError(f"{key}: name one of the reactions by its place from 0, as in reactions.0.rate.")
            if not isinstance(inner.get(parent), dict):
                if value is None:
                    break
                inner[parent] = {}
            inner = inner[parent]
        else:
            if value is None:
                inner.pop(_spelling(last, inner), None)
            else:
                inner[_spelling(last, inner)] = as_table(value)
    return table


def _spelling(key: str, table: Table) -> str:
    return key if key in table else next((other for other in table if other.lower() == key.lower()), key)


def _split(setting: str) -> tuple[str, Entry]:
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not all(key.split(".")):
        raise InputError(f"--set {shown(setting)}: write KEY=VALUE, such as time.steps=128.")
    if text.lower() == "none":
        return key, None
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.startswith(("[", "{")):
            raise InputError(f"--set {key}={shown(text)}: is not a TOML list or table. Check its quotes.") from None
        return key, text  # the shell has taken the quotes off a word or an expression
