"""What ties a case's species to its other tables."""

from collections.abc import Iterator, Mapping

from ..runtime.errors import choices
from .expressions.functions import Formula
from .expressions.parser import parse
from .section import Entry, Misfit, Section, misfit
from .species import Species, check_name, check_rate

MOST_SPECIES = 32
_VALUES = {
    "boundary": ("value",),
    "wells": ("concentration",),
    "rivers": ("concentration",),
    "sources": ("mass", "hold"),
}


def named[T](table: Mapping[str, T], name: str) -> T | None:
    """The entry of a species, whose name may be in any letter case."""
    return next((value for key, value in table.items() if key.lower() == name.lower()), None)


def _tables_by_species(case: Entry) -> Iterator[tuple[str, Mapping[str, Entry], bool]]:
    """Each table by species, with its key, and whether it may name an immobile one."""
    for table, keys in _VALUES.items():
        for name, entry in getattr(case, table).items():
            for key in keys:
                if isinstance(value := getattr(entry, key), dict):
                    yield f"{table}.{name}" + f".{key}" * (table != "boundary"), value, table == "sources"
    if case.noise and isinstance(case.noise.amplitude, dict):
        yield "noise.amplitude", case.noise.amplitude, True
    for index, reaction in enumerate(case.reactions):
        yield f"reactions[{index}].change", reaction.change, True


def check_network(case: Entry) -> None:
    """Refuse a `Case` whose species do not fit its other tables."""
    species: dict[str, Species] = case.species
    if len(species) > MOST_SPECIES:
        cause = "The Jacobian's blocks grow with their square. Lump some together, or run separate cases."
        raise Misfit(("species",), f": there are {len(species)}, and a case may have {MOST_SPECIES}. {cause}")
    for name in species:
        try:
            check_name(name, species)
        except ValueError as error:
            raise Misfit(("species", name), f": {error}") from None
    for key, table, immobile_too in _tables_by_species(case):
        if not species:
            raise misfit(key, dict(table), "is a table by species, and there is no [species] table. Add one.")
        if len({name.lower() for name in table}) < len(table):
            raise misfit(key, dict(table), "names a species twice. Keep one.")
        for name in table:
            if (one := named(species, name)) is None:
                raise misfit(key, dict(table), f"there is no species named {name}. {choices(name, species)}")
            if not (one.mobile or immobile_too):
                raise misfit(key, dict(table), f"{name} is immobile, so water does not carry it. Remove it here.")
    for key, name, isotherm in isotherms(case):
        try:
            parse(isotherm, [name.lower(), *"xyz"])
        except ValueError as error:
            raise misfit(key, isotherm, str(error)) from None
    if case.transport.mass != "lumped" and (species or case.transport.sorption):
        raise misfit("transport.mass", "consistent", 'species and isotherms are nodal, and need "lumped".')
    if species:
        _check_reactions(case)


def _check_reactions(case: Entry) -> None:
    for key, fix in (("reaction", "a [[reactions]] table"), ("sorption", "each species its own sorption")):
        if value := getattr(case.transport, key):
            raise misfit(f"transport.{key}", value, f"is for the single u. With species, give {fix}.")
    for index, reaction in enumerate(case.reactions):
        check_rate(f"reactions[{index}].rate", reaction.rate, case.species)
        if reaction.noise and not case.noise:
            cause = 'needs a [noise] table for its covariance. Add one with covariance = "uniform", say.'
            raise misfit(f"reactions[{index}].noise", reaction.noise, cause)
    if not case.noise:
        return
    if not isinstance(amplitudes := case.noise.amplitude, dict):
        example = next(iter(case.species))
        raise misfit("noise.amplitude", amplitudes, f'with species, give a table: {{ {example} = "0.1*{example}" }}.')
    for name, amplitude in amplitudes.items():
        check_rate(f"noise.amplitude.{name}", amplitude, case.species)


def isotherms(case: Entry) -> Iterator[tuple[str, str, str]]:
    """The key, the species and the expression of each isotherm of a `Case`."""
    if case.transport.sorption and not case.species:
        yield "transport.sorption", "u", case.transport.sorption
    for name, species in case.species.items():
        if species.sorption:
            yield f"species.{name}.sorption", name, species.sorption


def tables_of_species(case: Entry, name: str) -> dict[str, Entry]:
    """The tables of a `Case` that differ when one species stands as the single u, with no reaction or noise."""
    species: Species = case.species[name]
    own: dict[str, Formula | None] = {"sorption": species.sorption}
    if not species.mobile:
        own |= {"diffusion": 0.0, "retardation": 1.0}
    own |= {
        key: value for key in ("initial", "retardation", "diffusion") if (value := getattr(species, key)) is not None
    }
    tables: dict[str, Entry] = {"species": {}, "reactions": (), "noise": None}
    tables["transport"] = case.transport.model_copy(update=own)
    for table, keys in _VALUES.items():
        tables[table] = {key: _select(entry, keys, name, species) for key, entry in getattr(case, table).items()}
    if not species.mobile:
        tables["boundary"] = {}
    return tables


def _select(entry: Section, keys: tuple[str, ...], name: str, species: Species) -> Section:
    """A plain value holds for every mobile species. One that a table does not name gets 0, or nothing if immobile."""
    chosen: dict[str, Entry] = {}
    for key in keys:
        if (value := getattr(entry, key)) is None:
            continue
        own = named(value, name) if isinstance(value, dict) else value if species.mobile else None
        if own is None and key == "hold" and not species.mobile:
            chosen |= {"hold": None, "mass": 0.0}
        else:
            chosen[key] = 0.0 if own is None else own
    return entry.model_copy(update=chosen)
