"""Firing times and intervals from time-encoding hardware or another toolbox."""

import math
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files import names
from temquant.files.arrays import Array
from temquant.files.atomic import PathLike, whole_file
from temquant.files.formats.npy import npy_array
from temquant.files.formats.signatures import head_of, recognise
from temquant.files.formats.table import suffix_of, unpack
from temquant.files.formats.text.layout import Layout, find_layout
from temquant.files.formats.text.rows import Chunk, RowReader
from temquant.files.options import ReadOptions, check_hertz
from temquant.files.source import check_file, check_index, listing, reading
from temquant.files.timebase import seconds_per

_BLOCK = 1 << 16
_CHANNEL = re.compile(
    r"(?:ch(?:an(?:nel)?)?|addr(?:ess)?|neuron|machine)[ _]?(?:id|no\.?|number|index|#)?", re.IGNORECASE
)

#: Values as the file has them, and the line or row of each.
_Block = tuple[np.ndarray, np.ndarray]


class _Padding:
    """Drops the empty cells under a list that is shorter than those beside it, and refuses any within it."""

    def __init__(self, place: str) -> None:
        self._place = place  # a message's start, with {} for the line or row
        self._first = 0

    def strip(self, values: np.ndarray, places: np.ndarray, empty: np.ndarray) -> _Block:
        self._first = self._first or (int(places[empty][0]) if empty.any() else 0)
        if self._first and (places[~empty] > self._first).any():
            raise FormatError(f"{self._place.format(self._first)}: a hole in the events; remove or fill it")
        return values[~empty], places[~empty]


def _labels(chunk: Chunk, label: int, events: int, layout: Layout) -> np.ndarray:
    """The channel of each row. A row needs both its channel and its event, or the event would be lost."""
    for index in (label, events):
        if chunk.blank[:, index].any():
            line = chunk.lines[chunk.blank[:, index]][0]
            raise FormatError(f"line {line}, {layout.columns[index]} is blank: a hole in the events; remove or fill it")
    labels = chunk.values[:, label].astype(float)
    if (bad := ~np.isfinite(labels) | (labels < 0) | (labels != np.rint(labels))).any():
        raise FormatError(
            f"line {chunk.lines[bad][0]}: the channel {labels[bad][0]:g} is not a whole number of 0 or more; fix it"
        )
    return labels.astype(np.int64)


