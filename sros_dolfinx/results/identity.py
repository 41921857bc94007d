"""What makes two cases the same case, so that their samples may be pooled."""

import hashlib
import inspect
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ..model.case import Case
from ..model.data import Files
from ..model.expressions.functions import Law, argument_count, call, is_ufl
from ..runtime.arrays import padded
from ..runtime.errors import InputError, shown
from ..runtime.tables import Table
from ..space.domain import Domain
from ..space.fields import Sampler

# These change how many samples run, or what is shown of them, and not what a sample is.
_FREE = ("ensemble.samples", "ensemble.target_error", "output.keep", "output.figures")
_LAWS = ("transport.reaction", "transport.reaction_derivative", "noise.amplitude")
_PROBES = np.r_[0, np.geomspace(1e-9, 1e4, 150), -np.geomspace(1e-9, 1e4, 52)]  # values of u to try a law at
_ORDERED = ("boundary", "pressure", "inflow", "regions")  # in these tables the later entry wins


def describe(value: Any) -> Any:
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


def _flatten(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        if key.rpartition(".")[2] in _ORDERED and len(value) > 1:
            yield f"{key} (order)", list(value)
        for name, item in value.items():
            yield from _flatten(f"{key}.{name}" if key else name, item)
    elif isinstance(value, list) and not all(isinstance(item, str | int | float) for item in value):
        for index, item in enumerate(value):
            yield from _flatten(f"{key}[{index}]", item)
    else:
        yield key, value


def identify(case: Case, digests: dict[str, str], domain: Domain, study: Table | None = None) -> Table:
    """Dotted keys and their values. A file counts by its contents, and a Python object by its behaviour."""
    identity: Table = {"command": "converge" if study else "run"}
    for key, value in _flatten("", case.entries() | ({"study": study} if study else {})):
        if key in _FREE:
            continue
        if key.endswith(".file") and value in digests:
            identity[key] = f"contents {digests[value]}"
        elif isinstance(value, str | int | float | list | None):
            identity[key] = describe(value)
        else:
            identity[key] = f"Python object {_fingerprint(_behaviour(key, value, case, domain))}"
    # NumPy does not promise the same normal numbers for ever.
    identity["NumPy's random numbers"] = _fingerprint([np.random.Generator(np.random.SFC64(0)).standard_normal(1000)])
    return identity


def _fingerprint(parts: Iterable[Any]) -> str:
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            total.update(part.encode())
        else:  # 32 bits of each value, since the last bits of a function differ between machines
            with np.errstate(invalid="ignore"):
                fraction, exponent = np.frexp(np.nan_to_num(np.asarray(part, dtype=float), nan=-7.0))
            total.update(np.ldexp(np.rint(fraction * 2**32), exponent - 33).tobytes())
    return total.hexdigest()[:16]


def _behaviour(key: str, value: Any, case: Case, domain: Domain) -> Iterator[Any]:
    if value is case.mesh.dolfinx:
        yield from (domain.points, domain.cells)
    elif key.endswith("_tags"):
        yield from (value.indices, value.values)
    elif is_ufl(value):
        yield Sampler(domain, Files()).on_cells(key, value, degree=2)
    elif isinstance(value, type):
        yield value.name  # type: ignore[attr-defined]
        yield repr(
            {name: item for name, item in vars(value).items() if isinstance(item, float | int) and name[0] != "_"}
        )
        with suppress(OSError, TypeError):
            yield inspect.getsource(value)
    else:
        yield from _values(key, value, case, domain)


def _values(key: str, function: Callable[..., Any], case: Case, domain: Domain) -> Iterator[Any]:
    count = argument_count(function)
    if key in _LAWS:
        for index, t in enumerate(np.linspace(0, case.time.end, max(17, len(_PROBES) // domain.size + 1))):
            u = _PROBES.take(index * domain.size + np.arange(domain.size), mode="wrap")
            try:
                yield Law(key, function)(domain.x, t, np.clip(u, *case.transport.valid_range))
            except InputError:  # a law may refuse values that no path reaches
                yield "refused"
    elif key.startswith("boundary.") and count == 2:
        x = domain.x[:, domain.boundary(_boundary_name(key, case), key)[1].nodes]
        for t in np.linspace(0, case.time.end, min(case.time.steps, 1024) + 1):
            yield call(key, function, x, t)
    else:
        for x in (domain.x, padded(domain.midpoints()).T):
            yield call(key, function, *(x, case.time.end, np.cos(x[0]))[: max(count, 1)])


def _boundary_name(key: str, case: Case) -> str:
    return max((name for name in case.boundary if key.startswith(f"boundary.{name}.")), key=len)


def differences(stored: Table, current: Table) -> list[str]:
    """Each key whose value differs, in words."""
    found = []
    for key in dict.fromkeys([*current, *stored]):
        old, new = stored.get(key), current.get(key)
        if old == new:
            continue
        if str(old).startswith("contents ") and str(new).startswith("contents "):
            found.append(f"the contents of {key} have changed")
        else:
            before, now = ("not set" if value is None else shown(value) for value in (old, new))
            found.append(f"{key} was {before} and is {now}")
    return found
