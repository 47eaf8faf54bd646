"""HDF5 files, MATLAB v7.3 among them, through h5py."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from temquant.files.arrays import Array, Container, container_source, grid
from temquant.files.options import ReadOptions
from temquant.files.source import Source

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_CHUNK_CACHE = 64 << 20  # A compressed chunk that does not fit is unpacked again for every block.


def open_hdf5(path: Path, options: ReadOptions) -> Source:
    """The signal among the datasets; the rate may be a dataset or an attribute."""
    import h5py

    container = Container()

    def visit(name: str, node: Any) -> None:
        if name.startswith("#"):  # MATLAB's own bookkeeping
            return
        for key in node.attrs:
            try:
                container.add_number(f"{name}/{key}".lstrip("/"), node.attrs[key])
            except (OSError, TypeError):  # an attribute of a type that NumPy lacks is no rate
                continue
        if not isinstance(node, h5py.Dataset) or not node.size or "MATLAB_empty" in node.attrs:
            return
        if _text(node.attrs.get("MATLAB_class")) in ("char", "logical"):
            return
        if node.size == 1:
            container.add_number(name, node[()])
        elif node.dtype.kind in "iufc" or tuple(map(str.lower, node.dtype.names or ())) in _COMPLEX_FIELDS:
            container.arrays.append(_array(path, name, node))

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return container_source(container, options)


def _text(attribute: Any) -> str | None:
    if isinstance(attribute, bytes):
        return attribute.decode(errors="replace")
    return attribute if isinstance(attribute, str) else None


def _array(path: Path, name: str, dataset: Any) -> Array:
    import h5py

    stored, fields = dataset.shape, dataset.dtype.names
    transposed = "MATLAB_class" in dataset.attrs  # Shapes are shown, and --layout is meant, as in MATLAB.
    long_axes = [axis for axis, length in enumerate(stored) if length != 1][:: -1 if transposed else 1]
    shape = stored[::-1] if transposed else stored

    def blocks(axis: int, frames: int) -> Iterator[np.ndarray]:
        along = long_axes[axis]
        with h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE) as file:
            values = file[name]
            for start in range(0, stored[along], frames):
                block = values[(slice(None),) * along + (slice(start, start + frames),)]
                if fields:
                    block = np.stack([block[field] for field in fields], -1).astype(float).view(complex)
                yield np.moveaxis(block, along, 0).reshape(-1, grid(shape)[1 - axis])

    unit = _text(dataset.attrs.get("units", dataset.attrs.get("unit")))
    return Array(name, shape, bool(fields) or dataset.dtype.kind == "c", blocks, unit)
