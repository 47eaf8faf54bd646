"""MATLAB files: up to v7 through scipy.io, which loads them whole, and v7.3 as HDF5."""

from pathlib import Path

import numpy as np

from temquant.files.arrays import Container, container_source, in_memory
from temquant.files.formats.hdf5 import open_hdf5
from temquant.files.options import ReadOptions
from temquant.files.source import Source


def open_matlab(path: Path, options: ReadOptions) -> Source:
    """The signal among the variables, the fields of structs and the cells of cell arrays."""
    with path.open("rb") as file:
        head = file.read(520)
        if b"\x89HDF" in (head[:4], head[512:516]):
            return open_hdf5(path, options)
        from scipy.io import loadmat

        file.seek(0)
        variables = loadmat(file, simplify_cells=True)
    container = Container()
    for name, value in variables.items():
        if not name.startswith("__"):
            _collect(container, name, value)
    return container_source(container, options)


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
