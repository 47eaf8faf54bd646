"""Files that appear whole or not at all."""

import errno
import os
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from temquant.errors import FormatError, SettingsError

PathLike = str | os.PathLike[str]

SIGMF_PAIR = (".sigmf-meta", ".sigmf-data")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def write_error(path: Path, error: OSError) -> FormatError:
    """The message for an operating-system error met while writing `path`."""
    if error.errno in _NO_ROOM:
        return FormatError(
            f"cannot write {path}: the disk is full or allows no larger file ({error.strerror}); "
            "free some space or write elsewhere"
        )
    return FormatError(f"cannot write {path}: {error.strerror or error}; choose another name or folder")


@contextmanager
def whole_file(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Write a file whole or not at all; a context manager.

    Parameters
    ----------
    path : path
        The file to make. A link is written through. A device or a pipe stays in place and receives the finished
        bytes.
    inputs : iterable of paths
        Files that must not be overwritten, under any name.

    Yields
    ------
    Path
        An empty temporary file with the suffix of `path`, which becomes `path` if no error is raised.

    Raises
    ------
    FormatError
        If the file cannot be written.
    SettingsError
        If `path` is one of `inputs`.
    """
    path = Path(path)
    try:
        _refuse_inputs(path, inputs)
        special = path.exists() and not path.is_file()
        target = path if special else Path(os.path.realpath(path))
        _check_target(path, target)
        folder = Path(tempfile.gettempdir()) if special else target.parent
        temporary = folder / f".{path.stem[:40]}.{os.urandom(6).hex()}.part{path.suffix}"
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise write_error(path, error) from error
    try:
        try:
            yield temporary
        except OSError as error:
            if error.errno in _NO_ROOM:
                raise write_error(path, error) from error
            raise
        try:
            _publish(temporary, target, special)
        except OSError as error:
            raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def check_writable(path: Path, inputs: Iterable[PathLike] = ()) -> None:
    """Raise now what `whole_file` would raise later."""
    try:
        _refuse_inputs(path, inputs)
        _check_target(path, Path(os.path.realpath(path)))
    except OSError as error:
        raise write_error(path, error) from error


def _refuse_inputs(path: Path, inputs: Iterable[PathLike]) -> None:
    for given in map(Path, inputs):
        parts = [given.with_suffix(s) for s in SIGMF_PAIR] if given.suffix in SIGMF_PAIR else [given]
        if path.exists() and any(part.exists() and path.samefile(part) for part in parts):
            raise SettingsError(f"{path} is the input {given}, which is never overwritten; use another name")


def _check_target(path: Path, target: Path) -> None:
    if target.is_dir():
        raise FormatError(f"cannot write {path}: it is a folder; name a file in it")
    if not target.parent.is_dir():
        raise FormatError(f"cannot write {path}: the folder {target.parent} does not exist; create it first")
    if target.exists() and not os.access(target, os.W_OK):
        raise FormatError(f"cannot write {path}: it is write-protected; use another name")


def _publish(temporary: Path, target: Path, special: bool) -> None:
    if special:
        with temporary.open("rb") as finished, target.open("wb") as device:
            shutil.copyfileobj(finished, device)
        return
    with suppress(OSError):  # There may be no older file, or no permissions on this file system.
        temporary.chmod(stat.S_IMODE(target.stat().st_mode))
    temporary.replace(target)
