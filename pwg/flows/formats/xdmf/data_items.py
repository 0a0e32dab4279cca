"""Reads the arrays of an XDMF file, which are in its XML, in HDF5 files or in raw binary files."""

import re
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from pwg.flows.formats.xdmf.document import Document, option

_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
"""NumPy's letter for each of XDMF's types of number."""
_BYTE_ORDERS = {"big": ">", "little": "<"}


def arrays_of(document: Document, parent: Element, count: int = 1) -> list[NDArray[Any]]:
    """Return the arrays of an element's first `count` data items."""
    items = document.children(parent, "DataItem")
    if len(items) < count:
        raise document.error(
            f"the file is damaged, since a {parent.tag} lacks data. Write it again"
        )
    return [_array(document, item) for item in items[:count]]


def dimensions_of(document: Document, element: Element, *names: str) -> list[int]:
    """Return the whole numbers in the first of the attributes that an element has."""
    words = option(element, *names).split()
    if not all(word.isdecimal() for word in words):
        raise document.error(f'"{" ".join(words)}" is not the size of a {element.tag}. Correct it')
    return [int(word) for word in words]


def _array(document: Document, item: Element) -> NDArray[Any]:
    """Return the array of a data item."""
    shape = dimensions_of(document, item, "Dimensions")
    kind, form = option(item, "ItemType", "Type"), option(item, "Format", default="xml")
    if kind == "hyperslab":
        selection, whole = arrays_of(document, item, 2)
        slab = selection.astype(int).reshape(3, -1).T
        values = whole[tuple(slice(start, start + step * n, step) for start, step, n in slab)]
    elif kind == "function":
        values = _joined_components(document, item)
    elif kind in ("coordinates", "collection", "tree") or form not in ("xml", "hdf", "binary"):
        raise document.error(
            f'pwg does not read its data items of the kind "{kind or form}". Open it in ParaView, '
            "and save the data as a .vtu file"
        )
    elif form == "hdf":
        # HDF5 knows the true shape, which some writers misstate.
        values = _from_hdf5(document, item)
        return values.reshape(shape) if shape and values.size == np.prod(shape) else values
    else:
        values = (
            _from_binary(document, item, shape) if form == "binary" else _inline(document, item)
        )
    if shape and values.size != np.prod(shape):
        raise document.error(
            f"the file is damaged, since a data item of the size {' × '.join(map(str, shape))} "
            f"holds {values.size:,} numbers. Write it again"
        )
    return values.reshape(shape or -1)


def _number_type(item: Element) -> np.dtype[Any]:
    """Return the type of number that a data item declares."""
    name = option(item, "NumberType", "DataType", default="float")
    size = option(item, "Precision", default="1" if name.endswith("char") else "4")
    order = _BYTE_ORDERS.get(option(item, "Endian"), "=")
    return np.dtype(order + _KINDS.get(name, "f") + size)


def _inline(document: Document, item: Element) -> NDArray[Any]:
    """Return the numbers in the text of a data item."""
    try:
        values = np.array((item.text or "").split(), dtype=float)
    except ValueError as error:
        raise document.error(f"a data item holds more than numbers ({error}). Correct it") from None
    is_whole = _number_type(item).kind != "f" and (np.abs(values) < 2**53).all()
    return values.astype(int) if is_whole and (values % 1 == 0).all() else values


def _from_binary(document: Document, item: Element, shape: list[int]) -> NDArray[Any]:
    """Return the numbers of a data item in a raw binary file."""
    path = document.local_file(item, (item.text or "").strip())
    [offset] = dimensions_of(document, item, "Seek") or [0]
    count = min(int(np.prod(shape)), path.stat().st_size) if shape else -1
    return np.fromfile(path, _number_type(item), count, offset=offset)


def _from_hdf5(document: Document, item: Element) -> NDArray[Any]:
    """Return the HDF5 data set that a data item names as FILE:PATH."""
    import h5py

    text = (item.text or "").strip()
    if not (match := re.fullmatch(r"(.+?\.\w+):(.+)", text) or re.fullmatch(r"(.+):(.+)", text)):
        raise document.error(f'"{text[:80]}" does not name an HDF5 file and data set. Correct it')
    path, name = document.local_file(item, match[1]), match[2].strip()
    try:
        with h5py.File(path, "r") as file:
            if isinstance(dataset := file.get(name), h5py.Dataset):
                return np.atleast_1d(dataset[()])
    except (OSError, KeyError, RuntimeError) as error:
        raise document.error(
            f"HDF5 cannot read its data in {path.name} ({error}). If a run is still writing them, "
            "wait for that to end; otherwise write them again"
        ) from None
    raise document.error(
        f"{path.name} lacks the data set {name}, so the two files are not from the same run, or "
        "that run has not closed them. Write them again"
    )


def _joined_components(document: Document, item: Element) -> NDArray[Any]:
    """Return the array, [row, component], of a function such as JOIN($0, $1, 0*$1)."""
    text = re.sub(r"\s", "", item.get("Function", ""))
    match = re.fullmatch(r"(?i)JOIN\((.*)\)", text)
    terms = [re.fullmatch(r"(0\*)?\$(\d+)", term) for term in match[1].split(",")] if match else []
    parts = [(int(term[2]), not term[1]) for term in terms if term]
    if not terms or len(parts) < len(terms):
        raise document.error(
            f'pwg does not evaluate its function "{text}". Open it in ParaView, and save the data '
            "as a .vtu file"
        )
    arrays = arrays_of(document, item, max(index for index, _ in parts) + 1)
    return np.column_stack([factor * arrays[index].ravel() for index, factor in parts])
