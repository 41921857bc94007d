"""What a convergence study compares, checked before any work."""

import math
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..model.case import Case
from ..model.controls import SchemeChoice, scheme_choice
from ..model.expressions.functions import Formula
from ..model.formulas import formula
from ..model.network import named
from ..model.section import Check, listed, whole
from ..runtime.arrays import Array
from ..runtime.errors import InputError, bad
from ..schemes.catalogue import scheme_class
from ..space.domain import Domain

type Exact = Formula | dict[str, Formula]  # with species, a table that has each

_POWERS_OF_TWO = (
    "on a mesh file, this counts the cells along each of the file's edges, which are halved. "
    "Give powers of 2, such as --cells 1,2,4 --reference 16."
)


@dataclass(frozen=True)
class Design:
    """The levels and schemes of a study.

    Attributes:
        axis: "steps" for a study in time, "cells" for one in space.
        levels: Counts, from coarse to fine.
        reference: The reference's count, or None where `exact` stands in for it.
    """

    axis: str
    levels: tuple[int, ...]
    reference: int | None
    schemes: tuple[SchemeChoice, ...]
    exact: Exact | None = None

    @property
    def finest(self) -> int:
        """The count that every level divides, on which the Brownian paths are drawn."""
        return self.reference or math.lcm(*self.levels)

    @property
    def names(self) -> list[str]:
        """The schemes' names."""
        return [scheme_class(scheme).name for scheme in self.schemes]

    def reference_scheme(self, scheme: SchemeChoice) -> SchemeChoice:
        """Each scheme is its own reference, but one that a stiff reaction can break borrows SROS."""
        return "sros" if scheme == "linear-implicit" and self.axis == "steps" else scheme

    def widths(self, case: Case, finest: Domain) -> Array:
        """Δt or h at each level. h is a cell's width along x on a box, and the longest edge on a mesh file."""
        if self.axis == "steps":
            length = case.time.end
        elif case.mesh.cells:
            length = float(np.ptp(finest.bounds[:, 0]))
        else:
            pairs = combinations(finest.cells.T, 2)
            edges = (np.linalg.norm(finest.points[one] - finest.points[other], axis=1) for one, other in pairs)
            length = self.finest * max(lengths.max() for lengths in edges)
        return length / np.array(self.levels)

    def case_at(self, case: Case, count: int) -> Case:
        """The case at one level.

        On a box, cells are counted along x, and other axes keep the case's proportions. On a mesh file, they are
        counted along each of the file's edges.
        """
        if self.axis == "steps":
            return case.with_settings({"time.steps": count})
        if not case.mesh.cells:
            return case.with_settings({"mesh.refine": count.bit_length() - 1})
        unit = math.gcd(*self.levels)
        cells = [max(1, round(unit * own / case.mesh.cells[0])) * count // unit for own in case.mesh.cells]
        return case.with_settings({"mesh.cells": cells, "mesh.refine": 0})


def _checked[T](key: str, value: object, check: Check[T]) -> T:
    try:
        return check(value)
    except ValueError as error:
        raise bad(key, value, str(error)) from None


def _exact(case: Case, exact: Exact | None) -> Exact:
    check = formula("xyztw", (1, 2, 3), ufl=False)
    if not case.species:
        return _checked("exact", exact, check)
    table = exact
    if isinstance(exact, str):
        with suppress(tomllib.TOMLDecodeError):
            table = tomllib.loads(f"table = {exact}")["table"]
    if not isinstance(table, dict) or sorted(map(str.lower, table)) != sorted(map(str.lower, case.species)):
        example = ", ".join(f'{name} = "..."' for name in case.species)
        raise bad("exact", exact, f"with species, give a table that has each of them: {{ {example} }}.")
    return {name: _checked(f"exact.{name}", named(table, name), check) for name in case.species}


def make_design(
    case: Case,
    steps: Sequence[int] | None,
    cells: Sequence[int] | None,
    reference: int | None,
    schemes: Sequence[SchemeChoice] | None,
    exact: Exact | None,
) -> Design:
    """Check the arguments of a study."""
    if (steps is None) == (cells is None):
        raise InputError("A study needs either steps or cells, such as --steps 16,32,64 --reference 2048.")
    if (reference is None) == (exact is None):
        raise InputError("A study needs either a reference or an exact solution, such as --reference 2048.")
    axis, given = ("steps", steps) if cells is None else ("cells", cells)
    levels = tuple(sorted(_checked(axis, given, listed(whole(1), 1, 30, bare=True))))
    if len(set(levels)) < len(levels):
        raise bad(axis, list(levels), "a level appears twice. Keep one.")
    if cells is not None and case.mesh.dolfinx is not None:
        raise bad("cells", list(levels), "a study in space refines a box or a mesh file. Give your mesh as mesh.file.")
    halved = cells is not None and case.mesh.file is not None
    if halved and any(level.bit_count() > 1 for level in levels):
        raise bad("cells", list(levels), _POWERS_OF_TWO)
    if reference is None:
        exact = _exact(case, exact)
        if math.lcm(*levels) > 64 * levels[-1]:
            raise bad(axis, list(levels), "the levels share no path of modest size. Double from each to the next.")
    else:
        reference = _checked("reference", reference, whole(2))
        if halved and reference.bit_count() > 1:
            raise bad("reference", reference, _POWERS_OF_TWO)
        if odd := [level for level in levels if reference % level or level == reference]:
            fix = f"Use reference = {8 * math.lcm(*levels)}, say."
            raise bad(
                axis,
                list(levels),
                f"{odd[0]} does not divide reference = {reference} into finer parts. {fix}",
            )
    chosen = _checked(
        "schemes", [case.time.scheme] if schemes is None else schemes, listed(scheme_choice, 1, 20, bare=True)
    )
    design = Design(axis, levels, reference, chosen, exact)
    if len(set(design.names)) < len(chosen):
        raise bad("schemes", design.names, "two schemes have one name. Keep one, or set the class's name.")
    return design
