"""A case: everything that decides a result. `docs/case-file.md` describes each key."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, PlainValidator

from .boundary import Condition, Steady
from .fields import Field, FilePath, TensorField, formula
from .section import (
    ByName,
    Count,
    Counts,
    Lengths,
    NonNegative,
    Point,
    Positive,
    Section,
    Seed,
    Switch,
    listed,
    misfit,
    non_negative,
    number,
    one_of,
    whole,
)
from .settings import apply_settings

SCHEMES = ("sros", "linear-implicit", "sers", "sros-milstein")
_LawSource = Annotated[Any, PlainValidator(formula("uxyzt", (1, 3), ufl=False))]


def _selector(value: Any) -> Any:
    if isinstance(value, str) or callable(value):
        formula("xyz", (1,), ufl=False)(value)
        return value
    return whole(0, 2**31)(value)


def _valid_range(value: Any) -> tuple[float, float]:
    low, high = listed(lambda bound: number(bound, infinite=True), 2, 2)(value)
    if low >= high:
        raise ValueError("must be [low, high] with low below high.")
    return low, high


def scheme_choice(value: Any) -> Any:
    """Check a scheme's name, or a subclass of `Scheme`."""
    if isinstance(value, type) and any(base.__name__ == "Scheme" for base in value.__mro__[1:]):
        return value
    if not isinstance(value, str):
        raise ValueError("must be a scheme's name, or a subclass of sros_dolfinx.Scheme.")
    return one_of(*SCHEMES)(value)


def _option(value: Any) -> Any:
    if not isinstance(value, str | int | float | None):
        raise ValueError("must be text, a number, true or false.")
    return value


_Selectors = Annotated[dict[str, Annotated[Any, PlainValidator(_selector)]], ByName]


class Mesh(Section):
    """A box (`size` and `cells`), a mesh `file`, or a `dolfinx` mesh on `MPI.COMM_SELF` with its tags."""

    _table: ClassVar[str] = "mesh"
    size: Lengths | None = None
    cells: Counts | None = None
    origin: Point | None = None
    file: FilePath | None = None
    tags: str | None = None
    dolfinx: Any = None
    facet_tags: Any = None
    cell_tags: Any = None
    boundaries: _Selectors = {}
    regions: _Selectors = {}

    def _check(self) -> None:
        box = [key for key in ("size", "cells", "origin") if getattr(self, key)]
        if bool(box) + (self.file is not None) + (self.dolfinx is not None) != 1:
            raise ValueError("give either size and cells, for a box, or file.")
        if box and not (self.size and self.cells):
            raise ValueError(f"{'cells' if self.size else 'size'} is missing. A box needs size and cells.")
        for key in box:
            if len(values := getattr(self, key)) != len(self.size or ()):
                raise misfit(key, list(values), f"must have as many entries as size = {list(self.size or ())}.")
        if self.dolfinx is not None and not hasattr(self.dolfinx, "topology"):
            raise misfit("dolfinx", self.dolfinx, "must be a DOLFINx mesh. In a case file, use file.")
        for key in ("facet_tags", "cell_tags"):
            if (tags := getattr(self, key)) is not None and (self.dolfinx is None or not hasattr(tags, "find")):
                raise misfit(key, tags, "must be MeshTags of the mesh given as dolfinx.")
        if self.tags and not self.file:
            raise misfit("tags", self.tags, "names an array of a mesh file. Remove it, or give file.")


class Flow(Section):
    """Steady Darcy flow, q = −(permeability / viscosity) grad p, or a given Darcy `velocity`."""

    _table: ClassVar[str] = "flow"
    permeability: TensorField | None = None
    viscosity: Positive | None = None
    pressure: Annotated[dict[str, Steady], ByName] | None = None
    inflow: Annotated[dict[str, Steady], ByName] | None = None
    velocity: TensorField | None = None

    def __init__(self, /, **entries: Any) -> None:
        given = {key.lower() for key, value in entries.items() if value is not None}
        defaults = {} if "velocity" in given else {"permeability": 1.0, "viscosity": 1.0}
        super().__init__(**entries | {key: value for key, value in defaults.items() if key not in given})

    def _check(self) -> None:
        if self.velocity is None and not self.pressure:
            raise ValueError(
                "there is no pressure condition, so the pressure is not determined. "
                "Add, for example, pressure = { xmin = 1.0, xmax = 0.0 }, or give a velocity."
            )
        for key in ("permeability", "viscosity", "pressure", "inflow"):
            if self.velocity is not None and getattr(self, key) is not None:
                raise misfit(key, getattr(self, key), "has no effect beside flow.velocity. Remove one of the two.")


