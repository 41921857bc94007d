"""The table `mesh`."""

import re
from typing import Annotated, ClassVar

from pydantic import PlainValidator

from .expressions.scope import ParametricText, bind
from .fields import Field
from .formulas import formula
from .section import ByName, Counts, Entry, FilePath, Lengths, Point, Section, misfit, whole


def rim_condition(selector: Entry) -> str | None:
    """For "rim" or "rim and EXPRESSION", the expression that picks among the facets next to left-out cells."""
    found = isinstance(selector, str) and re.fullmatch(r"\s*rim(?:\s+and\b(.+))?\s*", selector, re.I | re.S)
    if not found:
        return None
    if not (found[1] and isinstance(selector, ParametricText)):
        return found[1] or "1"
    condition = ParametricText(found[1]).written_as(selector)
    condition.trees, condition.fields = selector.trees, selector.fields
    return condition


def _selector(value: Entry) -> Entry:
    if isinstance(value, str) or callable(value):
        formula("xyz", (1,), ufl=False)(value)
        return bind(value) if isinstance(value, str) else value
    return whole(0, 2**31)(value)


def _boundary_selector(value: Entry) -> Entry:
    if (condition := rim_condition(value)) is None:
        return _selector(value)
    _selector(condition)
    return bind(value) if condition != "1" else value


def _refinements(value: Entry) -> int | None:
    """A case with 0 is the same case as one without the key."""
    return whole(0, 30)(value) or None


_Boundaries = Annotated[dict[str, Annotated[Entry, PlainValidator(_boundary_selector)]], ByName]
_Regions = Annotated[dict[str, Annotated[Entry, PlainValidator(_selector)]], ByName]


class Mesh(Section):
    """A box (`size` and `cells`), a mesh `file`, or a `dolfinx` mesh on `MPI.COMM_SELF` with its tags."""

    _table: ClassVar[str] = "mesh"
    size: Lengths | None = None
    cells: Counts | None = None
    origin: Point | None = None
    file: FilePath | None = None
    tags: str | None = None
    refine: Annotated[int | None, PlainValidator(_refinements)] | None = None
    dolfinx: Entry = None
    facet_tags: Entry = None
    cell_tags: Entry = None
    boundaries: _Boundaries = {}
    regions: _Regions = {}
    thickness: Field | None = None

    @property
    def box_cells(self) -> tuple[int, ...]:
        """The cells along each axis of a box after refinement. It is empty for any other mesh."""
        return tuple(count * 2 ** (self.refine or 0) for count in self.cells or ())

    def _check(self) -> None:
        box = [key for key in ("size", "cells", "origin") if getattr(self, key)]
        if bool(box) + (self.file is not None) + (self.dolfinx is not None) != 1:
            raise ValueError("give either size and cells, for a box, or file.")
        if box and not (self.size and self.cells):
            raise ValueError(f"{'cells' if self.size else 'size'} is missing. A box needs size and cells.")
        for key in box:
            if len(values := getattr(self, key)) != len(self.size or ()):
                raise misfit(key, list(values), f"must have as many entries as size = {list(self.size or ())}.")
        if self.dolfinx is not None and not hasattr(self.dolfinx, "topology"):
            raise misfit("dolfinx", self.dolfinx, "must be a DOLFINx mesh. In a case file, use file.")
        if self.dolfinx is not None and self.refine:
            cause = "fields and results live on the DOLFINx mesh that you give, so it cannot be replaced."
            raise misfit("refine", self.refine, f"{cause} Refine it with dolfinx.mesh.refine, or give it as a file.")
        for key in ("facet_tags", "cell_tags"):
            if (tags := getattr(self, key)) is not None and (self.dolfinx is None or not hasattr(tags, "find")):
                raise misfit(key, tags, "must be MeshTags of the mesh given as dolfinx.")
        if self.tags and not self.file:
            raise misfit("tags", self.tags, "names an array of a mesh file. Remove it, or give file.")
