"""Firing times and intervals from time-encoding hardware or another toolbox."""

import math
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files import names
from temquant.files.arrays import Array
from temquant.files.atomic import PathLike, whole_file
from temquant.files.channel_names import find_channel
from temquant.files.edges import EDGES, Edges, toggling_channels
from temquant.files.formats.npy import npy_array
from temquant.files.formats.signatures import head_of, recognise
from temquant.files.formats.table import suffix_of, unpack
from temquant.files.formats.text.layout import Layout, find_layout
from temquant.files.formats.text.rows import Chunk, RowReader
from temquant.files.options import TIME_UNITS, ReadOptions, check_hertz
from temquant.files.source import check_file, listing, reading
from temquant.files.timebase import seconds_per
from temquant.files.waveforms import looks_like_waveform

_BLOCK = 1 << 16
_FOR_LISTS = ("channel", "variable", "time_column", "time_unit", "skip_rows", "decimal", "encoding")
_GIVE_EDGES = "give --edges rising, falling or both to take its edges as the events"
_CHANNEL = re.compile(
    r"(?:ch(?:an(?:nel)?)?|addr(?:ess)?|neuron|machine)[ _]?(?:id|no\.?|number|index|#)?", re.IGNORECASE
)
_ABOUT_EVENTS = re.compile(r"pol(?:arity)?|sign|edge|dir(?:ection)?|intervals?|dt|isi", re.IGNORECASE)
"""Titles of columns that say more about each event, and are no signal."""

#: Values as the file has them, and the line or row of each.
_Block = tuple[np.ndarray, np.ndarray]


class NotTicksError(FormatError):
    """A list that was to hold a counter's ticks has a fraction."""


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


def _is_time_axis(times: np.ndarray, beside: list[np.ndarray]) -> bool:
    """Whether a table's first rows are a waveform's: rising times, and beside them values that are no list of times.

    A list may have such a column too, so the times must also be a sampler's (mostly even) or a simulator's (far more
    uneven than a time encoder's), or the values a wire's.
    """
    steps = np.diff(times)
    values = [column for column in beside if len(column) == len(times) and (np.diff(column) <= 0).any()]
    if len(steps) < 8 or (steps < 0).any() or not values:
        return False
    short, usual, long = np.percentile(steps, [10, 50, 90])
    is_even = np.mean(abs(steps - usual) <= 1e-3 * usual) > 0.5
    wires = [column for column in values if len(np.unique(column)) == 2]
    changes = np.any([np.diff(wire) != 0 for wire in wires], axis=0)  # a logic trace has a row for each
    return bool(is_even or long > 20 * short or np.mean(changes) > 0.9)


def _is_one_row(layout: Layout, lists: list[int]) -> bool:
    """Whether the events stand side by side, with no titles that would make each a list of its own."""
    return len(lists) > 1 and all(len(column.head) < 2 and not column.name for column in layout.columns)


