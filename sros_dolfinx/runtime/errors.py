"""The package's one family of exceptions, and notices that do not stop a run."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class SrosError(Exception):
    """Base of every error that the package raises. `status` is the command line's exit status."""

    status = 1


class InputError(SrosError, ValueError):
    """A case, file or argument is wrong. The message names the key, the value and the fix."""

    status = 2


class SimulationError(SrosError):
    """Samples failed, and no result could be made of the rest."""

    status = 3


class Stopped(SrosError):
    """A signal stopped the run. Finished samples are saved."""

    status = 130


def shown(value: object) -> str:
    """A value as the user typed it, cut short for a message."""
    try:
        text = f'"{value}"' if isinstance(value, str) and value.isprintable() else repr(value)
    except (ValueError, RecursionError):
        text = "…"
    return text if len(text) <= 120 else text[:117] + "..."


def bad(key: str, value: object, cause: str) -> InputError:
    """The error for a wrong value."""
    return InputError(f"{key} = {shown(value)}: {cause}")


def choices(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known names, and lists them."""
    names = list(known)
    near = difflib.get_close_matches(name.lower(), names, n=1)
    listed = f"Choose from: {', '.join(names)}." if names else "There are none."
    return f"Did you mean {near[0]}? {listed}" if near else listed


def find_name(name: str, known: Iterable[str], key: str, kind: str) -> str:
    """The known name that `name` means: itself, or the only one that differs by letter case."""
    names = list(known)
    if name in names:
        return name
    alike = [other for other in names if other.casefold() == name.casefold()]
    if len(alike) == 1:
        return alike[0]
    raise InputError(f"{key}: there is no {kind} named {shown(name)}. {choices(name, names)}")


_notices: ContextVar[list[str] | None] = ContextVar("notices", default=None)


def notice(message: str) -> None:
    """Tell the user something, once a command."""
    collected = _notices.get()
    if collected is not None and message not in collected:
        collected.append(message)


@contextmanager
def collect_notices() -> Iterator[list[str]]:
    """Gather the notices given inside the block."""
    collected: list[str] = []
    token = _notices.set(collected)
    try:
        yield collected
    finally:
        _notices.reset(token)
