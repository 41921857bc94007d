"""The numbers of an XDMF DataItem, inline or in an HDF5 file."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...runtime.arrays import Numbers
from ...runtime.machine import require_memory


def read_data(parent: Element, sources: list[Path]) -> Numbers:
    """The values of an element's DataItem. `sources` starts with the XDMF file, and gains each data file.

    Raises:
        ValueError: With the cause, if the item is damaged or of a kind that is not read.
    """
    items = parent.findall("DataItem")
    if len(items) != 1:
        raise ValueError(f"a {parent.tag} has {len(items)} DataItems instead of one")
    return _item(items[0], parent.tag, sources)


def _item(item: Element, owner: str, sources: list[Path]) -> Numbers:
    kind = "Reference" if item.get("Reference") else item.get("ItemType") or item.get("Type") or "Uniform"
    content, form = (item.text or "").strip(), item.get("Format", "XML").upper()
    if kind.lower() == "hyperslab":
        slab, whole = (_item(part, owner, sources) for part in item.findall("DataItem")[:2])
        values = whole[_slices(slab.astype(np.int64).reshape(3, -1).tolist())]
    elif kind.lower() != "uniform":
        raise ValueError(f"a DataItem of type {kind} is not read")
    elif form == "XML":
        integer = item.get("DataType", item.get("NumberType", "Float")).lower() != "float"
        if "_" in content:  # Python would read 1_0 as 10
            raise ValueError(f"a {owner} has an underscore among its numbers")
        values = np.array(content.lower().replace("d", "e").split(), dtype=np.int64 if integer else float)
    elif form == "HDF":
        values = _from_hdf5(content, sources)
    else:
        raise ValueError(f"data of format {form} is not read, only XML and HDF")
    shape = [int(size) for size in item.get("Dimensions", "").split()] or values.shape
    if min(shape, default=0) < 0 or values.size != np.prod(shape, dtype=float):
        raise ValueError(f"a {owner} has {values.size} values, and its Dimensions say {shape}")
    return values.reshape(shape)


def _from_hdf5(address: str, sources: list[Path]) -> Numbers:
    """The values at FILE:DATASET, or at FILE:DATASET|STARTS:STRIDES:COUNTS:SHAPE as OpenGeoSys writes it."""
    import h5py

    location, _, slab = address.partition("|")
    name, _, dataset = location.strip().rpartition(":")
    if (heavy := sources[0].parent / name) not in sources:
        sources.append(heavy)
    if not heavy.is_file():
        raise ValueError(f"its data file {heavy} is missing")
    rows = [[int(word) for word in row.split()] for row in slab.split(":")[:3]]
    with h5py.File(heavy, "r") as file:
        stored = file[dataset]
        if not isinstance(stored, h5py.Dataset) or stored.dtype.kind not in "biuf":
            raise ValueError(f"{dataset} in {heavy} is not an array of numbers")
        size = np.prod(rows[-1] if slab else stored.shape, dtype=float)
        require_memory(100 * float(size), f"{heavy}: {dataset}", "Use a coarser mesh.")
        return np.asarray(stored[_slices(rows) if slab else ()])


def _slices(rows: list[list[int]]) -> tuple[slice, ...]:
    """A hyperslab, from its rows of starts, strides and counts."""
    if len(rows) != 3 or min(rows[0], default=-1) < 0 or min(rows[1] + rows[2], default=0) < 1:
        raise ValueError(f"the hyperslab {rows} is not made of starts, strides and counts")
    return tuple(slice(start, start + stride * count, stride) for start, stride, count in zip(*rows, strict=True))
