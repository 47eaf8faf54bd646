"""A checksum on numba's cache, so that a bad cache costs a compile and never a result.

numba trusts its files. It fails on an empty one, runs a damaged one, marks old machine code as fresh if a write
fails, and notices no change outside a kernel's own module. So each kernel's files are used only if they match a
checksum of themselves and of the source that they were compiled from.
"""

import hashlib
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np


@cache
def source_digest(name: str) -> bytes:
    """Of a module's file, and of all that numba would compile into its kernels from other modules."""
    module, digest = sys.modules[name], hashlib.sha256()
    with suppress(OSError):  # a frozen application has no source files
        digest.update(Path(module.__file__ or "").read_bytes())
    for value in list(vars(module).values()):
        value = getattr(value, "_fields", value) if isinstance(value, type) else value  # a named tuple's layout
        if isinstance(value, np.ndarray):
            digest.update(value.tobytes())
        elif isinstance(value, int | float):
            digest.update(repr(value).encode())
        elif isinstance(value, tuple):
            digest.update(repr([item for item in value if isinstance(item, int | float | str)]).encode())
        elif (home := _home(value)) != name and home.startswith("temquant."):
            digest.update(source_digest(home))
    return digest.digest()


def _home(value: object) -> str:
    """The name of a module, or of the one that defines a helper or an intrinsic."""
    if isinstance(value, ModuleType):
        return value.__name__
    return value.__module__ if type(value).__module__.startswith("numba.") else ""


class CacheEntry:
    """The files that numba keeps in `folder` for the kernel `name`, such as `fir._filter`."""

    def __init__(self, folder: str, name: str, source: bytes) -> None:
        self._folder, self._source = Path(folder), source
        self._name, self._python = name, f"py{sys.version_info.major}{sys.version_info.minor}"
        self._checksum_file = self._folder / f"{name}.{self._python}.sha256"

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(f"{self._name}-*.{self._python}*.nb[ic]"))

    def _checksum(self) -> bytes:
        return hashlib.sha256(b"".join([self._source, *map(Path.read_bytes, self._files())])).digest()

    def remove_if_bad(self) -> None:
        """Raises `OSError` if the files are bad and cannot be removed."""
        with suppress(OSError):
            if self._checksum_file.read_bytes() == self._checksum():
                return
        for file in self._files():
            file.unlink(missing_ok=True)

    def mark_good(self) -> None:
        self._checksum_file.write_bytes(self._checksum())
