"""Files that get their name only when they are whole."""

import errno
import itertools
import os
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from temquant.errors import FormatError, SettingsError

PathLike = str | os.PathLike[str]

SIGMF_PAIR = (".sigmf-meta", ".sigmf-data")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LONGEST_STEM = 225  # bytes, of the 255 that a name may have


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
        check_writable(path, inputs)
        folder = _folder(path)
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
            _publish(temporary, path)
        except OSError as error:
            raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


class PartialFiles:
    """Where a live signal is written until it is whole: NAME.partial.wav for NAME.wav.

    Unlike the temporary file of `whole_file`, they are visible and outlast a failure. If the name is taken, as by
    what an earlier run left, it is NAME.partial-2.wav, and so on. The `paths` of several `targets` have one number.
    """

    def __init__(self, targets: Sequence[Path]) -> None:
        self._targets = targets
        self.paths: list[Path] = []
        for number in itertools.count(1):
            mark = ".partial" if number == 1 else f".partial-{number}"
            try:
                for target in targets:
                    stem = os.fsencode(target.stem)[:_LONGEST_STEM].decode(errors="ignore")
                    path = _folder(target) / f"{stem}{mark}{target.suffix}"
                    path.touch(exist_ok=False)
                    self.paths.append(path)
                return
            except OSError as error:
                self.discard()
                if not isinstance(error, FileExistsError):
                    raise

    def publish(self) -> None:
        """Give each the name of its target, in their order."""
        if len(self._targets) > 1:  # so that a pair is not torn apart
            for target in self._targets:
                check_writable(target)
        for path, target in zip(self.paths, self._targets, strict=True):
            _publish(path, target)
        self.discard()  # a device got a copy

    def discard(self) -> None:
        while self.paths:
            with suppress(OSError):
                self.paths.pop().unlink()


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


def _is_special(path: Path) -> bool:
    """Whether it is a device or a pipe."""
    return path.exists() and not path.is_file()


def _folder(path: Path) -> Path:
    """Where a file waits to become `path`."""
    return Path(tempfile.gettempdir()) if _is_special(path) else Path(os.path.realpath(path)).parent


def _publish(temporary: Path, path: Path) -> None:
    if _is_special(path):
        with temporary.open("rb") as finished, path.open("wb") as device:
            shutil.copyfileobj(finished, device)
        return
    with suppress(OSError):  # There may be no older file, or no permissions on this file system.
        temporary.chmod(stat.S_IMODE(path.stat().st_mode))
    temporary.replace(os.path.realpath(path))