class EventTimes:
    """Events in a file; made by `read_event_times`. Iterating yields float64 arrays of intervals in seconds.

    Attributes
    ----------
    path : Path
        The file.
    first_time : float
        The first firing time in seconds, where the first interval starts; 0.0 for a file of intervals.
    polarity : int or None
        For an ASDM that is read with `edges="both"`: 1 if the first edge falls, 0 if it rises. That is the polarity of
        a circuit whose output is high while its input adds to the bias. None for other events.
    notes : list of str
        Remarks for the user, complete after one pass.
    """

    polarity: int | None = None

    def __init__(
        self, path: Path, kind: str, clock: float | None, wrap: int | None, options: ReadOptions, peek: bool = True
    ) -> None:
        self.path = path
        self.notes = [
            f"--{name.replace('_', '-')} does not apply to a list of events and is ignored"
            for name, value in vars(options).items()
            if value is not None and value is not False and name not in _FOR_LISTS
        ]
        if options.time_column not in (None, "none"):
            self.notes.append("--time-column does not pick a list of events and is ignored; --channel does")
        self._kind, self._clock, self._wrap, self._options = kind, clock, wrap, options
        self._unit = TIME_UNITS[options.time_unit or "s"]
        with reading(path, "a list of events"):
            check_file(path)
            self._unpacked = unpack(path, options.variable)
            self._file = path if self._unpacked is None else self._unpacked.path
            if waveform := looks_like_waveform(self._file):
                raise FormatError(f"this is {waveform}, not a list of events; {_GIVE_EDGES}")
            mark = recognise(head_of(self._file))
            self._is_npy = mark is not None and mark.format == "npy"
            if mark is not None and not self._is_npy:
                fix = f"if it holds a waveform, {_GIVE_EDGES}" if mark.format else "export the events"
                raise FormatError(f"this is {mark.description}, and a list of events is text or .npy; {fix}")
            self._place = "row" if self._is_npy else "line"
            if not peek:  # only `channels` is wanted
                return
            self._refuse_waveform()
            values, places = next(self._blocks(), (np.empty(0), np.empty(0)))
            if not len(values):
                which = "" if options.channel is None else " of that --channel"
                raise FormatError(f"the file holds no events{which}")
            self._check_kind(values, places)
            self._intervals(values, places, values[:0])
        self.first_time = float(self._seconds(values[:1])[0]) if kind == "times" else 0.0

    @cached_property
    def channels(self) -> tuple[int, ...]:
        """Every `channel` that holds events, in rising order, whichever of them was opened."""
        with reading(self.path, "a list of events"):
            if self._is_npy:
                return tuple(range(self._npy_matrix()[2]))
            layout, label, lists = self._text_columns()
            if _is_one_row(layout, lists):
                return (0,)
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
                NotTicksError,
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
        column = self._pick([""] * lists, f"{array} holds several lists of events")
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
        titled = [index for index, title in enumerate(titles) if any(map(self._is_titled, title))]
        if titled and not any(len(layout.columns[index].head) for index in titled):
            raise FormatError(f"{layout.columns[titled[0]]} is empty, so the file holds no events; export it again")
        label = next((i for i in filled[::-1] if any(map(_CHANNEL.fullmatch, titles[i]))), None)
        label = label if len(filled) > 1 else None
        filled = [index for index in filled if index != label]
        return layout, label, [index for index in filled if index in titled] or filled

    def _text_blocks(self) -> Iterator[_Block]:
        layout, label, lists = self._text_columns()
        if _is_one_row(layout, lists):
            self._pick([""], "")
            self._place = "column"
            row = next(iter(RowReader(layout, exact=True)))
            values, blank = row.values[0, lists[0] :], row.blank[0, lists[0] :]
            yield _Padding("column {} is blank").strip(values, lists[0] + 1 + np.arange(len(values)), blank)
            return
        index = lists[0]
        if label is None or len(lists) > 1:
            found = listing([str(layout.columns[index]) for index in lists])
            index = lists[self._pick([layout.columns[i].name for i in lists], f"{found} could each be the events")]
        elif isinstance(self._options.channel, str):
            raise SettingsError(f"{layout.columns[label]} numbers the channels; give --channel as a number")
        column = layout.columns[index]
        if column.unit is not None and self._clock is None and self._options.time_unit is None:
            if (unit := seconds_per(column.unit)) is None:
                raise FormatError(
                    f"{column} is in {column.unit!r}, not a unit of time; give --clock for ticks, or --edges "
                    "for a waveform"
                )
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

    def _pick(self, titles: list[str], ambiguity: str) -> int:
        channel, count = self._options.channel, len(titles)
        if channel is None and count > 1:
            raise FormatError(f"{ambiguity}; pick one with --channel (0 to {count - 1})")
        return find_channel(channel or 0, titles)

    def _refuse_waveform(self) -> None:
        if self._wrap is not None or self._kind != "times" or self._options.time_column == "none":
            return
        if self._is_npy:
            array, axis, _ = self._npy_matrix()
            columns = [column for block in islice(array.blocks(axis, 300), 1) for column in block.T.astype(float)]
        else:
            layout, label, _ = self._text_columns()
            columns = [
                column.head
                for index, column in enumerate(layout.columns)
                if index != label and len(column.head) and not _ABOUT_EVENTS.fullmatch(column.name)
            ]
        # Row numbers may come first; they are even beside any list.
        if len(columns) > 1 and (np.diff(columns[0]) == 1).all() and (np.diff(columns[1]) > 0).all():
            del columns[0]
        if columns and _is_time_axis(columns[0], columns[1:]):
            raise FormatError(
                f"this is a waveform or a logic trace on a time axis, not a list of events; {_GIVE_EDGES} "
                "(or --time-column none if every row is an event)"
            )

    def _check_kind(self, values: np.ndarray, places: np.ndarray) -> None:
        """Refuse first values that look like another kind than the options say."""
        span = f"{self._place}s {places[0]} to {places[-1]}"
        steps = np.diff(values)
        if self._clock is None and self._unit == 1 and len(values) > 3 and (values == np.rint(values)).all():
            raise FormatError(
                f"{span} are whole numbers, like counter ticks; give --clock HZ (1 if they are seconds), "
                "or --edges if they are a waveform"
            )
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
            self._refuse(
                values <= 0, values, places, "is not a positive interval; fix it, or give --events times or --edges"
            )
            return self._seconds(values)
        steps = np.diff(np.concatenate([previous, values]))
        if self._wrap is not None:
            outside = (values >= self._wrap) | (2 * values < -self._wrap)
            self._refuse(outside, values, places, f"is beyond --wrap {self._wrap}; give the counter's modulus")
            steps %= self._wrap
        fix = "give --events intervals if the file holds intervals, or --edges if it is a waveform"
        if self._clock is not None and self._wrap is None:
            fix += ", or --wrap if the counter overflows"
        later = slice(len(values) - len(steps), None)
        self._refuse(steps <= 0, values[later], places[later], f"is not after the time before it; {fix}")
        if self._clock is None and len(steps) and np.spacing(np.abs(values).max()) > 1e-5 * steps.mean():
            self._note("the times are so large that their last digit is coarse; count from the first event")
        return self._seconds(steps)

    def _seconds(self, values: np.ndarray) -> np.ndarray:
        return values * self._unit if self._clock is None else values.astype(float) / self._clock

    def _refuse(
        self, bad: np.ndarray, values: np.ndarray, places: np.ndarray, rule: str, kind: type[FormatError] = FormatError
    ) -> None:
        if bad.any():
            first = int(np.argmax(bad))
            raise kind(f"{self._place} {places[first]}: {values[first]} {rule}")


