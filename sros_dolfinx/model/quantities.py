"""The table `quantities`: the numbers that each sample gives."""

from itertools import product
from typing import Annotated

from pydantic import PlainValidator

from ..runtime.errors import choices
from .network import named
from .output import label
from .section import Entry, Misfit, Number, Section, listed, misfit, number, one_of

PLACES = ("probe", "well", "boundary", "mass")


def _name(value: Entry) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("must be a name in quotes.")
    return str(value)


def _probe(value: Entry) -> str | tuple[float, ...]:
    return value if isinstance(value, str) else listed(number, bare=True)(value)


Name = Annotated[str, PlainValidator(_name)]


class Quantity(Section):
    """A number for each sample: what to `take` of the curve at a `probe`, a `well` or a `boundary`, or of a `mass`."""

    probe: Annotated[str | tuple[float, ...], PlainValidator(_probe)] | None = None
    well: Name | None = None
    boundary: Name | None = None
    mass: Name | None = None
    take: Annotated[str, PlainValidator(one_of("final", "max", "total", "arrival"))] = "final"
    threshold: Number | None = None
    species: Name | None = None

    def _check(self) -> None:
        given = [place for place in PLACES if getattr(self, place) is not None]
        if len(given) != 1:
            found = f"it has {' and '.join(given)}" if given else "it does not say where to measure"
            raise Misfit((), f": {found}. Give exactly one of probe, well, boundary and mass.")
        if self.take == "arrival" and self.threshold is None:
            raise misfit("take", self.take, "is the time at which a threshold is first exceeded. Add a threshold.")


def species_index(case: Entry, quantity: Quantity) -> int:
    """Which of the species of a `Case` a quantity measures."""
    return [name.lower() for name in case.species].index(quantity.species.lower()) if quantity.species else 0


def check_answers(case: Entry) -> None:
    """Refuse a `Case` whose quantities or output name something that it lacks, or whose results would share a name."""
    output = case.output
    if output.times and output.times[-1] > case.time.end:
        cause = f"{output.times[-1]:g} is after time.end = {case.time.end:g}. Remove it, or run for longer."
        raise misfit("output.times", list(output.times), cause)
    if isinstance(output.thresholds, dict):
        for name in output.thresholds:
            _require_species(case, "output.thresholds", name)
        if len({name.lower() for name in output.thresholds}) < len(output.thresholds):
            raise misfit("output.thresholds", output.thresholds, "names a species twice. Keep one.")
    for name, suffix in product(case.species, ("_peak", "_ever")):
        if name + suffix in case.species and output.thresholds_of(name):
            cause = f"its arrays would share names with the threshold maps of {name}. Rename it."
            raise Misfit((f"species.{name}{suffix}",), f": {cause}")
    for table, columns in (("parameters", case.distributions()), ("quantities", case.quantities)):
        if "sample" in columns:
            raise Misfit((table, "sample"), ": sample is the first column of quantities.csv. Choose another name.")
    for name, quantity in case.quantities.items():
        _check_quantity(case, name, quantity)


def _check_quantity(case: Entry, name: str, quantity: Quantity) -> None:
    key = f"quantities.{name}"
    try:
        label(name)
    except ValueError as error:
        raise misfit("quantities", name, f"a name {error}") from None
    if quantity.species is not None:
        _require_species(case, f"{key}.species", quantity.species)
    elif len(case.species) > 1:
        raise Misfit((key, "species"), f" is missing. Add one of {', '.join(case.species)}.")
    if quantity.boundary is not None and case.species:
        species = list(case.species)[species_index(case, quantity)]
        if not case.species[species].mobile:
            raise misfit(f"{key}.boundary", quantity.boundary, f"{species} is immobile. Name a mobile species.")
    if quantity.well is not None and quantity.well not in case.wells:
        fix = choices(quantity.well, case.wells) if case.wells else "Add it to [wells], or give a probe."
        raise misfit(f"{key}.well", quantity.well, f"there is no such well. {fix}")
    probes = case.output.probes if isinstance(case.output.probes, dict) else {}
    if isinstance(quantity.probe, str) and quantity.probe not in probes:
        fix = choices(quantity.probe, probes) if probes else "Give its coordinates, such as [1.0, 2.0]."
        raise misfit(f"{key}.probe", quantity.probe, f"output.probes has no probe of this name. {fix}")


def _require_species(case: Entry, key: str, name: str) -> None:
    if not case.species:
        raise misfit(key, name, "names a species, and there is no [species] table. Leave the name out.")
    if named(case.species, name) is None:
        raise misfit(key, name, f"there is no species named {name}. {choices(name, case.species)}")