class Transport(Section):
    """du = [(div(φ D grad u) − q · grad u) / (φ R) − f] dt + b dW, without its noise."""

    _table: ClassVar[str] = "transport"
    diffusion: TensorField = 0.0
    dispersivity: Annotated[Any, PlainValidator(listed(non_negative, 1, 2, bare=True))] | None = None
    porosity: Field = 1.0
    retardation: Field = 1.0
    reaction: _LawSource = 0.0
    reaction_derivative: _LawSource | None = None
    initial: Field = 0.0
    valid_range: Annotated[Any, PlainValidator(_valid_range)] = (-math.inf, math.inf)
    advection: Annotated[str, PlainValidator(one_of("hybrid", "upwind", "galerkin"))] = "hybrid"
    mass: Annotated[str, PlainValidator(one_of("lumped", "consistent"))] = "lumped"

    def _check(self) -> None:
        if self.reaction_derivative is not None and not callable(self.reaction):
            raise misfit("reaction_derivative", self.reaction_derivative, "is only for a Python function. Remove it.")


_NOISE_KEYS: dict[str, dict[str, Any]] = {
    "cosine": {"beta": 2.0, "epsilon": 0.1, "modes": None},
    "matern": {"length": None, "smoothness": 1.5},
    "white": {},
    "uniform": {},
}


class Noise(Section):
    """The term b dW."""

    _table: ClassVar[str] = "noise"
    amplitude: _LawSource = 1.0
    covariance: Annotated[str, PlainValidator(one_of(*_NOISE_KEYS))] = "cosine"
    interpretation: Annotated[str, PlainValidator(one_of("ito", "stratonovich"))] = "ito"
    variance: NonNegative = 1.0
    beta: NonNegative | None = None
    epsilon: NonNegative | None = None
    modes: Counts | None = None
    length: Lengths | None = None
    smoothness: Positive | None = None

    def __init__(self, /, **entries: Any) -> None:
        given = {key.lower(): value for key, value in entries.items() if value is not None}
        defaults = _NOISE_KEYS.get(str(given.get("covariance", "cosine")).lower(), {})
        super().__init__(**entries | {key: value for key, value in defaults.items() if key not in given})

    def unused(self) -> list[str]:
        """The keys that are set and belong to another covariance."""
        others = [key for kind, keys in _NOISE_KEYS.items() if kind != self.covariance for key in keys]
        return [key for key in others if getattr(self, key) is not None]

    def _check(self) -> None:
        if self.covariance == "matern" and self.length is None:
            raise ValueError('covariance = "matern" needs a length. Add, for example, length = 0.2.')
        if (self.smoothness or 0) > 20:
            raise misfit("smoothness", self.smoothness, "must be at most 20.")
        if self.covariance == "white" and self.interpretation == "stratonovich":
            raise misfit("interpretation", "stratonovich", 'has no limit for white noise. Use "ito".')


class Time(Section):
    """Equal steps from 0 to `end`."""

    _table: ClassVar[str] = "time"
    end: Positive
    steps: Count
    scheme: Annotated[Any, PlainValidator(scheme_choice)] = "sros"


class Ensemble(Section):
    """The Monte Carlo samples."""

    _table: ClassVar[str] = "ensemble"
    samples: Count = 1
    seed: Seed | None = None
    target_error: Positive | None = None


class Solver(Section):
    """The linear solve of each step."""

    _table: ClassVar[str] = "solver"
    engine: Annotated[str, PlainValidator(one_of("petsc", "batched"))] = "petsc"
    rtol: Positive = 1e-8
    petsc_options: dict[str, Annotated[Any, PlainValidator(_option)]] = {}

    def _check(self) -> None:
        if not 1e-16 <= self.rtol < 1:
            raise misfit("rtol", self.rtol, "must be from 1e-16 to below 1, such as 1e-8.")


class Output(Section):
    """What is recorded."""

    _table: ClassVar[str] = "output"
    frames: Count = 16
    keep: Annotated[int, PlainValidator(whole(0))] = 1
    probes: Annotated[Any, PlainValidator(listed(listed(number, bare=True), 0, 1000))] = ()
    thresholds: Annotated[Any, PlainValidator(listed(number, 0, 100, bare=True))] = ()
    figures: Switch = True

    def _check(self) -> None:
        if len(set(self.thresholds)) < len(self.thresholds):
            raise misfit("thresholds", list(self.thresholds), "holds a value twice. Keep one.")


def _mesh(value: Any) -> Any:
    return Mesh(dolfinx=value) if hasattr(value, "topology") else value


class Case(Section):
    """A whole problem. Each table is its class, or a dict with the same keys."""

    mesh: Annotated[Mesh, BeforeValidator(_mesh)]
    flow: Flow | None = None
    transport: Transport = Transport()
    boundary: Annotated[dict[str, Condition], ByName] = {}
    noise: Noise | None = None
    time: Time
    ensemble: Ensemble = Ensemble()
    solver: Solver = Solver()
    output: Output = Output()

    def with_settings(self, settings: Mapping[str, Any] | Iterable[str]) -> "Case":
        """A copy with some keys changed: `{"time.steps": 128}`, or `["time.steps=128"]` as `--set` takes.

        The value None removes a key.
        """
        return Case(**apply_settings(self.entries(), settings))
