"""The arrays that the batched kernel works on."""

import numpy as np
from numpy.typing import DTypeLike

from ...runtime.arrays import Array, Indices, Sparse

LANES = 8


def by_lane(counts: dict[str, int], dtype: DTypeLike) -> dict[str, Array]:
    """Aligned arrays of zeros, cut from one block so that NumPy asks for huge pages."""
    rows = np.cumsum([0, *(count + count % 2 for count in counts.values())])
    raw = np.zeros(rows[-1] * LANES * np.dtype(dtype).itemsize + 64, dtype=np.uint8)
    block = raw[-raw.ctypes.data % 64 :][: len(raw) - 64].view(dtype).reshape(-1, LANES)
    return {name: block[start : start + count] for start, (name, count) in zip(rows, counts.items())}


def pack(triangles: list[Sparse]) -> tuple[list[Indices], Indices, Array, list[int]]:
    """Row starts, columns and entries of the two triangles, and their widths if padding them costs little."""
    size = triangles[0].shape[0]
    counts = [np.diff(triangle.indptr) for triangle in triangles]
    widths = [max(int(count.max()), 1) for count in counts]
    if sum(widths) * size > 1.3 * sum(triangle.nnz for triangle in triangles):
        widths = [0, 0]
    starts, columns, entries, offset = [], [], [], 0
    for triangle, count, width, backwards in zip(triangles, counts, widths, (False, True)):
        triangle.sort_indices()
        start = np.arange(size + 1) * width if width else triangle.indptr
        rows = np.repeat(np.arange(size), count)
        within = np.arange(triangle.nnz) - triangle.indptr[rows]
        places = start[rows + 1] - 1 - (within if backwards else count[rows] - 1 - within)
        columns.append(np.full(start[-1], size))
        entries.append(np.zeros(start[-1]))
        columns[-1][places], entries[-1][places] = triangle.indices, triangle.data
        starts.append(start + offset)
        offset += start[-1]
    return starts, np.concatenate(columns), np.concatenate(entries), widths
