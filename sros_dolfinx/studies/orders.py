"""Errors, orders and their uncertainty, from the samples of a study."""

from collections.abc import Sequence

import numpy as np

from ..ensemble.tally import Tally
from ..runtime.arrays import Array
from ..runtime.errors import notice
from ..runtime.tables import Table
from .design import Design

BLOW_UP = 10.0  # an error this many times the size of the solution is an instability
_BY_SPECIES = ("error", "order", "order_interval", "pair_orders", "solution_norm")
_RESAMPLES = 2000
_SAFE_RATIO = {"steps": 8, "cells": 4}


def _slope(widths: Array, squares: Array) -> Array:
    """The least-squares slope of log RMS error on log width, for each row of mean squares."""
    x = np.log(widths) - np.log(widths).mean()
    return 0.5 * np.log(squares) @ x / (x @ x)


def _interval(widths: Array, squares: Array) -> list[float]:
    """The 95% bootstrap interval of the order. Whole samples are redrawn, as their levels share a path."""
    rng = np.random.default_rng(0)
    count = len(squares)
    means = np.array(
        [np.bincount(rng.integers(count, size=count), minlength=count) @ squares for _ in range(_RESAMPLES)]
    )
    return np.quantile(_slope(widths, means[(means > 0).all(axis=1)]), [0.025, 0.975]).tolist()


def summarise(design: Design, widths: Array, tally: Tally, species: Sequence[str] = ()) -> Table:
    """The entry of each scheme in `convergence.json`."""
    if design.reference:
        for level in design.levels:
            if design.reference < _SAFE_RATIO[design.axis] * level:
                notice(
                    f"{design.axis} = {level} is too near the reference, {design.reference}, to trust: its error looks "
                    f"too small and the order too high. Use a reference of {_SAFE_RATIO[design.axis] * level} or more."
                )
    samples = np.array(sorted(tally.rows))
    rows = np.array([tally.rows[sample] for sample in samples])
    entries = {name: _scheme(design, name, widths, samples, rows[:, i]) for i, name in enumerate(design.names)}
    for i, (name, entry) in enumerate(entries.items()):
        for column, own in enumerate(species, 2):
            whole = _scheme(design, f"{name} for {own}", widths, samples, rows[:, i][:, :, [column, 1]])
            entry.setdefault("species", {})[own] = {key: whole[key] for key in _BY_SPECIES}
    return entries


def _scheme(design: Design, name: str, widths: Array, samples: Array, rows: Array) -> Table:
    referenced = ~np.isnan(rows[:, -1, 0])
    if not referenced.all():
        notice(f"{name}: its reference failed in {(~referenced).sum()} sample(s), which its errors leave out.")
    squares = rows[referenced, :-1, 0]
    errors = np.sqrt(squares.mean(axis=0)) if len(squares) else np.full(len(widths), np.inf)
    size = float(np.sqrt(rows[referenced, -1, 0].mean())) if len(squares) else 0.0
    stable = np.isfinite(errors) & (errors <= (BLOW_UP * size or np.inf))
    if not stable.all():
        notice(f"{name} is unstable at {design.axis} = {', '.join(map(str, np.array(design.levels)[~stable]))}.")
    fitted = stable & (errors > 0)
    enough = fitted.sum() > 1
    return {
        design.axis: list(design.levels),
        "dt" if design.axis == "steps" else "h": widths.tolist(),
        "error": [float(error) if fine else None for error, fine in zip(errors, stable)],
        "unstable": (~stable).tolist(),
        "cpu_per_sample": rows[:, :-1, 1].mean(axis=0).tolist(),
        "order": float(_slope(widths[fitted], errors[fitted] ** 2)) if enough else None,
        "order_interval": _interval(widths[fitted], squares[:, fitted]) if enough else None,
        "pair_orders": [
            float(_slope(widths[i : i + 2], errors[i : i + 2] ** 2)) if fitted[i : i + 2].all() else None
            for i in range(len(widths) - 1)
        ],
        "solution_norm": size,
        "samples_left_out": samples[~referenced].tolist(),
    }
