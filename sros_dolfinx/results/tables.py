"""The CSV files: breakthrough curves and convergence."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..ensemble.columns import species_columns
from ..model.case import Case
from ..runtime.arrays import Array
from ..runtime.machine import atomic_write
from ..runtime.tables import Table


def _as_text(cell: Any) -> Any:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _write(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_as_text(cell) for cell in row] for row in rows)
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def _write_curves(
    path: Path, case: Case, heading: list[str], labels: list[list[Any]], curves: dict[str, Array]
) -> None:
    names = ("mean", "standard_error", "q05", "q95")
    rows: list[list[Any]] = [[*heading, *["species"] * bool(case.species), "time", *names]]
    for place, label in enumerate(labels):
        for column in species_columns(case):
            values = [curves["time"].tolist(), *(curves[column.prefix + name][:, place].tolist() for name in names)]
            rows += [[*label, *[column.name] * bool(case.species), *row] for row in zip(*values)]
    _write(path, rows)


def write_probes(path: Path, case: Case, curves: dict[str, Array]) -> None:
    """A row for each probe, species and time."""
    probes = case.output.probes
    labels = [[number, *probe] for number, probe in enumerate(probes, 1)]
    _write_curves(path, case, ["probe", *"xyz"[: len(probes[0])]], labels, curves)


def write_wells(path: Path, case: Case, curves: dict[str, Array]) -> None:
    """A row for each well, species and time."""
    _write_curves(path, case, ["well"], [[name] for name in case.wells], curves)


def convergence_rows(schemes: Table) -> list[list[Any]]:
    """A header, and a row for each scheme and level."""
    keys = ("steps", "dt") if "dt" in next(iter(schemes.values())) else ("cells", "h")
    rows: list[list[Any]] = [["scheme", *keys, "error", "order", "cpu_per_sample", "status"]]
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
