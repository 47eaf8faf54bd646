"""A text table as a recording: one pass to check it, and another whenever its samples are wanted."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files.arrays import Container, container_source, in_memory
from temquant.files.formats.text.cells import read_lines
from temquant.files.formats.text.header import stated_number, stated_rate, stated_time_unit
from temquant.files.formats.text.layout import Column, Layout, find_layout
from temquant.files.formats.text.roles import Roles, find_roles
from temquant.files.formats.text.rows import Chunk, Rows
from temquant.files.formats.text.segments import Segments
from temquant.files.options import ReadOptions
from temquant.files.source import Source, check_index, listing, regroup
from temquant.files.timebase import TimeAxis, is_ramp, rate_from_times, seconds_per

_KEPT_VALUES = 1 << 22  # Up to this size a table is parsed once and kept.
_LENGTH = r"record[ _]?length|samples|segmentsize|(?:number of |total )?(?:data )?points"
_PAIRS = (("i", "q"), ("re", "im"), ("real", "imag"))


class _Survey:
    """Where each column has values, from one pass over the rows."""

    def __init__(self, chunks: Iterable[Chunk], columns: int, axes: list[int]) -> None:
        self.rows = 0
        self.start, self.stop = np.full(columns, -1), np.zeros(columns, int)
        self.not_finite = np.zeros(columns, int)
        #: The first blank line between two values of each column, or 0.
        self.hole = np.zeros(columns, int)
        self.axes = {index: TimeAxis("line") for index in axes}
        self.kept: list[Chunk] | None = []
        self._first_blank = np.zeros(columns, int)
        for chunk in chunks:
            self._add(chunk)

    def _add(self, chunk: Chunk) -> None:
        filled = ~chunk.blank
        seen = filled.any(axis=0)
        started = np.logical_or.accumulate(filled) | (self.start >= 0)
        gaps = started & chunk.blank
        new = gaps.any(axis=0) & (self._first_blank == 0)
        self._first_blank[new] = chunk.lines[gaps.argmax(axis=0)[new]]
        last = len(filled) - 1 - filled[::-1].argmax(axis=0)
        resumed = seen & (self._first_blank < chunk.lines[last])
        self.hole[resumed] = self._first_blank[resumed]
        self.start = np.where(seen & (self.start < 0), self.rows + filled.argmax(axis=0), self.start)
        self.stop = np.where(seen, self.rows + last + 1, self.stop)
        self.not_finite += (filled & ~np.isfinite(chunk.values)).sum(axis=0)
        for index, axis in self.axes.items():
            axis.add(chunk.values[filled[:, index], index], chunk.lines[filled[:, index]])
        self.rows += len(filled)
        if self.kept is not None and self.rows * len(seen) <= _KEPT_VALUES:
            self.kept.append(chunk)
        else:
            self.kept = None


def open_table(path: Path, options: ReadOptions) -> Source:
    """The channels of a text table, over the rows in which all of them have values."""
    layout = find_layout(path, options)
    columns, notes = layout.columns, layout.notes
    header = layout.preamble + layout.beside + _companion(path, options)
    if options.layout == "rows" or (options.layout is None and _is_wide(columns)):
        return _sideways(layout, options, stated_rate(header, layout.dialect))
    stated = stated_rate(layout.preamble, layout.dialect) or stated_rate(header, layout.dialect)
    roles = find_roles(columns, options.time_column, stated is not None)
    segments = Segments(layout, roles, options)
    survey = _Survey(segments, len(columns), roles.axes)
    notes += segments.rows.notes
    if segments.count > 1 and options.segment is None:
        notes.append(f"{segments.count} segments are joined end to end; --segment picks one")

    channels = [index for index in range(len(columns)) if survey.stop[index] and index not in roles.axes]
    if not channels:
        raise FormatError("the table has times but no signal; give --time-column none if they are samples")
    empty = [c for index, c in enumerate(columns) if index > channels[0] and not survey.stop[index] and c.name]
    if empty := [c for c in empty if not re.match(r"start|increment|t0|tinc", c.name, re.IGNORECASE)]:
        notes.append(f"no values in {listing([str(c) for c in empty])}; left out")
    if options.time_column is None and len(channels) > 1:
        notes += [
            f"{columns[index]} rises evenly and is read as a channel; if it is time, give --time-column"
            for index in channels[:64]
            if is_ramp(columns[index].head)
        ]
    iq = _are_pairs([columns[index] for index in channels])
    picked = options.channel is not None and not (iq or options.iq)
    if options.channel is not None and picked:
        check_index("--channel", options.channel, len(channels))
        channels = [channels[options.channel]]
    start, stop = _common_rows(survey, columns, channels, roles, notes)

    def blocks(frames: int) -> Iterator[np.ndarray]:
        chunks = survey.kept or Segments(layout, roles, options)
        return regroup((values[:, channels] for values in _between(chunks, start, stop)), frames)

    stated = stated_rate(segments.header, layout.dialect) or stated
    rate = _rate(layout, header, roles, survey, channels, stated, options)
    length = stated_number(header, layout.dialect, _LENGTH)
    if length is not None and segments.count == 1 and length not in (survey.rows, stop - start):
        notes.append(f"the header says {length:.0f} samples, the file has {stop - start}")
    return Source(stop - start, len(channels), False, blocks, rate, notes=notes, iq=iq, picked=picked)


def _companion(path: Path, options: ReadOptions) -> list[str]:
    """The settings that Rohde & Schwarz keep in NAME.csv, beside the samples in NAME.Wfm.csv."""
    settings = path.with_name(path.stem[:-4] + path.suffix) if path.stem.lower().endswith(".wfm") else None
    if settings is None or not settings.is_file():
        return []
    lines = next(read_lines(settings, options.encoding), [])[:1000]
    return [re.sub("^Resolution:", "SignalResolution:", line) for line in lines]


def _is_wide(columns: list[Column]) -> bool:
    """Whether the lines are so few and so long that they may be the channels."""
    rows = max(len(column.head) for column in columns)
    untitled = not any(column.name for column in columns)
    return untitled and ((rows == 1 and len(columns) > 2) or rows <= 64 < len(columns))


def _sideways(layout: Layout, options: ReadOptions, stated: float | None) -> Source:
    rows = Rows(layout)
    chunks = list(rows)
    values, blank = np.vstack([c.values for c in chunks]), np.vstack([c.blank for c in chunks])
    used = np.flatnonzero(~blank.all(axis=0))
    span = slice(used[0], used[-1] + 1)
    if blank[:, span].any():
        row, index = np.argwhere(blank[:, span])[0]
        line = np.concatenate([c.lines for c in chunks])[row]
        raise FormatError(f"line {line}, {layout.columns[span][index]} is blank: a hole in the data; fill it")
    container = Container([in_memory("the table", values[:, span])], {"rate": stated} if stated else {})
    source = container_source(container, options)
    source.notes += layout.notes + rows.notes
    return source


def _are_pairs(columns: list[Column]) -> bool:
    words = [re.sub(r"[\d_ ]", "", column.name.lower()) for column in columns]
    return any(words == list(pair) * (len(words) // 2) for pair in _PAIRS)


def _common_rows(
    survey: _Survey, columns: list[Column], channels: list[int], roles: Roles, notes: list[str]
) -> tuple[int, int]:
    for index in channels + [roles.times_of(channel) for channel in channels if roles.times]:
        if survey.hole[index]:
            other = ", or read another --channel" if len(channels) > 1 else ""
            raise FormatError(
                f"line {survey.hole[index]}, {columns[index]} is blank: a hole in the data; "
                f"fill it or split the file there{other}"
            )
    start, stop = int(survey.start[channels].max()), int(survey.stop[channels].min())
    if stop <= start:
        raise FormatError("no row has a value in every channel; read them one by one with --channel")
    if partial := int(survey.stop[channels].max() - survey.start[channels].min()) - (stop - start):
        notes.append(f"{partial} rows at the ends lack some channel and are left out; --channel reads one in full")
    if count := survey.not_finite[channels].sum():
        notes.append(f"{count} cells are NaN or infinite")
    return start, stop


def _between(chunks: Iterable[Chunk], start: int, stop: int) -> Iterator[np.ndarray]:
    """The values of rows `start` to `stop`."""
    done = 0
    for chunk in chunks:
        if done < stop and done + len(chunk.lines) > start:
            yield chunk.values[max(0, start - done) : stop - done]
        done += len(chunk.lines)


def _rate(
    layout: Layout,
    header: list[str],
    roles: Roles,
    survey: _Survey,
    channels: list[int],
    stated: float | None,
    options: ReadOptions,
) -> float | None:
    notes, given = layout.notes, options.rate is not None
    if roles.counter is not None:
        counter = layout.columns[roles.counter]
        if not counter.name or stated is None:
            notes.append(f"{counter} counts the rows and is left out; --time-column changes that")
        if not roles.times:
            axis = survey.axes[roles.counter]
            per_count = rate_from_times(axis, 1.0, None, notes, rate_given=given, time_unit=None)
            stated = stated and stated * (per_count or 1.0)
    if not roles.times:
        if stated is not None and not given and len(f"{stated:.12g}".strip("0.")) > 9:
            notes.append(f"the interval {1 / stated:.10g} s in the header may be rounded; --rate sets the rate")
        return stated
    rates = {}
    for index in sorted({roles.times_of(channel) for channel in channels}):
        column, axis = layout.columns[index], survey.axes[index]
        if roles.guessed:
            _confirm_time(column, axis, notes)
        unit = _time_unit(column, header, stated, options)
        rates[column.position + 1] = rate_from_times(
            axis, unit, stated, notes, rate_given=given, time_unit=options.time_unit
        )
    notes[:] = dict.fromkeys(notes)
    known = [rate for rate in rates.values() if rate is not None]
    if known and max(known) > (1 + 1e-4) * min(known):
        found = listing([f"{rate:.10g} Hz in column {position}" for position, rate in rates.items() if rate])
        raise FormatError(f"the time columns give different rates ({found}); pick a channel with --channel")
    return known[0] if known else None


def _confirm_time(column: Column, axis: TimeAxis, notes: list[str]) -> None:
    """A column without a title is time only if it is even throughout."""
    try:
        axis.step()
    except FormatError as error:
        raise FormatError(
            f"{column} has no title and looks like time, but {error}; give --rate, with --time-column none "
            f"if it is a channel or --time-column {column.position + 1} if it is time"
        ) from None
    notes.append(f"{column} has no title, rises evenly and is taken as time; --time-column none keeps it")


def _time_unit(column: Column, header: list[str], stated: float | None, options: ReadOptions) -> float | None:
    """Seconds per unit of a time column; None if the file does not say, or a stated rate will."""
    if column.name.lower() == "x_value" and column.unit is None:
        return 1.0
    word = column.unit or stated_time_unit(header)
    if word is None:
        return None
    unit = seconds_per(word)
    if unit is None and options.time_unit is None and options.rate is None:
        raise FormatError(
            f"{column} is in {word!r}, which is not a known unit of time; "
            "give --time-unit or --rate, or --encoding if the unit is garbled"
        )
    # Some oscilloscopes state the unit of their display and write seconds.
    return None if column.unit is None and stated is not None and unit != 1.0 else unit
