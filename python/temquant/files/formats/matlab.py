"""MATLAB files: up to v7 through scipy.io, which loads them whole, and v7.3 as HDF5."""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from temquant.errors import FormatError
from temquant.files.arrays import Container, container_source, in_memory
from temquant.files.formats.hdf5 import open_hdf5
from temquant.files.options import ReadOptions
from temquant.files.source import Source

# The data types of the MAT-file format, version 5.
_NUMBERS, _MATRIX, _COMPRESSED = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}, 14, 15
_NUMERIC_CLASSES, _COMPLEX_FLAG = range(6, 16), 0x800


def open_matlab(path: Path, options: ReadOptions) -> Source:
    """The signal among the variables, the fields of structs and the cells of cell arrays."""
    with path.open("rb") as file:
        head = file.read(520)
        if b"\x89HDF" in (head[:4], head[512:516]):
            return open_hdf5(path, options)
        from scipy.io import loadmat

        if head[126:128] in (b"IM", b"MI") and 0 not in head[:4]:
            _check_elements(file, "<" if head[126:128] == b"IM" else ">", 128, path.stat().st_size)
        file.seek(0)
        variables = loadmat(file, simplify_cells=True)
    container = Container()
    for name, value in variables.items():
        if not name.startswith("__"):
            _collect(container, name, value)
    return container_source(container, options)


def _check_elements(file: BinaryIO, order: str, position: int, end: int) -> list[int]:
    """The types of the elements between two offsets. Damage to them would crash scipy, and the process with it."""
    kinds = []
    while position + 8 <= end:
        file.seek(position)
        kind, size, flags = struct.unpack(order + "II8xI", file.read(20).ljust(20, b"\0"))
        kind, size = (kind & 0xFFFF, 0) if kind >> 16 else (kind, size)  # Up to 4 bytes share the tag's 8.
        is_sound = kind in (*_NUMBERS, _MATRIX, _COMPRESSED) and position + 8 + size <= end
        if is_sound and kind == _MATRIX and size:
            parts = _check_elements(file, order, position + 8, position + 8 + size)
            if flags & 0xFF in _NUMERIC_CLASSES:  # flags, shape, name, real part, imaginary part
                is_sound = len(parts) >= 4 + bool(flags & _COMPLEX_FLAG) and set(parts) <= _NUMBERS
        if not is_sound:
            raise FormatError(f"it is damaged or cut short at byte {position}; copy or save it again")
        kinds.append(kind)
        padding = 0 if kind == _COMPRESSED else -size % 8
        position += 8 + size + padding
    return kinds


def _collect(container: Container, name: str, value: object) -> None:
    if isinstance(value, dict):
        for key, member in value.items():
            _collect(container, f"{name}/{key}", member)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for index, member in enumerate(value if isinstance(value, list) else value.ravel("F"), 1):
            _collect(container, f"{name}/{index}", member)
    elif isinstance(value, np.ndarray) and value.size > 1:
        if value.dtype.kind in "iufc":
            container.arrays.append(in_memory(name, value))
    else:
        container.add_number(name, value)
