"""NumPy .npy and .npz files, read in pieces and never unpickled."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from temquant.errors import FormatError
from temquant.files.arrays import Array, Container, container_source, grid
from temquant.files.options import ReadOptions
from temquant.files.source import Source

_Opener = Callable[[], AbstractContextManager[IO[bytes]]]


class _NotNumeric(FormatError):
    """An array of objects, text or records."""


def open_npy(path: Path, options: ReadOptions) -> Source:
    """The one array of a .npy file."""
    return container_source(Container([npy_array(path)]), options, by_convention=True)


def npy_array(path: Path) -> Array:
    """A .npy file as an `Array` that keeps the file's own number type."""
    return _array("the array", lambda: path.open("rb"), path.stat().st_size, can_seek=True)


def open_npz(path: Path, options: ReadOptions) -> Source:
    """The signal among the arrays of a .npz file."""
    import zipfile

    @contextmanager
    def member(name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(name) as file:
            yield file

    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
    container, skipped = Container(), []
    for entry in entries:
        try:
            array = _array(entry.filename[:-4], partial(member, entry.filename), entry.file_size, can_seek=False)
        except _NotNumeric as error:
            skipped.append(str(error))
            continue
        if math.prod(array.shape) == 1:
            container.add_number(array.name, next(array.blocks(0, 1)))
        else:
            container.arrays.append(array)
    if skipped and not container.arrays:
        raise FormatError(skipped[0])
    source = container_source(container, options, by_convention=True)
    source.notes += skipped
    return source


def _array(name: str, opener: _Opener, size: int, *, can_seek: bool) -> Array:
    with opener() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise _NotNumeric(f"{name} holds pickled objects, which are never loaded; save a numeric array")
    if dtype.kind not in "biufc":
        raise _NotNumeric(f"{name} holds {dtype}, not numbers, and is not read; save a numeric array")
    if size < (needed := offset + math.prod(shape) * dtype.itemsize):
        raise FormatError(f"{name} is cut short: shape {shape} needs {needed} bytes and there are {size}")

    def take(file: IO[bytes], count: int) -> np.ndarray:
        return np.frombuffer(bytearray(file.read(count * dtype.itemsize)), dtype, count)

    def blocks(axis: int, frames: int) -> Iterator[np.ndarray]:
        samples, channels = grid(shape)[axis], grid(shape)[1 - axis]
        interleaved = channels == 1 or axis == int(fortran)
        with opener() as file:
            file.seek(offset)
            # Every backward seek in an archive unpacks it again from the start.
            whole = None if interleaved or can_seek else take(file, samples * channels).reshape(channels, -1)
            for start in range(0, samples, frames):
                count = min(frames, samples - start)
                if interleaved:
                    yield take(file, count * channels).reshape(count, channels)
                elif whole is not None:
                    yield whole[:, start : start + count].T
                else:
                    block = np.empty((count, channels), dtype)
                    for channel in range(channels):
                        file.seek(offset + (channel * samples + start) * dtype.itemsize)
                        block[:, channel] = take(file, count)
                    yield block

    return Array(name, shape, dtype.kind == "c", blocks)