class EventTimes:
    """Events in a file; made by `read_event_times`. Iterating yields float64 arrays of intervals in seconds.

    Attributes
    ----------
    path : Path
        The file.
    first_time : float
        The first firing time in seconds, where the first interval starts; 0.0 for a file of intervals.
    notes : list of str
        Remarks for the user, complete after one pass.
    """

    def __init__(
        self, path: Path, kind: str, clock: float | None, wrap: int | None, options: ReadOptions, peek: bool = True
    ) -> None:
        self.path = path
        self.notes: list[str] = []
        self._kind, self._clock, self._wrap, self._options = kind, clock, wrap, options
        self._unit = 1.0
        with reading(path, "a list of events"):
            check_file(path)
            self._unpacked = unpack(path, None)
            self._file = path if self._unpacked is None else self._unpacked.path
            mark = recognise(head_of(self._file))
            self._is_npy = mark is not None and mark.format == "npy"
            if mark is not None and not self._is_npy:
                raise FormatError(f"this is {mark.description}; events are read from text or .npy, so export them")
            self._place = "row" if self._is_npy else "line"
            if not peek:  # only `channels` is wanted
                return
            values, places = next(self._blocks(), (np.empty(0), np.empty(0)))
            if not len(values):
                which = "" if options.channel is None else " of that --channel"
                raise FormatError(f"the file holds no events{which}")
            self._check_kind(values, places)
            self._intervals(values, places, values[:0])
        self.first_time = float(self._seconds(values[:1])[0]) if kind == "times" else 0.0

    @cached_property
    def channels(self) -> tuple[int, ...]:
        """Every `channel` that the file holds, in rising order, whichever of them was opened."""
        with reading(self.path, "a list of events"):
            if self._is_npy:
                return tuple(range(self._npy_matrix()[2]))
            layout, label, lists = self._text_columns()
            if label is None or len(lists) > 1:
                return tuple(range(len(lists)))
            found: set[int] = set()
            for chunk in RowReader(layout, exact=True):
                found.update(_labels(chunk, label, lists[0], layout).tolist())
            return tuple(sorted(found))

    def __iter__(self) -> Iterator[np.ndarray]:
        previous = None
        with reading(self.path, "a list of events"):
            for values, places in self._blocks():
                intervals = self._intervals(values, places, values[:0] if previous is None else previous)
                previous = values[-1:]
                if len(intervals):
                    yield intervals

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _blocks(self) -> Iterator[_Block]:
        """Finite values: Python integers if they are ticks, so that no counter overflows or rounds."""
        for values, places in self._npy_blocks() if self._is_npy else self._text_blocks():
            if not len(values):
                continue
            floats = values.astype(float)
            self._refuse(~np.isfinite(floats), values, places, "is not a finite number; remove or fix it")
            if self._clock is None:
                if values.dtype == np.float32 and self._kind == "times":
                    self._note("the times are float32, which keeps only 7 digits; float64 keeps 16")
                yield floats, places
                continue
            self._refuse(
                floats != np.rint(floats),
                values,
                places,
                "is not a whole tick; drop --clock if it is seconds",
            )
            if values.dtype.kind == "f" and np.spacing(np.abs(values).max()) > 1:
                self._note(f"the ticks are stored as {values.dtype}, which rounds them; store integers")
            yield np.array([int(value) for value in values.tolist()], object), places

    def _npy_matrix(self) -> tuple[Array, int, int]:
        """The array, the axis along which its events run, and how many lists it holds."""
        array = npy_array(self._file)
        if array.is_complex or len(array.grid) > 2:
            raise FormatError(f"{array} is not a real vector or matrix; save one column of events")
        axis = int(0 < array.grid[0] < array.grid[1])
        return array, axis, array.grid[1 - axis] or 1

    def _npy_blocks(self) -> Iterator[_Block]:
        array, axis, lists = self._npy_matrix()
        column = self._pick(lists, f"{array} holds several lists of events")
        done, padding = 0, _Padding(f"row {{}} of channel {column} is NaN")
        for block in array.blocks(axis, max(64, _BLOCK // lists)):
            values, rows = block[:, column], done + 1 + np.arange(len(block))
            yield padding.strip(values, rows, np.isnan(values) & (lists > 1))
            done += len(block)

    def _text_columns(self) -> tuple[Layout, int | None, list[int]]:
        """The table, its column of channel numbers if it has one, and the columns that hold events."""
        layout = find_layout(self._file, self._options)
        titles = [(column.name, column.heading) for column in layout.columns]
        filled = [index for index, column in enumerate(layout.columns) if len(column.head) and not column.clock]
        label = next((i for i in filled[::-1] if any(map(_CHANNEL.fullmatch, titles[i]))), None)
        label = label if len(filled) > 1 else None
        filled = [index for index in filled if index != label]
        return layout, label, [index for index in filled if any(map(self._is_titled, titles[index]))] or filled

    def _text_blocks(self) -> Iterator[_Block]:
        layout, label, lists = self._text_columns()
        index = lists[0]
        if label is None or len(lists) > 1:
            found = listing([str(layout.columns[index]) for index in lists])
            index = lists[self._pick(len(lists), f"{found} could each be the events")]
        column = layout.columns[index]
        if column.unit is not None and self._clock is None:
            if (unit := seconds_per(column.unit)) is None:
                raise FormatError(f"{column} is in {column.unit!r}, not a unit of time; give --clock for ticks")
            self._unit = unit
        rows, only = RowReader(layout, exact=True), self._options.channel
        padding = _Padding(f"line {{}}, column {column.position + 1} is blank or NaN")
        for chunk in rows:
            if label is not None:
                labels = _labels(chunk, label, index, layout)
                only = labels[0] if only is None else only
                if self._options.channel is None and (labels != only).any():
                    raise FormatError("the file mixes the events of several channels; pick one with --channel")
                chunk = chunk[labels == only]
            values = chunk.values[:, index]
            unset = np.isnan(values.astype(float)) & (len(lists) > 1)
            yield padding.strip(values, chunk.lines, chunk.blank[:, index] | unset)
        for note in layout.notes + rows.notes:
            self._note(note)

    def _is_titled(self, name: str) -> bool:
        if self._kind == "times":
            return names.is_time(name) or name.lower() in ("tick", "ticks")
        return name.lower() in ("interval", "intervals", "dt", "isi")

    def _pick(self, count: int, ambiguity: str) -> int:
        if self._options.channel is None and count > 1:
            raise FormatError(f"{ambiguity}; pick one with --channel (0 to {count - 1})")
        check_index("--channel", self._options.channel or 0, count)
        return self._options.channel or 0

    def _check_kind(self, values: np.ndarray, places: np.ndarray) -> None:
        """Refuse first values that look like another kind than the options say."""
        span = f"{self._place}s {places[0]} to {places[-1]}"
        steps = np.diff(values)
        if self._clock is None and self._unit == 1 and len(values) > 3 and (values == np.rint(values)).all():
            raise FormatError(f"{span} are whole numbers, like counter ticks; give --clock HZ (1 if they are seconds)")
        if self._kind == "intervals":
            # Intervals can rise for a while too, but neither as far nor as steadily.
            many = len(values) >= 8 and (steps > 0).all()
            if many and values[-1] > 4 * values[0] and steps.max() < 1000 * steps.min():
                raise FormatError(f"{span} only increase, like firing times; give --events times")
        elif self._wrap is not None and (steps < 0).any() and 16 * np.abs(values).max() < self._wrap:
            raise FormatError(
                f"the count falls at {self._place} {places[1 + np.argmax(steps < 0)]} without coming near "
                f"--wrap {self._wrap}; give the counter's true --wrap, or --events intervals"
            )

    def _intervals(self, values: np.ndarray, places: np.ndarray, previous: np.ndarray) -> np.ndarray:
        if self._kind == "intervals":
            self._refuse(values <= 0, values, places, "is not a positive interval; fix it, or give --events times")
            return self._seconds(values)
        steps = np.diff(np.concatenate([previous, values]))
        if self._wrap is not None:
            outside = (values >= self._wrap) | (2 * values < -self._wrap)
            self._refuse(outside, values, places, f"is beyond --wrap {self._wrap}; give the counter's modulus")
            steps %= self._wrap
        fix = "give --events intervals if the file holds intervals"
        if self._clock is not None and self._wrap is None:
            fix += ", or --wrap if the counter overflows"
        later = slice(len(values) - len(steps), None)
        self._refuse(steps <= 0, values[later], places[later], f"is not after the time before it; {fix}")
        if self._clock is None and len(steps) and np.spacing(np.abs(values).max()) > 1e-5 * steps.mean():
            self._note("the times are so large that their last digit is coarse; count from the first event")
        return self._seconds(steps)

    def _seconds(self, values: np.ndarray) -> np.ndarray:
        return values * self._unit if self._clock is None else values.astype(float) / self._clock

    def _refuse(self, bad: np.ndarray, values: np.ndarray, places: np.ndarray, rule: str) -> None:
        if bad.any():
            first = int(np.argmax(bad))
            raise FormatError(f"{self._place} {places[first]}: {values[first]} {rule}")


def read_event_times(
    path: PathLike,
    *,
    events: str = "times",
    clock: float | None = None,
    wrap: int | None = None,
    channel: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: int | None = None,
) -> EventTimes:
    """Open firing times or intervals, in text or .npy.

    Parameters
    ----------
    path : path
        One list, a list in each column (the shorter ones may end in blank or NaN cells), or a table whose
        column titled 'channel' says whose event each row is.
    events : {"times", "intervals"}
        What the values are.
    clock : float, optional
        The rate in Hz of the counter whose ticks the values are. Without it they are seconds, or the unit in
        their title.
    wrap : int, optional
        The count at which the counter overflows to 0: 65536 for 16 bits.
    channel : int, optional
        Which list to read, where the file has several; `EventTimes.channels` has the choices.
    decimal, encoding, skip_rows : optional
        As for `open_recording`.

    Returns
    -------
    EventTimes

    Raises
    ------
    FormatError
        If the file is no list of events, has a hole, or contradicts the arguments.
    SettingsError
        If an argument is out of range.
    """
    if events not in ("times", "intervals"):
        raise SettingsError(f"--events {events!r} is unknown; use times or intervals")
    if clock is not None:
        check_hertz("--clock", clock)
    if wrap is not None:
        if not 2 <= wrap < math.inf or wrap != int(wrap):
            raise SettingsError(f"--wrap {wrap} is not a whole number of 2 or more; 16 bits wrap at 65536")
        if clock is None:
            raise SettingsError(f"--wrap {wrap} counts ticks, whose length is unknown; give --clock HZ too")
        if events == "intervals":
            raise SettingsError("--wrap applies to firing times; drop it, or give --events times")
    options = ReadOptions(channel=channel, decimal=decimal, encoding=encoding, skip_rows=skip_rows)
    return EventTimes(Path(path), events, clock, None if wrap is None else int(wrap), options)


def event_channels(path: PathLike, events: str, options: ReadOptions) -> tuple[int, ...]:
    """`EventTimes.channels`, for a caller that knows none of them yet."""
    return EventTimes(Path(path), events, None, None, options, peek=False).channels


def write_event_times(
    path: PathLike, blocks: Iterable[np.ndarray], inputs: Iterable[PathLike] = (), *, clock: float | None = None
) -> int:
    """Write firing times as a .npy vector or one column of text. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        Ends in .npy, .csv or .txt.
    blocks : iterable of arrays
        Firing times in seconds.
    inputs : iterable of paths
        Files that must not be overwritten.
    clock : float, optional
        A counter's rate in Hz. With it each time is written as the nearest tick (int64), without it in seconds
        (float64).

    Returns
    -------
    int
        The number of times.

    Raises
    ------
    FormatError
        If the suffix is another, or the file cannot be written.
    SettingsError
        If `path` is one of `inputs`, or `clock` cannot tell two events apart.
    """
    path, count = Path(path), 0
    if suffix_of(path) not in ("npy", "csv", "txt"):
        raise FormatError(f"cannot write firing times to {path}; use the suffix .npy, .csv or .txt")
    values: Iterator[np.ndarray] = (np.asarray(block, "<f8").ravel() for block in blocks)
    if clock is not None:
        check_hertz("--clock", clock)
        values = _ticks(values, clock)
    is_npy = suffix_of(path) == "npy"
    header = {"descr": "<f8" if clock is None else "<i8", "fortran_order": False}
    with whole_file(path, inputs) as temporary, temporary.open("wb") as file:
        if is_npy:  # NumPy pads the header to 128 bytes, so the one with the true length fits over it.
            np.lib.format.write_array_header_1_0(file, {**header, "shape": (0,)})
        for block in values:
            file.write(block.tobytes() if is_npy else "".join([f"{value!r}\n" for value in block.tolist()]).encode())
            count += len(block)
        if is_npy:
            file.seek(0)
            np.lib.format.write_array_header_1_0(file, {**header, "shape": (count,)})
    return count


def _ticks(blocks: Iterable[np.ndarray], clock: float) -> Iterator[np.ndarray]:
    last = np.empty(0)
    for times in blocks:
        ticks = np.rint(times * clock)
        if not (np.abs(ticks) < 2.0**63).all():
            raise SettingsError(f"--clock {clock:g} Hz counts past 64 bits; use a slower clock")
        both = np.concatenate([last, ticks])
        if (same := np.diff(both) == 0).any():
            raise SettingsError(
                f"two events at {both[1:][same][0] / clock:g} s fall on one tick of --clock {clock:g} Hz; "
                "use a faster clock or a larger threshold"
            )
        last = both[-1:]
        yield ticks.astype("<i8")
