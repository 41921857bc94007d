"""The grid of a MODFLOW 6 model, from its DIS package."""

import re
from pathlib import Path

import numpy as np

from ....runtime.arrays import Array, Mask
from ....runtime.errors import InputError, notice
from ..linked import find_linked, open_linked
from ..source import Source
from .arrays import read_array
from .blocks import Blocks, read_blocks, settings
from .records import named_arrays, uncommented, words_of
from .values import Values

_UNSTRUCTURED = "is unstructured (DISV or DISU), which is not read. Export the model as a mesh file with cell arrays."


class Discretisation:
    """A DIS package.

    Attributes:
        shape: The numbers of columns, rows and layers.
    """

    def __init__(self, source: Source, blocks: Blocks) -> None:
        self.source, self.reader = source, Values(source, shape_is_stated=True)
        sizes = settings(blocks, "DIMENSIONS")
        if sizes.keys() & {"NCPL", "NODES"}:
            raise source.error(None, f"its grid {_UNSTRUCTURED}")
        counts = [" ".join(sizes.get(name, [])) for name in ("NCOL", "NROW", "NLAY")]
        if not all(re.fullmatch(r"[1-9][0-9]{0,8}", count) for count in counts):
            raise source.error(None, "its DIMENSIONS block needs NLAY, NROW and NCOL, each with a count.")
        self.shape = tuple(map(int, counts))
        self._arrays = {array.name.upper(): array for array in named_arrays(source, blocks.get("GRIDDATA", []))}

    def active(self) -> Mask:
        """Whether each cell takes part in the flow, indexed [column, row, layer]."""
        return self._array("IDOMAIN", self.shape) > 0 if "IDOMAIN" in self._arrays else np.ones(self.shape, bool)

    def widths(self) -> tuple[Array, Array, Array]:
        """The widths of the columns, of the rows from the north, and of the layers from the top."""
        columns, rows, layers = self.shape
        thickness = np.ones(layers)
        if layers > 1 and (active := self.active()).any():
            surfaces = np.dstack([self._array("TOP", (columns, rows, 1)), self._array("BOTM", self.shape)])
            cells = -np.diff(surfaces, axis=2)
            used = [cells[..., k][active[..., k] if active[..., k].any() else ...] for k in range(layers)]
            thickness = np.array([layer.mean() for layer in used])
            if np.ptp(surfaces[active.any(axis=2)], axis=0).max() > 1e-6 * thickness.sum():
                notice(
                    f"{self.source.spec.file}: its layers are not level. Each is laid flat, with its mean thickness."
                )
        widths = self._array("DELR", (columns,)), self._array("DELC", (rows,)), thickness
        if not all(np.isfinite(width).all() and (width > 0).all() for width in widths):
            raise self.source.error(None, "DELR, DELC and the thickness of each layer must be positive. Correct them.")
        return widths

    def _array(self, name: str, shape: tuple[int, ...]) -> Array:
        if name not in self._arrays:
            raise self.source.error(None, f"its GRIDDATA block has no {name}. Add it.")
        return read_array(self.reader, self._arrays[name], shape).reshape(shape)


def find_discretisation(source: Source) -> tuple[Discretisation | None, list[Path]]:
    """The DIS package of the name file that lists a package from the same folder, and the paths of those two."""
    own = Path(source.spec.file).absolute()
    found: dict[Path, Path] = {}
    for path in sorted(own.parent.glob("*.nam", case_sensitive=False)):
        try:
            names = open_linked(source, path)
        except InputError:  # not a name file after all
            continue
        rows = [(line, words_of(text)) for line, text in uncommented(names.lines)]
        entries = [(line, words[0], words[1]) for line, words in rows if len(words) > 1]
        if not any(re.split(r"[/\\]", name)[-1].casefold() == own.name.casefold() for _, _, name in entries):
            continue
        for line, kind, name in entries:
            if kind.upper() in ("DISV6", "DISU6"):
                raise source.error(None, f"the grid of its model, {path.name}, {_UNSTRUCTURED}")
            if kind.upper() == "DIS6":
                found[find_linked(names, line, name, Values(source).folders())] = path
    if len(found) > 1:
        raise source.error(
            None,
            f"the models {' and '.join(path.name for path in found.values())} use it with different DIS files. "
            "Copy it to another folder with the one that you mean.",
        )
    for path, name_file in found.items():
        package = open_linked(source, path)
        return Discretisation(package, read_blocks(package)), [name_file, path]
    return None, []
