"""A case: everything that decides a result. `docs/case-file.md` describes each key."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated

from pydantic import BeforeValidator, PlainValidator

from ..runtime.errors import InputError
from ..runtime.tables import Table
from .boundary import Condition
from .controls import Ensemble, Solver, Time
from .display import case_html, case_text
from .expressions.scope import Parametric, expression, within
from .flow import Flow
from .mesh import Mesh
from .network import check_network, tables_of_species
from .noise import Noise
from .output import Output
from .parameter_rules import check_uses, out_of_range
from .parameters import Distribution, Placer, check_parameters
from .quantities import Quantity, check_answers
from .schedule import Schedule
from .section import ByName, Entry, Misfit, Section, as_table, find_values, is_list, misfit
from .settings import apply_settings
from .sites import River, Source, Well
from .species import Reaction, Species
from .transport import Transport


def _mesh(value: Entry) -> Entry:
    return Mesh(dolfinx=value) if hasattr(value, "topology") else value


def _reactions(value: Entry) -> tuple[Reaction, ...]:
    if not is_list(value):
        raise ValueError("must be a list of tables. In a case file, begin each with [[reactions]].")
    reactions = []
    for index, entry in enumerate(value):
        if not isinstance(entry, Reaction | Mapping):
            raise ValueError("each reaction must be a table with rate and change.")
        try:
            reactions.append(entry if isinstance(entry, Reaction) else Reaction(**entry))
        except Misfit as error:
            raise Misfit((f"[{index}]", *error.path), error.rest) from None
    return tuple(reactions)


def _silent_by_default(noise: Entry) -> Entry:
    """With species, the table `noise` may be there for the reactions alone, so no amplitude means none."""
    if isinstance(noise, Noise) and "amplitude" not in noise.model_fields_set:
        return noise.model_copy(update={"amplitude": {}})
    if isinstance(noise, Mapping) and "amplitude" not in map(str.lower, noise):
        return {**noise, "amplitude": {}}
    return noise


def _reopened(table: Entry) -> Entry:
    """A table that was made with parameters is checked again, with those of the case that takes it."""
    return as_table(table) if any(find_values(Parametric, "", table)) else table


class Case(Section):
    """A whole problem. Each table is its class, or a dict with the same keys."""

    parameters: dict[str, Entry] = {}
    mesh: Annotated[Mesh, BeforeValidator(_mesh)]
    flow: Flow | None = None
    transport: Transport = Transport()
    species: Annotated[dict[str, Species], ByName] = {}
    reactions: Annotated[tuple[Reaction, ...], PlainValidator(_reactions)] = ()
    boundary: Annotated[dict[str, Condition], ByName] = {}
    wells: Annotated[dict[str, Well], ByName] = {}
    rivers: Annotated[dict[str, River], ByName] = {}
    sources: Annotated[dict[str, Source], ByName] = {}
    noise: Noise | None = None
    time: Time
    ensemble: Ensemble = Ensemble()
    solver: Solver = Solver()
    output: Output = Output()
    quantities: Annotated[dict[str, Quantity], ByName] = {}

    def __init__(self, /, **entries: Entry) -> None:
        keys = {key.lower(): key for key in entries}
        if "noise" in keys and entries.get(keys.get("species", "")):
            entries[keys["noise"]] = _silent_by_default(entries[keys["noise"]])
        self._fill(entries, {}, None)
        for name, distribution in self.distributions().items():
            for value in distribution.extremes():
                try:
                    self.realised({name: value})
                except InputError as error:
                    raise out_of_range(name, distribution, value, error) from None

    def _fill(self, entries: Table, draws: Mapping[str, float], place: Placer | None) -> None:
        entries = {key: _reopened(table) for key, table in entries.items()}
        key = next((key for key in entries if key.lower() == "parameters"), "parameters")
        entries[key], scope = check_parameters(entries.get(key, {}), draws, place)
        with within(scope):
            super().__init__(**entries)

    def _check(self) -> None:
        check_uses(self)
        check_network(self)
        check_answers(self)
        flow = self.flow
        for table in ("wells", "rivers"):
            if getattr(self, table) and (flow is None or flow.velocity is not None):
                cause = "a given flow.velocity cannot respond to them" if flow else "there is no flow table"
                fix = "Give flow.permeability and flow.pressure, or use sources to add solute without water."
                raise Misfit((table,), f": they move water, but {cause}. {fix}")
        if flow is None or flow.velocity is not None:
            return
        if not (flow.pressure or self.rivers or self.wells):
            raise Misfit(
                ("flow",),
                ": there is no pressure condition, so the pressure is not determined. "
                "Add, for example, pressure = { xmin = 1.0, xmax = 0.0 }, or a river, or give a velocity.",
            )
        if flow.bottom is None:
            return
        if self.mesh.thickness is not None:
            cause = "has no effect beside flow.bottom, which makes the thickness head − bottom. Remove one of the two."
            raise misfit("mesh.thickness", self.mesh.thickness, cause)
        for key in self.flow_schedules():
            cause = "a water table (flow.bottom) needs a flow that never changes, because it stores no water here."
            raise Misfit((key,), f": {cause} Give a constant value, or a fixed mesh.thickness in place of flow.bottom.")

    def entries(self) -> Table:
        """This case as a case file would hold it, with defaults, and with parameters by their names."""
        return {name: table for name, table in super().entries().items() if name != "parameters" or table}

    def distributions(self) -> dict[str, Distribution]:
        """The parameters that each sample draws. The case's own tables hold their medians."""
        return {name: value for name, value in self.parameters.items() if isinstance(value, Distribution)}

    def draws(self, sample: int) -> dict[str, float]:
        """The values that a sample draws, by name."""
        return {name: law.draw(self.ensemble.seed or 0, sample, name) for name, law in self.distributions().items()}

    def realised(self, draws: Mapping[str, float], place: Placer | None = None) -> "Case":
        """A copy whose tables hold these values of the drawn parameters. `place` lays field parameters on a mesh.

        Raises:
            InputError: A value breaks a rule.
        """
        case = Case.__new__(Case)
        case._fill({name: table for name, table in self if table is not None}, draws, place)
        return case

    def expression(self, text: str, variables: str, draws: Mapping[str, float], place: Placer) -> float | str:
        """An expression from outside the case, with the parameters that `realised` would give it."""
        with within(check_parameters(as_table(self.parameters), draws, place)[1]):
            return expression(str(text), variables)

    def by_species(self) -> dict[str, "Case"]:
        """The transport of each species, as a case of the single u. Without species, the name is u."""
        return {name: self.model_copy(update=tables_of_species(self, name)) for name in self.species} or {"u": self}

    def find[T](self, kind: type[T]) -> Iterator[tuple[str, T]]:
        """Every value of some type in the case, with its dotted key."""
        for name, table in self:
            yield from find_values(kind, name, table)

    def flow_schedules(self) -> dict[str, Schedule]:
        """The schedules that drive the flow of water, by key."""
        drivers = {"flow": self.flow}
        rates = {f"wells.{name}.rate": well.rate for name, well in self.wells.items()}
        stages = {f"rivers.{name}.stage": river.stage for name, river in self.rivers.items()}
        return dict(
            found for key, value in (drivers | rates | stages).items() for found in find_values(Schedule, key, value)
        )

    def __repr__(self) -> str:
        return case_text(self)

    def _repr_html_(self) -> str:
        return case_html(self)

    def with_settings(self, settings: Mapping[str, Entry] | Iterable[str]) -> "Case":
        """A copy with some keys changed: `{"time.steps": 128}`, or `["time.steps=128"]` as `--set` takes.

        The value None removes a key.
        """
        return Case(**apply_settings(self.entries(), settings))
