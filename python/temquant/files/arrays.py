"""Finding the signal, its time axis and its rate among the named arrays of a container."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files import names
from temquant.files.channel_names import split_names
from temquant.files.options import ReadOptions
from temquant.files.source import BLOCK_VALUES, Points, Source, TimedValues, listing
from temquant.files.timebase import (
    TimeAxis,
    is_steady,
    keeps_pace,
    rate_from_times,
    roundest_rate,
    seconds_per,
    unit_of_times,
)

_SIGNAL_NAMES = ("data", "signal", "samples", "waveform", "time_data", "iq")
_FEW_ROWS = 64


@dataclass(frozen=True)
class Array:
    """A numeric array, perhaps still on disk. Its name has a '/' after each group or struct.

    `blocks(axis, frames)` walks along `axis` of the matrix `grid`, and yields (frames, other axis).
    """

    name: str
    shape: tuple[int, ...]
    is_complex: bool
    blocks: Callable[[int, int], Iterator[np.ndarray]]
    unit: str | None = None
    #: The names of its channels, where the file has them.
    columns: list[str] = field(default_factory=list)
    column_units: list[str] = field(default_factory=list)

    @property
    def grid(self) -> tuple[int, ...]:
        return grid(self.shape)

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def is_named(self) -> bool:
        """A format with one array, and no name for it, calls it 'the array' or 'the table' in messages."""
        return not self.name.startswith("the ")

    @property
    def is_time(self) -> bool:
        return self.grid[1] == 1 and not self.is_complex and names.is_time(names.split_unit(self.leaf)[0])

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(map(str, self.shape))})"


def grid(shape: tuple[int, ...]) -> tuple[int, ...]:
    """`shape` without its axes of length 1, but with at least two axes; a vector is one column."""
    kept = tuple(n for n in shape if n != 1)
    return kept + (1,) * (2 - len(kept))


def in_memory(name: str, values: np.ndarray) -> Array:
    """An `Array` over values that are already loaded."""

    def blocks(axis: int, frames: int) -> Iterator[np.ndarray]:
        matrix = np.moveaxis(values.reshape(grid(values.shape)), axis, 0)
        for start in range(0, len(matrix), frames):
            yield matrix[start : start + frames].copy()

    return Array(name, values.shape, values.dtype.kind == "c", blocks)


@dataclass
class Container:
    """The arrays of a file, and its single numbers (variables or attributes) by full name."""

    arrays: list[Array] = field(default_factory=list)
    numbers: dict[str, float] = field(default_factory=dict)

    def add_number(self, name: str, value: object) -> None:
        """Keep `value` if it is one real number, or the text of one, perhaps with a unit."""
        number = np.asarray(value)
        if number.size == 1 and number.dtype.kind in "iufSUO":
            try:
                self.numbers[name] = float(number.item())
            except (TypeError, ValueError):
                text = number.item().decode(errors="replace") if isinstance(number.item(), bytes) else number.item()
                if match := re.fullmatch(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?) ?([^\d\s/]+)(/s)?\s*", str(text)):
                    unit = f"{match[2]} per s" if match[3] else match[2]
                    self.numbers[f"{name} ({unit})"] = float(match[1])


def container_source(container: Container, options: ReadOptions, *, by_convention: bool = False) -> Source:
    """The signal of a container. With `by_convention`, a matrix is expected to be (samples, channels)."""
    notes: list[str] = []
    signals = _choose(container.arrays, options, notes)
    signal = signals[0]
    times = _time_vector(container.arrays, signal, options)
    axis = _sample_axis(signal, times, options.layout, by_convention, notes)
    if any(other.grid != signal.grid for other in signals):
        raise SettingsError(f"{listing([str(s) for s in signals])} differ in shape; give --variable only one")

    def blocks(frames: int) -> Iterator[np.ndarray]:
        for parts in zip(*(s.blocks(axis, frames) for s in signals), strict=True):
            yield parts[0] if len(parts) == 1 else np.hstack(parts)

    channels = signal.grid[1 - axis] * len(signals)
    source = Source(signal.grid[axis], channels, any(s.is_complex for s in signals), blocks, notes=notes)
    source.names = signal.columns or ([s.name for s in signals] if channels == len(signals) and signal.is_named else [])
    source.units = [unit for s in signals for unit in s.column_units or [s.unit or ""] * s.grid[1 - axis]]
    source.rate = _stated_rate(container.numbers, signal, options)
    source.frequency = next(
        iter(_nearest(container.numbers, signal, r"cent(?:er|re)_?freq(?:uency)?|fc").values()), None
    ) if source.is_complex else None  # fmt: skip
    if scales := _nearest(container.numbers, signal, r"y_?inc(?:rement)?|scale(?:_?factor)?|gain"):
        notes.append(f"the values are read as stored; {listing(list(scales))} is not applied")
    if times is not None:
        unit = names.split_unit(times.leaf)[1] or times.unit
        _apply_times(source, partial(times.blocks, 0), unit, options)
    elif str(options.time_column).isdecimal():
        _take_time_column(source, int(str(options.time_column)) - 1, options)
    if options.time_column is None and channels > 1 and source.samples:
        _judge_first_channel(source, options)
    return source


def _judge_first_channel(source: Source, options: ReadOptions) -> None:
    """Keep times or row numbers in a matrix's first column from passing as a signal."""
    head = np.concatenate(list(islice(source.blocks(8), 32)))
    column = head[:, 0].real if not head[:, 0].imag.any() else head[:, 0]
    if not is_steady(column):
        return
    last = -math.inf
    for block in source.blocks(max(1, BLOCK_VALUES // source.channels)):
        if (np.diff(block[:, 0].real.astype(float), prepend=last) < 0).any():
            return
        last = float(block[-1, 0].real)
    rate = options.rate or source.rate
    if rate is None or all(is_steady(other) for other in head.T):
        source.notes.append("channel 0 rises evenly; if it holds the times, give --time-column 1")
    elif (np.diff(column) == 1).all():
        _drop_column(source, 0)
        source.notes.append("the first column counts the rows and is left out; --time-column none keeps it")
    elif keeps_pace(column, rate):
        _take_time_column(source, 0, options)
        source.notes.append(
            "the first column rises at the sample rate and is taken as time; --time-column none keeps it"
        )
    else:
        raise FormatError(
            f"the first column only rises, like time, but not at {rate:.10g} Hz; "
            "give --time-column 1 if it is time, or --time-column none if it is a channel"
        )


def _find(arrays: list[Array], option: str, name: str) -> Array:
    wanted = name.strip().strip("/").replace(".", "/")
    for found in (
        [a for a in arrays if a.name.replace(".", "/") == wanted],
        [a for a in arrays if a.name.replace(".", "/").endswith("/" + wanted)],
    ):
        if len(found) == 1:
            return found[0]
    raise SettingsError(
        f"{option} {name!r} does not name one numeric array; use one of {listing([str(a) for a in arrays])}"
    )


def _choose(arrays: list[Array], options: ReadOptions, notes: list[str]) -> list[Array]:
    if not arrays:
        raise FormatError("the file holds no numeric array")
    if options.variable is not None:
        return [
            _find(arrays, "--variable", name)
            for name in split_names(options.variable, (n for a in arrays for n in (a.name, a.leaf)))
        ]
    others = [a for a in arrays if not a.is_time and options.time_column not in (a.name, a.leaf)] or arrays
    timed = [a for a in others if any(t.is_time and t.grid[0] in a.grid for t in arrays)]
    named = [a for a in others if a.leaf.lower() in _SIGNAL_NAMES]
    for found in (others, timed, named):
        if len(found) == 1:
            if len(others) > 1:
                notes.append(f"reading {found[0]} of {len(others)} arrays; --variable picks another")
            return found
    largest = sorted(others, key=lambda a: -math.prod(a.shape))
    raise FormatError(
        f"several arrays could be the signal: {listing([str(a) for a in largest])}; pick one with --variable"
    )


def _time_vector(arrays: list[Array], signal: Array, options: ReadOptions) -> Array | None:
    if options.time_column is not None:
        name = str(options.time_column)
        if name == "none" or name.isdecimal():
            return None
        times = _find(arrays, "--time-column", name)
        if times.grid[1] != 1 or times.grid[0] not in signal.grid:
            raise SettingsError(f"--time-column {times} does not hold one time for each sample of {signal}")
        return times
    found = [a for a in arrays if a.is_time and a is not signal and a.grid[0] in signal.grid]
    found = [a for a in found if a.group == signal.group] or [
        a for a in found if signal.name.startswith(a.group + "/") or not a.group
    ]
    if len(found) > 1:
        raise FormatError(f"{listing([str(a) for a in found])} could be the times; pick one with --time-column")
    return found[0] if found else None


def _sample_axis(signal: Array, times: Array | None, layout: str | None, by_convention: bool, notes: list[str]) -> int:
    if len(signal.grid) > 2:
        raise FormatError(f"{signal} has more than two axes; save it as a matrix of samples x channels")
    rows, columns = signal.grid
    if columns == 1 or rows == 0:
        return 0
    if layout is not None:
        axis = int(layout == "rows")
        if times is not None and times.grid[0] != signal.grid[axis]:
            raise SettingsError(f"--layout {layout} contradicts {times}; drop it, or give --time-column none")
        return axis
    if times is not None and rows != columns:
        return signal.grid.index(times.grid[0])
    if rows <= columns and not (by_convention and rows > _FEW_ROWS):
        raise FormatError(
            f"{signal} could be {rows} channels or {columns}; give --layout rows if each row is a channel, "
            "or --layout columns"
        )
    if columns > _FEW_ROWS:
        notes.append(f"{signal} is read as {columns} channels of {rows} samples; --layout rows turns it")
    return 0


def _nearest(numbers: dict[str, float], signal: Array, pattern: str) -> dict[str, float]:
    """The numbers named by `pattern`: on the signal itself, else in the closest group around it."""
    matches = {
        name: value
        for name, value in numbers.items()
        if re.fullmatch(pattern, names.split_unit(name.rpartition("/")[2])[0], re.IGNORECASE)
    }
    parts = signal.name.split("/")
    for depth in range(len(parts), -1, -1):
        group = "/".join(parts[:depth])
        if found := {name: value for name, value in matches.items() if name.rpartition("/")[0] == group}:
            return found
    return {name: value for name, value in matches.items() if re.match("meta|head|param|sett|info", name)}


def _stated_rate(numbers: dict[str, float], signal: Array, options: ReadOptions) -> float | None:
    rates = {}
    for name, value in _nearest(numbers, signal, f"{names.RATE}|{names.INTERVAL}").items():
        key, unit = names.split_unit(name.rpartition("/")[2])
        is_rate = re.fullmatch(names.RATE, key, re.IGNORECASE)
        scale = 1.0 if unit is None else names.hertz_per(unit) if is_rate else seconds_per(unit)
        if scale is not None and 0 < value < math.inf:
            single = value < 1e38 and float(np.float32(value)) == value  # and so, probably, rounded to it
            tolerance = 2.0**-24 if single else 2.0**-51
            rates[name] = value * scale if is_rate else roundest_rate(value * scale, tolerance)
    if signal.is_complex and len(rates) == 2 and math.isclose(max(rates.values()), 2 * min(rates.values())):
        faster = max(rates, key=rates.__getitem__)
        if re.fullmatch(names.INTERVAL, faster.rpartition("/")[2], re.IGNORECASE):
            del rates[faster]  # Tektronix states the interval from I to Q.
    if rates and max(rates.values()) > 1.001 * min(rates.values()):
        if options.rate is not None:
            return None
        claims = listing([f"{name} gives {rate:.10g} Hz" for name, rate in rates.items()])
        raise FormatError(f"the file states different rates ({claims}); settle it with --rate")
    return min(rates.values(), key=lambda rate: len(repr(rate)), default=None)


def _apply_times(
    source: Source, blocks: Callable[[int], Iterator[np.ndarray]], unit: str | None, options: ReadOptions
) -> None:
    scale = None if unit is None else seconds_per(unit)
    if unit is not None and scale is None and options.time_unit is None and options.rate is None:
        raise FormatError(f"the times are in {unit!r}, which is not a known unit; give --time-unit or --rate")
    axis, frames = TimeAxis("row"), max(1, BLOCK_VALUES // source.channels)
    for block in blocks(frames):
        axis.add(block[:, 0].real, axis.count + 1 + np.arange(len(block)))
    try:
        source.rate = rate_from_times(
            axis, scale, source.rate, source.notes, given=options.rate, time_unit=options.time_unit
        )
    except FormatError as error:
        if not axis.rises:
            raise
        seconds = unit_of_times(axis, scale, options.time_unit, source.notes)

        def points() -> Iterator[Points]:
            for times, values in zip(blocks(frames), source.blocks(frames), strict=True):
                yield times[:, 0].real.astype(float) * seconds, values

        source.timeline = TimedValues(points, str(error))
    source.origin = axis.origin(options.rate or source.rate)


def _take_time_column(source: Source, column: int, options: ReadOptions) -> None:
    if source.channels < 2 or not 0 <= column < source.channels:
        raise SettingsError(
            f"--time-column {column + 1} must be one of the {source.channels} columns, counted from 1, "
            "and leave another for the signal"
        )
    whole = source.blocks
    _apply_times(source, lambda frames: (block[:, column : column + 1] for block in whole(frames)), None, options)
    _drop_column(source, column)


def _drop_column(source: Source, column: int) -> None:
    whole = source.blocks
    source.blocks = lambda frames: (np.delete(block, column, axis=1) for block in whole(frames))
    source.channels -= 1
    source.names, source.units = (texts[:column] + texts[column + 1 :] for texts in (source.names, source.units))
