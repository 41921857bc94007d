"""What makes two cases the same case, so that their samples may be pooled."""

import math
from collections.abc import Iterable, Iterator
from itertools import zip_longest

from ..ensemble.matching import BARE_TABLE, DEFAULTS, differing_keys
from ..model.case import Case
from ..model.section import Entry, Section, as_table
from ..model.stored_fields import GridFile
from ..readers.inputs import stack_digests
from ..readers.stacks import count_files
from ..runtime.errors import shown
from ..runtime.tables import Table
from ..space.domain import Domain
from .fingerprints import fingerprint, stream_fingerprints

# These change how many samples run, how fast, or what is shown of them, and not what a sample is.
_FREE = (
    "ensemble.samples", "ensemble.target_error", "ensemble.target_relative_error", "solver.engine", "time.check",
    "output.keep", "output.figures", "output.units",
)  # fmt: skip
# In these tables the later entry wins, or an entry's place picks its random stream or its column of the totals.
_ORDERED = (
    "boundary", "pressure", "inflow", "regions", "wells", "rivers", "sources", "species", "parameters", "quantities",
    "probes",
)  # fmt: skip


def describe(value: Entry) -> Entry:
    """A table in strict JSON: infinities become text, and Python objects a short description."""
    if isinstance(value, dict):
        return {key: describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, str | int | float | None):
        return value
    return f"<Python {getattr(value, '__name__', type(value).__name__)}>"


def _flatten(key: str, value: Entry) -> Iterator[tuple[str, Entry]]:
    if key in _FREE:
        return
    if isinstance(value, dict):
        yield key, {}
        if key.rpartition(".")[2] in _ORDERED and len(value) > 1:
            yield f"{key} (order)", list(value)
        for name, item in value.items():
            yield from _flatten(f"{key}.{name}" if key else name, item)
    elif isinstance(value, list) and not all(isinstance(item, str | int | float) for item in value):
        for index, item in enumerate(value):
            yield from _flatten(f"{key}[{index}]", item)
    else:
        yield key, value


def _holds_default(section: Section, name: str) -> bool:
    """Whether a key would have this value if it were left out. Some defaults depend on the table's other keys."""
    others = {key: value for key, value in section if key != name and value is not None}
    try:
        default = getattr(type(section)(**others), name)
    except (TypeError, ValueError):  # the key is required
        return False
    return bool(describe(as_table(default)) == describe(as_table(getattr(section, name))))


def _without_defaults(value: Entry) -> Entry:
    """A copy, fit only to list its keys, in which every key that holds its default is unset."""
    if isinstance(value, Section):
        given = {name: item for name, item in value if item is not None}
        kept = {name: None if _holds_default(value, name) else _without_defaults(item) for name, item in given.items()}
        return value.model_copy(update=kept)
    if isinstance(value, dict):
        return {name: _without_defaults(item) for name, item in value.items()}
    return tuple(map(_without_defaults, value)) if isinstance(value, tuple | list) else value


def identify(case: Case, digests: dict[str, str], domain: Domain, study: Table | None = None) -> Table:
    """Dotted keys and their values. A file counts by its contents, and a Python object by its behaviour."""
    settings = {"study": study} if study else {}
    entries = dict(_flatten("", case.entries() | settings))
    chosen = dict(_flatten("", _without_defaults(case).entries() | settings))
    identity: Table = {"command": "converge" if study else "run"}
    for key, value in entries.items():
        if isinstance(value, dict):
            if _is_bare(key, entries, chosen):
                identity[key] = BARE_TABLE
        elif isinstance(value, str) and value in digests:
            identity[key] = f"contents {digests[value]}"
        elif isinstance(value, str | int | float | list | None):
            identity[key] = describe(value)
        else:
            identity[key] = f"Python object {fingerprint(key, value, case, domain)}"
    defaults = [key for key in entries if key in identity and key not in chosen]
    streams = stream_fingerprints()
    stacks = dict(_stack_contents(case))
    identity |= {key: contents for key, contents in stacks.items() if contents}
    # These limits are compared with the stored values afterwards. Only that of an arrival changes a sample.
    limits = [f"quantities.{name}.threshold" for name, one in case.quantities.items() if one.take != "arrival"]
    identity = {key: value for key, value in identity.items() if key not in limits}
    # Either side may lack a key of this list. Earlier releases recorded the engine, and a stack may grow.
    return identity | streams | {DEFAULTS: [*defaults, *streams, "solver.engine", *stacks, *limits]}


def _stack_contents(case: Case) -> Iterator[tuple[str, str | None]]:
    """A key for each file of each stack, with its contents if the ensemble uses it."""
    stacks = [(key, grid) for key, grid in case.find(GridFile) if grid.is_stack]
    for index, (key, stack) in enumerate(stacks):
        keys = [other for other, _ in stacks]  # the components of a tensor share a key
        name = f"{key}[{keys[:index].count(key)}]" if keys.count(key) > 1 else key
        digests = stack_digests(key, stack, case.ensemble.samples)
        for sample, digest in zip_longest(range(count_files(stack)), digests):
            yield f"{name}.file (sample {sample})", digest and f"contents {digest}"


def _is_bare(table: str, entries: Table, chosen: Table) -> bool:
    """Whether a table is there by choice, with nothing chosen inside it. `noise = {}` differs from no noise."""

    def has_any(keys: Iterable[str]) -> bool:
        return any(key.startswith(f"{table}.") for key in keys)

    if not table or table not in chosen or has_any(chosen) or has_any(_FREE):
        return False
    named_by_user = table.partition(".")[0] in _ORDERED
    return named_by_user or has_any(entries)  # an empty table of names, such as flow.inflow, means nothing


def differences(stored: Table, current: Table) -> list[str]:
    """Each key whose value differs, in words."""
    found, keys = [], differing_keys(stored, current)
    for key in keys:
        old, new = stored.get(key), current.get(key)
        table = key.removesuffix(" (order)")
        if table != key and set(old or ()) != set(new or ()) and any(one.startswith(f"{table}.") for one in keys):
            continue  # an entry was added or removed, which its own key says
        if str(old).startswith("contents ") and str(new).startswith("contents "):
            found.append(f"the contents of {key} have changed")
        else:
            found.append(f"{key} was {_in_words(old)} and is {_in_words(new)}")
    return found


def _in_words(value: Entry) -> str:
    return "not set" if value is None else BARE_TABLE if value == BARE_TABLE else shown(value)
