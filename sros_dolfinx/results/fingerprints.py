"""Short digests of what a case holds beside plain values: Python objects, and NumPy's random streams."""

import hashlib
import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ..model.case import Case
from ..model.data import Files
from ..model.expressions.functions import Law, UserFunction, argument_count, call, is_ufl
from ..model.section import Entry
from ..runtime.arrays import Array, padded
from ..runtime.errors import InputError
from ..space.domain import Domain
from ..space.fields import Sampler

type Evidence = Iterator[str | ArrayLike]

_LAWS = ("transport.reaction", "transport.reaction_derivative", "noise.amplitude")
# Functions under these keys take the position first. Stored folders hold their digests, so the list is fixed.
_OF_POSITION = (
    "mesh.", "boundary.", "study.", "flow.permeability", "flow.velocity", "flow.pressure", "flow.inflow",
    "transport.diffusion", "transport.porosity", "transport.retardation", "transport.initial",
)  # fmt: skip
_TRIAL_VALUES = np.r_[0, np.geomspace(1e-9, 1e4, 150), -np.geomspace(1e-9, 1e4, 52)]  # of u
_MOST_STEPS = 1024

# Every distribution that a sample draws from. NumPy has three methods for chi-square, chosen by the degrees.
DRAWS: dict[str, Callable[[np.random.Generator], Array]] = {
    "standard_normal": lambda rng: rng.standard_normal(1000),
    "chisquare": lambda rng: rng.chisquare([1.0, 2.0, 3.0], (1000, 3)),
    "normal": lambda rng: rng.normal(1.0, 2.0, 1000),
    "random": lambda rng: rng.random(1000),
    "triangular": lambda rng: rng.triangular(1.0, 2.0, 4.0, 1000),
    "uniform": lambda rng: rng.uniform(1.0, 3.0, 1000),
}


def stream_fingerprints() -> dict[str, str]:
    """A digest of each random stream. NumPy does not promise the same numbers in every release."""
    found = {"NumPy's random numbers": _digest([np.random.Generator(np.random.SFC64(0)).standard_normal(1000)])}
    for name, draw in DRAWS.items():
        seed = np.random.SeedSequence(1, spawn_key=(2, 3))
        generators = (np.random.Generator(kind(seed)) for kind in (np.random.SFC64, np.random.PCG64))
        found[f"NumPy's Generator.{name}"] = _digest(map(draw, generators))
    return found


def fingerprint(key: str, value: Entry, case: Case, domain: Domain) -> str:
    """A digest of the Python object under `key`. A function counts by the values that it gives."""
    return _digest(_behaviour(key, value, case, domain))


def _digest(parts: Iterable[str | ArrayLike]) -> str:
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            total.update(part.encode())
        else:  # 32 bits of each value, since the last bits of a function differ between machines
            with np.errstate(invalid="ignore"):
                fraction, exponent = np.frexp(np.nan_to_num(np.asarray(part, dtype=float), nan=-7.0))
            total.update(np.ldexp(np.rint(fraction * 2**32), exponent - 33).tobytes())
    return total.hexdigest()[:16]


def _behaviour(key: str, value: Entry, case: Case, domain: Domain) -> Evidence:
    if value is case.mesh.dolfinx:
        yield from (domain.points, domain.cells)
    elif key.endswith("_tags"):
        yield from (value.indices, value.values)
    elif is_ufl(value):
        yield Sampler(domain, Files()).on_cells(key, value, degree=2)
    elif isinstance(value, type):
        yield from _scheme(value)
    elif key in _LAWS:
        yield from _law_values(key, value, case, domain)
    elif key.startswith(_OF_POSITION):
        yield from _field_values(key, value, case, domain)
    else:
        yield from _any_values(key, value, case, domain)


def _scheme(scheme: type) -> Evidence:
    yield scheme.name  # type: ignore[attr-defined]
    yield repr({name: item for name, item in vars(scheme).items() if isinstance(item, float | int) and name[0] != "_"})
    with suppress(OSError, TypeError):
        yield inspect.getsource(scheme)


def _step_times(case: Case) -> Array:
    return np.linspace(0, case.time.end, min(case.time.steps or _MOST_STEPS, _MOST_STEPS) + 1)


def _trial_states(case: Case, domain: Domain) -> Iterator[tuple[float, Array]]:
    """Times, each with nodal values of u. Together they hold every trial value."""
    for index, t in enumerate(np.linspace(0, case.time.end, max(17, len(_TRIAL_VALUES) // domain.size + 1))):
        u = _TRIAL_VALUES.take(index * domain.size + np.arange(domain.size), mode="wrap")
        yield t, np.clip(u, *case.transport.valid_range)


def _law_values(key: str, function: UserFunction, case: Case, domain: Domain) -> Evidence:
    for t, u in _trial_states(case, domain):
        try:
            yield Law(key, function)(domain.x, t, u)
        except InputError:  # a law may refuse values that no path reaches
            yield "refused"


def _field_values(key: str, function: UserFunction, case: Case, domain: Domain) -> Evidence:
    count = argument_count(function)
    if key.startswith("boundary.") and count == 2:
        name = max((name for name in case.boundary if key.startswith(f"boundary.{name}.")), key=len)
        x = domain.x[:, domain.boundary(name, key)[1].nodes]
        for t in _step_times(case):
            yield call(key, function, x, t)
    else:
        for x in (domain.x, padded(domain.midpoints()).T):
            yield call(key, function, *(x, case.time.end, np.cos(x[0]))[: max(count, 1)])


def _any_values(key: str, function: UserFunction, case: Case, domain: Domain) -> Evidence:
    """The values of a function whose arguments may be positions, times or concentrations. Each reading is tried."""
    refusal, answered = None, False
    for arguments in _trial_arguments(max(argument_count(function), 1), case, domain):
        try:
            yield call(key, function, *arguments)
            answered = True
        except InputError as error:
            refusal = refusal or error
            yield "refused"
    if refusal and not answered:
        raise refusal


def _trial_arguments(count: int, case: Case, domain: Domain) -> Iterator[tuple[Array | float, ...]]:
    few_nodes = domain.x[:, :: 1 + domain.size // 256]
    if count == 1:
        yield from ((domain.x,), (padded(domain.midpoints()).T,))
    if count <= 2:
        yield from ((few_nodes, t)[-count:] for t in _step_times(case))
    for t, u in _trial_states(case, domain):
        concentrations = [np.roll(u, shift) for shift in range(count)]
        yield tuple(concentrations)
        yield tuple(map(np.abs, concentrations))
        if count > 1:
            yield domain.x, t, *concentrations[2:]
