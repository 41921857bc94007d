"""MODFLOW arrays: those under a control record, and those of a MODFLOW 6 package file.

The first row is the north, and the first layer is the top.
"""

from ....model.grid import Grid
from ..source import Source
from . import arrays, package


def matches(source: Source) -> bool:
    """Whether the file is of this format. A matrix with no control record is not."""
    return package.matches(source) or arrays.matches(source)


def read(source: Source) -> Grid:
    """The grid of one array."""
    return package.read(source) if package.matches(source) else arrays.read(source)
