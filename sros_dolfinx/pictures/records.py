"""The end of the report: the budgets, and the case, files and versions that made the results."""

import json
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from ..runtime.tables import Table
from .labels import number, species_of
from .page import note, table, tag

_LONGEST = 300  # characters of an entry
_PLACES = {
    "boundary_inflow": "boundary",
    "boundaries": "boundary",
    "wells": "well",
    "rivers": "river",
    "sources": "source",
}


def _terms(budget: Table, keys: tuple[str, ...]) -> list[list[str]]:
    """A row for each named place, and for each of `keys` that is not zero."""
    terms = {f"{kind} {name}": gain for key, kind in _PLACES.items() for name, gain in budget.get(key, {}).items()}
    terms |= {key: budget[key] for key in keys if budget.get(key)}
    return [[name, number(gain, 4)] for name, gain in terms.items()]


def budgets(summary: Table) -> list[Element]:
    """The solute of each species, and the water."""
    tables, solute, species = [], summary.get("mass_budget") or {}, species_of(summary)
    for name, budget in (solute if species else {"u": solute}).items():
        if budget:
            rows = _terms(budget, ("recharge", "reaction", "noise", "divergence"))
            rows += [["change of the stored mass", number(budget["storage"], 4)]]
            rows += [["imbalance", number(budget["imbalance"], 2)], ["mass at the start", number(budget["initial"], 4)]]
            rows += [["worst relative imbalance of a sample", number(budget["worst_relative_imbalance"], 2)]]
            tables.append(table(["term", "gain"], rows, f"Mass of {name}: the mean over the samples"))
    flow = summary["flow"]
    if water := flow.get("budget"):
        remarks = " of sample 0" * bool(flow.get("per_sample")) + ": the mean over time" * ("periods" in flow)
        rows = [*_terms(water, ("recharge",)), ["imbalance", number(water["imbalance"], 2)]]
        tables.append(table(["term", "inflow per time"], rows, f"Water{remarks}"))
    if not tables:
        return []
    return [note("What enters is positive, and what leaves is negative."), tag("div", *tables, class_="columns")]


def _entries(entries: Table, prefix: str = "") -> Iterator[list[str]]:
    for key, value in entries.items():
        if isinstance(value, dict):
            yield from _entries(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            text = json.dumps(value, ensure_ascii=False)
            yield [prefix + key, text if len(text) <= _LONGEST else text[:_LONGEST] + " … (see summary.json)"]


def provenance(summary: Table) -> list[Element]:
    """Every key of the case, what was read from each file, and the versions."""
    groups: dict[str, Table] = {}
    for name, entries in summary["case"].items():
        groups[name] = {str(n): one for n, one in enumerate(entries, 1)} if isinstance(entries, list) else entries
    tables = [table([], rows, f"[{name}]", "keys") for name, group in groups.items() if (rows := [*_entries(group)])]
    tables += [table([], _entries(read), "Input file", "keys") for read in summary.get("inputs", [])]
    seconds = [[f"seconds of {name}", number(value)] for name, value in summary["timing"].items()]
    made = [*map(list, summary["versions"].items()), ["ranks", str(summary["ranks"])], *seconds]
    tables.append(table([], made, "Versions and work", "keys"))
    return [note("The defaults and the seed are filled in."), tag("div", *tables, class_="columns")]
