"""Reading `.tem` files."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from temquant._bitstream import SYNC, Damage, Deframer
from temquant._core.batch import Batch, gather
from temquant._core.frame import LABELS_TAG, Frame
from temquant._core.progress import Progress, silent
from temquant._core.threads import ahead
from temquant.errors import FormatError, warn
from temquant.files.atomic import PathLike
from temquant.files.labels import Labels
from temquant.files.source import check_file, reading

_BLOCK = 1 << 18
_BATCH_EVENTS = 1 << 18


def is_tem(path: PathLike) -> bool:
    """By its name, or else by its first bytes."""
    path = Path(path)
    if path.suffix.lower() == ".tem" or not path.is_file():
        return path.suffix.lower() == ".tem"
    with reading(path, "a file"), path.open("rb") as file:
        return file.read(len(SYNC)) == SYNC


def read_tem(path: PathLike, progress: Progress = silent, deframer: Deframer | None = None) -> Iterator[Frame | Damage]:
    """The frames of a file, and the damage between them. A file with bytes and no frame is a FormatError."""
    for item in _read(path, progress, deframer):
        yield from item if isinstance(item, Batch) else (item,)


def _read(path: PathLike, progress: Progress, deframer: Deframer | None = None) -> Iterator[Batch | Frame | Damage]:
    path, deframer = Path(path), deframer or Deframer()
    found, damage = False, None

    def items() -> Iterator[Batch | Frame | Damage]:
        with reading(path, "a .tem file"):
            check_file(path)
            size = max(path.stat().st_size, 1)
            with path.open("rb") as file:
                while data := file.read(_BLOCK):
                    yield from deframer.process_batches(data)
                    progress("reading", file.tell() / size)
        yield from deframer.flush()

    for item in items():
        if not isinstance(item, Damage):
            found = True
        elif damage is None or (item.refused and not damage.refused):
            damage = item
        yield item
    if not found:
        raise FormatError(f"{path} holds no .tem frame that can be read" + (f": {damage.reason}" if damage else ""))


def read_batches(path: PathLike, progress: Progress = silent) -> Iterator[Batch | Damage]:
    """`read_tem` in batches, which another thread reads ahead."""

    def batches() -> Iterator[Batch | Damage]:
        for single, items in groupby(_read(path, progress), lambda item: isinstance(item, Frame)):
            run: Any = items
            yield from gather(run, _BATCH_EVENTS) if single else run

    return ahead(batches())


def load_frames(path: PathLike) -> list[Frame]:
    """All frames of a `.tem` file. Damage gives a `TemquantWarning`.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    list of Frame

    Raises
    ------
    FormatError
        If the file cannot be read, or holds no frame.
    """
    frames = []
    for item in read_tem(path):
        if isinstance(item, Frame):
            frames.append(item)
        else:
            warn(f"{path}: {describe_damage(item)}")
    return frames


def labels_of(frame: Frame) -> Labels:
    """The names and units that a stream's first frame holds."""
    return Labels.read(next((tag.value for tag in frame.tags if tag.key == LABELS_TAG), None), frame.stream.signals)


def describe_damage(damage: Damage) -> str:
    fate = "refused" if damage.refused else "skipped"
    return f"{damage.size} bytes at offset {damage.offset} were {fate}: {damage.reason}"
