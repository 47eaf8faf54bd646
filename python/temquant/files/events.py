"""Firing times and intervals from time-encoding hardware or another toolbox."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files import names
from temquant.files.atomic import PathLike, whole_file
from temquant.files.formats.npy import npy_array
from temquant.files.formats.table import suffix_of
from temquant.files.formats.text.layout import find_layout
from temquant.files.formats.text.rows import Rows
from temquant.files.options import ReadOptions, check_hertz
from temquant.files.source import check_file, check_index, listing, reading
from temquant.files.timebase import seconds_per
from temquant.files.writer import open_writer

_BLOCK = 1 << 16
_CHANNEL_TITLES = ("channel", "ch", "chan", "address", "neuron")

#: Values as the file has them, and the line or row of each.
_Block = tuple[np.ndarray, np.ndarray]


class EventTimes:
    """Events in a file; made by `read_event_times`. Iterating yields float64 intervals in seconds.

    `first_time` is the first firing time in seconds, where the first interval starts; it is 0.0 for a file
    of intervals. `notes` are for the user, and complete after one pass.
    """

    def __init__(self, path: Path, kind: str, clock: float | None, wrap: int | None, options: ReadOptions) -> None:
        self.path = path
        self.notes: list[str] = []
        self._kind, self._clock, self._wrap, self._options = kind, clock, wrap, options
        self._unit = 1.0
        with reading(path, "a list of events"):
            check_file(path)
            with path.open("rb") as file:
                self._is_npy = file.read(6) == b"\x93NUMPY"
            self._place = "row" if self._is_npy else "line"
            values, places = next(self._blocks(), (np.empty(0), np.empty(0)))
            if not len(values):
                raise FormatError("the file holds no events" + " of that --channel" * (options.channel is not None))
            self._check_kind(values, places)
            self._intervals(values, places, values[:0])
        self.first_time = float(self._seconds(values[:1])[0]) if kind == "times" else 0.0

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

    def _npy_blocks(self) -> Iterator[_Block]:
        array = npy_array(self.path)
        if array.is_complex or len(array.grid) > 2:
            raise FormatError(f"{array} is not a real vector or matrix; save one column of events")
        axis = int(0 < array.grid[0] < array.grid[1])
        column = self._pick(array.grid[1 - axis] or 1, f"{array} holds several lists of events")
        done = 0
        for block in array.blocks(axis, max(64, _BLOCK // max(1, array.grid[1 - axis]))):
            yield block[:, column], done + 1 + np.arange(len(block))
            done += len(block)

    def _text_blocks(self) -> Iterator[_Block]:
        layout = find_layout(self.path, self._options)
        filled = [index for index, column in enumerate(layout.columns) if len(column.head)]
        label = next((i for i in filled[::-1] if layout.columns[i].name.lower() in _CHANNEL_TITLES), None)
        label = label if len(filled) > 1 else None
        filled = [index for index in filled if index != label]
        titled = [index for index in filled if self._is_titled(layout.columns[index].name)]
        filled = titled or filled
        if label is None or len(filled) > 1:
            found = listing([str(layout.columns[index]) for index in filled])
            filled = [filled[self._pick(len(filled), f"{found} could each be the events")]]
        index, column = filled[0], layout.columns[filled[0]]
        if column.unit is not None and self._clock is None:
            if (unit := seconds_per(column.unit)) is None:
                raise FormatError(f"{column} is in {column.unit!r}, not a unit of time; give --clock for ticks")
            self._unit = unit
        rows = Rows(layout, exact=True)
        blank_line, only = 0, self._options.channel
        for chunk in rows:
            if label is not None:
                only = chunk.values[0, label] if only is None else only
                mine = chunk.values[:, label] == only
                if self._options.channel is None and not mine.all():
                    raise FormatError("the file mixes the events of several channels; pick one with --channel")
                chunk = chunk[mine]
            blank = chunk.blank[:, index]
            blank_line = blank_line or (int(chunk.lines[blank][0]) if blank.any() else 0)
            if blank_line and (chunk.lines[~blank] > blank_line).any():
                raise FormatError(f"line {blank_line}, {column} is blank: a hole in the events; remove or fill it")
            yield chunk.values[~blank, index], chunk.lines[~blank]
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

    Values are seconds, or ticks of a counter that runs at `clock` Hz and overflows to 0 at `wrap`.
    `channel` picks a column, or the rows with that number in a column titled 'channel'.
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


def write_event_times(path: PathLike, blocks: Iterable[np.ndarray], inputs: Iterable[PathLike] = ()) -> int:
    """Write firing times in seconds as a float64 .npy vector or one column of text; return their number."""
    path, count = Path(path), 0
    if suffix_of(path) == "npy":
        with open_writer(path, sample_rate=1.0, inputs=inputs) as writer:  # .npy keeps no rate
            for block in blocks:
                writer.write(block)
                count += len(block)
        return count
    if suffix_of(path) not in ("csv", "txt"):
        raise FormatError(f"cannot write firing times to {path}; use the suffix .npy, .csv or .txt")
    with whole_file(path, inputs) as temporary, temporary.open("w") as file:
        for block in blocks:
            file.write("".join([f"{time!r}\n" for time in np.asarray(block, float).ravel().tolist()]))
            count += len(block)
    return count
