"""Draws the arrays and tables of a `Result`, as the pictures of a folder are drawn."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from ..pictures.curves import curves_of, draw_curves
from ..pictures.labels import thresholds_of
from ..pictures.maps import draw_map, drawable
from ..pictures.quantities import draw_distributions, draw_sensitivities, quantities_of
from ..pictures.stored import Rows
from ..results.result import TABLES
from ..results.sensitivity import LEAST_SAMPLES
from ..results.tables import Columns
from ..runtime.arrays import Array
from ..runtime.errors import bad, choices
from ..runtime.tables import Table
from ..space.domain import Domain

_PLAIN_ONLY = ("quantities", "sensitivity")


def plot_map(
    summary: Table, domain: Domain, arrays: Mapping[str, Array], name: str, species: str | None, time: float
) -> Figure:
    """The map of an array, whose name may leave out its species."""
    known = drawable(arrays)
    full_name = name if name in known else f"{species}_{name}"
    if full_name not in known:
        others = [one for one in (*TABLES, "sensitivity") if "levels" not in summary or one not in _PLAIN_ONLY]
        raise bad("name", name, f"is not an array of this result. {choices(str(name), [*known, *others])}")
    return draw_map(domain.points, domain.cells, arrays, summary, full_name, time)


def plot_curves(summary: Table, table: Columns, name: str, species: str | None, arrays: list[str]) -> Figure:
    """The curves of the "probes" or the "wells". The names of the `arrays` give the thresholds."""
    if not table:
        raise bad("name", name, f"this case has no {name}.")
    kind = name.removesuffix("s")
    curves = curves_of(_rows(table), kind, species, summary)
    return draw_curves(curves, summary, kind, species, thresholds_of(species, arrays, summary))


def plot_quantities(summary: Table, table: Columns) -> Figure:
    """A histogram of each quantity."""
    if not summary.get("quantities"):
        raise bad("name", "quantities", "this case has no quantities.")
    _require_plain(summary, "quantities")
    return draw_distributions(quantities_of(summary), _rows(table))


def plot_sensitivities(summary: Table, table: Columns) -> Figure:
    """What drives each quantity."""
    _require_plain(summary, "sensitivity")
    if not (driven := [quantity for quantity in quantities_of(summary) if quantity.drivers]):
        cause = f"needs a drawn parameter, a quantity that varies, and at least {LEAST_SAMPLES} samples."
        raise bad("name", "sensitivity", cause)
    return draw_sensitivities(driven, _rows(table), summary["case"]["parameters"])


def _require_plain(summary: Table, name: str) -> None:
    if "levels" in summary:
        raise bad(
            "name", name, "a multilevel run has too few samples on its own mesh for this. Remove ensemble.levels."
        )


def _rows(table: Columns) -> Rows:
    return [dict(zip(table, map(str, row))) for row in zip(*(values.tolist() for values in table.values()))]
