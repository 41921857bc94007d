"""The binary files that IMPORT and GDFILE name, read by resfo."""

from pathlib import Path

import numpy as np

from ....runtime.arrays import Array
from ..library import reading_with
from .syntax import Keyword


def read_arrays(keyword: Keyword, path: Path) -> dict[str, Array]:
    """The arrays of numbers in a file, up to the end of its main grid."""
    arrays = {}
    with reading_with("resfo", str(path), "an Eclipse binary file") as resfo:
        for name, values in resfo.read(path):
            if name.strip() == "ENDGRID":
                break
            if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
                arrays[name.strip()] = values.astype(float)
    if not arrays or (keyword.name == "GDFILE" and len(arrays.get("GRIDHEAD", ())) < 4):
        wanted = "an EGRID file" if keyword.name == "GDFILE" else "a file of arrays"
        raise keyword.error(f"{path} is not {wanted}. Export it again as one.")
    return arrays
