"""The tables of curves, of quantities and of convergence, and their CSV files."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..engines.trajectory import spaced_steps
from ..ensemble.accuracy import quantity_values
from ..ensemble.columns import species_columns
from ..ensemble.tally import Tally
from ..ensemble.watch import PROBE_TIMES
from ..model.case import Case
from ..runtime.arrays import Array
from ..runtime.machine import atomic_write
from ..runtime.tables import Table
from .answers import parameter_values

type Cell = str | float | None
type Columns = dict[str, Array]


def _as_text(cell: Cell) -> Cell:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe, even if it has one already."""
    return "'" + cell if isinstance(cell, str) and re.match(r"'*\s*[-=+@]", cell) else cell


def _write(path: Path, rows: Iterable[Sequence[Cell]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_as_text(cell) for cell in row] for row in rows)
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def write_table(path: Path, columns: Columns) -> None:
    """Write columns under their names."""
    _write(path, [list(columns), *zip(*(values.tolist() for values in columns.values()))])


def _curve_table(case: Case, labels: Columns, curves: dict[str, Array], chosen: slice) -> Columns:
    """A row for each of the chosen places, each species and each time, with time running fastest."""
    species, times = species_columns(case), spaced_steps(PROBE_TIMES, case.time.steps) / case.time.steps * case.time.end
    places = len(next(iter(labels.values())))
    table = {name: np.repeat(values, len(species) * len(times)) for name, values in labels.items()}
    if case.species:
        table["species"] = np.tile(np.repeat(list(case.species), len(times)), places)
    table["time"] = np.tile(times, places * len(species))
    for name, values in curves.items():
        table[name] = np.stack([column.of(values)[:, chosen].T for column in species], axis=1).ravel()
    return table


def run_tables(case: Case, tally: Tally, curves: dict[str, Array]) -> dict[str, Columns]:
    """Those of "probes", "wells" and "quantities" that a case has. In `curves`, the probes come before the wells."""
    tables, probes = {}, case.output.named_probes
    if probes:
        labels = {"probe": np.array(list(probes)), **dict(zip("xyz", np.transpose(list(probes.values()))))}
        tables["probes"] = _curve_table(case, labels, curves, slice(len(probes)))
    if case.wells:
        tables["wells"] = _curve_table(case, {"well": np.array(list(case.wells))}, curves, slice(len(probes), None))
    if tally.answers:
        samples = {"sample": np.array(sorted(tally.answers))}
        tables["quantities"] = samples | parameter_values(case, tally) | quantity_values(case, tally.answers)
    return tables


def convergence_rows(schemes: Table) -> list[list[Cell]]:
    """A header, and a row for each scheme and level."""
    keys = ("steps", "dt") if "dt" in next(iter(schemes.values())) else ("cells", "h")
    rows: list[list[Cell]] = [["scheme", *keys, "error", "order", "cpu_per_sample", "status"]]
    for name, entry in schemes.items():
        columns = [
            entry[keys[0]],
            entry[keys[1]],
            entry["error"],
            [None, *entry["pair_orders"]],
            entry["cpu_per_sample"],
        ]
        rows += [[name, *row, "unstable" if flag else "ok"] for *row, flag in zip(*columns, entry["unstable"])]
    return rows


def write_convergence(path: Path, schemes: Table) -> None:
    """The table of a study."""
    _write(path, convergence_rows(schemes))
