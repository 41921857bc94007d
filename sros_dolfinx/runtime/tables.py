"""The type of nested tables whose keys the docs define: a case's entries, a summary, a stored header."""

from typing import Any

type Table = dict[str, Any]
