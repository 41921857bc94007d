"""A case in a few lines, for a prompt or a notebook."""

import html
from collections.abc import Iterator

import numpy as np

from ..runtime.errors import shown
from .section import Entry, Section


def _chosen(section: Section) -> Iterator[tuple[str, Entry]]:
    """The keys that do not hold their defaults."""
    for name, value in section:
        default = type(section).model_fields[name].default
        if value is not None and not (type(value) is type(default) and _text(value) == _text(default)):
            yield name, value


def _text(value: Entry) -> str:
    if isinstance(value, Section):
        return f"{type(value).__name__}({', '.join(f'{name}={_text(item)}' for name, item in _chosen(value))})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{shown(name)}: {_text(item)}" for name, item in value.items()) + "}"
    if isinstance(value, tuple | list):
        return "[" + ", ".join([*map(_text, value[:12]), *["..."] * (len(value) > 12)]) + "]"
    if isinstance(value, np.ndarray):
        return f"<array of shape {value.shape}>"
    if isinstance(value, str | int | float | None):
        return shown(value)
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def case_text(case: Section) -> str:
    """A line for each table, with the keys that do not hold their defaults."""
    return "\n".join(["Case(", *(f"    {name}={_text(table)}," for name, table in _chosen(case)), ")"])


def case_html(case: Section) -> str:
    """The same, for a notebook."""
    return f'<pre style="white-space: pre-wrap">{html.escape(case_text(case))}</pre>'