class EdgeTimes(EventTimes):
    """Events that are the edges of a waveform. They have the members of a list, and none of its reading."""

    def __init__(self, path: Path, which: str, level: float | None, options: ReadOptions) -> None:
        self.path, self._options = path, options
        self.edges = Edges(path, which, level, options)
        self.first_time, self.notes = float(next(iter(self.edges))[0]), self.edges.notes
        if which == "both":
            self.polarity = int(not self.edges.first_rises)

    @cached_property
    def channels(self) -> tuple[int, ...]:
        return toggling_channels(self.path, self._options)

    def __iter__(self) -> Iterator[np.ndarray]:
        previous = np.empty(0)
        for times in self.edges:
            if len(intervals := np.diff(np.r_[previous, times])):
                yield intervals
            previous = times[-1:]


def read_event_times(
    path: PathLike,
    *,
    events: str = "times",
    clock: float | None = None,
    wrap: int | None = None,
    channel: int | str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: int | None = None,
    edges: str | None = None,
    level: float | None = None,
    **options: Any,
) -> EventTimes:
    """Open a list of firing times or intervals, in text or .npy, or the edges of a waveform.

    Parameters
    ----------
    path : path
        One list, a list in each column (the shorter ones may end in blank or NaN cells), or a table whose
        column titled 'channel' says whose event each row is. With `edges`, a waveform or a logic trace.
    events : {"times", "intervals"}
        What the values are.
    clock : float, optional
        The rate in Hz of the counter whose ticks the values are. Without it they are seconds, or the unit in
        their title.
    wrap : int, optional
        The count at which the counter overflows to 0: 65536 for 16 bits.
    edges : {"rising", "falling", "both"}, optional
        The file is a waveform or a logic trace, and these edges are the events.
    level : float, optional
        Where an edge is timed, in the waveform's unit. The default is midway between its two states.
    channel : int or str, optional
        Which list or wire to read, by number or name, where several hold events; `EventTimes.channels` has the choices.
    decimal, encoding, skip_rows : optional
        As for `open_recording`.
    **options
        Its other keywords, such as a waveform's `rate`. A list takes `time_unit` and `variable`.

    Returns
    -------
    EventTimes

    Raises
    ------
    FormatError
        If the file holds no events, has a hole, or contradicts the arguments.
    SettingsError
        If an argument is out of range.
    """
    if events not in ("times", "intervals"):
        raise SettingsError(f"--events {events!r} is unknown; use times or intervals")
    settings = ReadOptions(channel=channel, decimal=decimal, encoding=encoding, skip_rows=skip_rows, **options)
    if edges is not None:
        if events != "times" or clock is not None or wrap is not None:
            flag = "--wrap" if wrap is not None else "--events" if events != "times" else "--clock"
            raise SettingsError(f"{flag} describes a list, and --edges a waveform; leave one of them out")
        return read_edges(path, edges, level, settings)
    if level is not None:
        raise SettingsError("--level is where a waveform's edges are timed; give --edges too, or leave it out")
    if clock is not None:
        check_hertz("--clock", clock)
    if wrap is not None:
        if not 2 <= wrap < math.inf or wrap != int(wrap):
            raise SettingsError(f"--wrap {wrap} is not a whole number of 2 or more; 16 bits wrap at 65536")
        if clock is None:
            raise SettingsError(f"--wrap {wrap} counts ticks, whose length is unknown; give --clock HZ too")
        if events == "intervals":
            raise SettingsError("--wrap applies to firing times; drop it, or give --events times")
    return EventTimes(Path(path), events, clock, None if wrap is None else int(wrap), settings)


def read_edges(path: PathLike, edges: str, level: float | None, options: ReadOptions) -> EdgeTimes:
    """`read_event_times` for a waveform."""
    if edges not in EDGES:
        raise SettingsError(f"--edges {edges!r} is unknown; use one of {', '.join(EDGES)}")
    if level is not None and not (isinstance(level, Real) and math.isfinite(level)):
        raise SettingsError(f"--level {level!r} is not a finite number")
    return EdgeTimes(Path(path), edges, level, options)


def event_channels(path: PathLike, events: str, edges: str | None, options: ReadOptions) -> tuple[int, ...]:
    """`EventTimes.channels`, for a caller that knows none of them yet."""
    if edges is not None:
        return toggling_channels(Path(path), options)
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
