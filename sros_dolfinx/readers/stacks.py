"""A user's own realisations of a field, with a grid file for each sample."""

import itertools
import os

from ..model.grid import Grid
from ..model.stored_fields import GridFile
from ..runtime.errors import InputError, collect_notices
from .grids import read_grid


def count_files(stack: GridFile, most: int | None = None) -> int:
    """How many samples from 0 on have a file. The count stops at `most`."""
    return next(n for n in itertools.count() if n == most or not os.path.isfile(stack.of_sample(n).file))


def require_files(stack: GridFile, samples: int) -> None:
    """Refuse a stack that lacks the file of some sample."""
    if (count := count_files(stack, samples)) == samples:
        return
    if count:
        fix = f"Add it, or lower ensemble.samples from {samples:,} to {count:,}."
    elif os.path.isfile(stack.of_sample(1).file):
        fix = "Samples count from 0. For files that count from 1, write {sample+1} or {sample+1:03d}."
    else:
        fix = "Check the path. For numbers with leading zeros, write {sample:03d}."
    raise InputError(f"sample {count} needs {stack.of_sample(count).file}, which is missing. {fix}")


def read_realisation(key: str, stack: GridFile, sample: int, first: Grid) -> Grid:
    """The grid of one sample, which must have the shape of sample 0's."""
    spec = stack.of_sample(sample)
    try:
        with collect_notices():  # they are dropped, since each file would repeat those of sample 0
            grid = read_grid(spec)
    except InputError as error:
        raise InputError(f"{key}, sample {sample}: {error}") from None
    if grid.values.shape != first.values.shape:
        raise InputError(
            f"{key}, sample {sample}: {spec.file} has {list(grid.values.shape)} cells, but the file of sample 0 has "
            f"{list(first.values.shape)}. Save every realisation on the same grid."
        )
    return grid
