"""The CSV files: breakthrough curves and convergence."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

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


def _write_curves(path: Path, heading: list[str], labels: Sequence[Sequence[Any]], curves: dict[str, Array]) -> None:
    names = [name for name in curves if name != "time"]
    rows: list[list[Any]] = [[*heading, "time", *names]]
    for column, label in enumerate(labels):
        for index, time in enumerate(curves["time"].tolist()):
            rows.append([*label, time, *(float(curves[name][index, column]) for name in names)])
    _write(path, rows)


def write_probes(path: Path, probes: Sequence[Sequence[float]], curves: dict[str, Array]) -> None:
    """A row for each probe and time."""
    labels = [(number, *probe) for number, probe in enumerate(probes, 1)]
    _write_curves(path, ["probe", *"xyz"[: len(probes[0])]], labels, curves)


def write_wells(path: Path, wells: Sequence[str], curves: dict[str, Array]) -> None:
    """A row for each well and time."""
    _write_curves(path, ["well"], [(name,) for name in wells], curves)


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
