"""What the reader of each format hands to `Recording`."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from temquant.errors import FormatError, SettingsError, TemquantError

BLOCK_VALUES = 1 << 18
_PYTHONS_OWN = re.compile(
    r"invalid literal|could not convert|to unpack|reshape|broadcast|buffer (?:size|is)|negative dim|NoneType|"
    r"empty sequence|zero-size|not in list|substring not found|cannot convert"
)

#: Times in seconds, and the values at them as (n, channels).
Points = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class TimedValues:
    """Values that each have their own time. `points()` yields them from the start, in blocks."""

    points: Callable[[], Iterator[Points]]
    #: Why they are not resampled into a recording: a logger's uneven stamps may be wrong, or hide lost rows.
    refusal: str | None = None


@dataclass
class Source:
    """An opened file. `blocks(frames)` yields arrays of (at most frames, channels), of any number type."""

    samples: int
    channels: int
    is_complex: bool
    blocks: Callable[[int], Iterator[np.ndarray]]
    rate: float | None = None
    frequency: float | None = None
    start_time: tuple[int, float] | None = None
    notes: list[str] = field(default_factory=list)
    #: The file labels its channels as I, Q, I, Q...
    iq: bool = False
    #: The reader has applied --channel itself, because the channels differ in length or rate.
    picked: bool = False
    #: Values that the file marks as over range.
    clipped: int = 0
    #: Temporary folders that `blocks` reads from, and that last as long as this does.
    held: list[object] = field(default_factory=list)
    #: One for each channel, with '' where it has none; or empty, if the format has no names.
    names: list[str] = field(default_factory=list)
    #: Likewise.
    units: list[str] = field(default_factory=list)
    #: The time of the first sample on the file's own axis, in seconds.
    origin: float = 0.0
    #: Each value holds until the next.
    is_logic: bool = False
    #: Stands in for `samples`, `blocks`, `rate` and `origin` where the steps may be uneven.
    timeline: TimedValues | None = None

    @property
    def channel_names(self) -> list[str]:
        """`names`, with an entry for each channel in any case."""
        return self.names or [""] * self.channels

    def points(self) -> Iterator[Points]:
        """The blocks of the timeline: none empty, in double precision, with times that are finite and never fall."""
        assert self.timeline is not None
        previous = -np.inf
        for times, values in self.timeline.points():
            if not len(times):
                continue
            if not np.isfinite(times).all():
                raise FormatError("a time is missing or not finite")
            if (falls := np.diff(times, prepend=previous) < 0).any():
                raise FormatError(
                    f"time goes back to {times[falls.argmax()]:.10g} s; if these are several runs, give --segment"
                )
            previous = times[-1]
            yield times.astype(float), values.astype(np.result_type(values.dtype, float))


def timed_source(
    points: Callable[[], Iterator[Points]], names: list[str], notes: list[str], *, is_logic: bool = False
) -> Source:
    """The channels that a reader has picked from a file which has points, and no samples until it is resampled."""
    source = Source(0, len(names), False, lambda frames: iter(()), notes=notes, picked=True, names=names)
    source.is_logic, source.timeline = is_logic, TimedValues(points)
    return source


def regroup(parts: Iterable[np.ndarray], frames: int) -> Iterator[np.ndarray]:
    """The rows of `parts` in blocks of `frames`, and then the rest."""
    held: list[np.ndarray] = []
    count = 0
    for part in parts:
        held.append(part)
        count += len(part)
        if count >= frames:
            values = np.concatenate(held) if len(held) > 1 else part
            count %= frames
            yield from values[: len(values) - count].reshape(-1, frames, *values.shape[1:])
            held = [values[len(values) - count :]]
    if count:
        yield np.concatenate(held)


def check_index(option: str, index: int, count: int) -> None:
    """Refuse a --channel or --segment that the file does not have."""
    if index >= count:
        valid = "0" if count == 1 else f"0 to {count - 1}"
        raise SettingsError(f"{option} {index} is not in the file, which has {count}; use {valid}")


def listing(names: list[str], most: int = 8) -> str:
    """The first few of `names`, for a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Put the file's name on our own errors, and turn those of a format's library into ours."""
    try:
        yield
    except TemquantError as error:
        raise type(error)(f"{path}: {error}") from None
    except MemoryError:
        raise FormatError(f"{path} does not fit in memory as {kind}; save it as .npy or HDF5") from None
    except Exception as error:  # The libraries raise nearly every built-in type on a damaged file.
        if isinstance(error, OSError) and error.errno and error.filename:
            raise FormatError(f"cannot read {error.filename}: {error.strerror}") from error
        said = f' (its reader says "{error}")' if _speaks_of_the_file(error) else ""
        raise FormatError(
            f"{path} cannot be read as {kind}{said}; it may be cut short, of a variant that is not supported, "
            "or of another --format"
        ) from error


def _speaks_of_the_file(error: Exception) -> bool:
    """Whether a library raised it on purpose. Python's own errors tell of the library's variables instead."""
    if not isinstance(error, ValueError | OSError | EOFError) and type(error).__module__ in ("builtins", "struct"):
        return False
    return bool(str(error)) and not isinstance(error, UnicodeError) and not _PYTHONS_OWN.search(str(error))


def check_file(path: Path) -> None:
    """Refuse what cannot be read more than once."""
    if path.is_dir():
        raise FormatError("this is a folder; name a file in it")
    if not path.exists():
        raise FormatError("no such file; check the name")
    if not path.is_file():
        raise FormatError("this is a pipe or a device, and the input is read twice; save it to a file first")
    if path.stat().st_size == 0:
        raise FormatError("the file is empty")
