"""A text table as a recording: one pass to check it, and another whenever its samples are wanted."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files.channel_names import find_channel
from temquant.files.formats.signatures import head_of
from temquant.files.formats.text.cells import read_lines
from temquant.files.formats.text.channels import are_iq_pairs, channel_names, common_rows, find_channels
from temquant.files.formats.text.exports import SIGROK, SPICE_TEXT, Export, export_of
from temquant.files.formats.text.header import stated_number, stated_origin, stated_rate
from temquant.files.formats.text.layout import SINCE, Column, Layout, find_layout
from temquant.files.formats.text.rails import clipping_note, to_rails
from temquant.files.formats.text.rate import find_rate, time_unit_of
from temquant.files.formats.text.rows import RowReader
from temquant.files.formats.text.scan import ScannedTable
from temquant.files.formats.text.segments import Segments
from temquant.files.formats.text.wide import FEW_LINES, matrix_source, open_long_lines
from temquant.files.labels import parse_time
from temquant.files.options import ReadOptions
from temquant.files.source import BLOCK_VALUES, Points, Source, TimedValues, regroup
from temquant.files.timebase import unit_of_times

_LENGTH = r"record[ _]?length|samples|segmentsize|(?:number of |total )?(?:data )?points"
_FREQUENCY = r"(?:iq_)?cent(?:er|re)[ _]?freq(?:uency)?"


def open_table(path: Path, options: ReadOptions) -> Source:
    """The channels of a text table, over the rows in which all of them have values."""
    if (source := open_long_lines(path, options)) is not None:
        return source
    layout = find_layout(path, options)
    header = layout.preamble + layout.beside + _companion(path, options)
    if options.layout == "rows" or (options.layout is None and _is_wide(layout.columns)):
        return _sideways(layout, options, stated_rate(header, layout.dialect))
    export = SPICE_TEXT if options.format == "uneven" else export_of(head_of(path))
    return _upright(ScannedTable(layout, header, options), export)


def _upright(table: ScannedTable, export: Export | None) -> Source:
    """A table whose channels are columns."""
    options, channels = table.options, find_channels(table)
    iq = table.alternates or are_iq_pairs([table.columns[index] for index in channels])
    wanted = None if iq or options.iq else options.channel  # A pair is picked later.
    names = channel_names(table, channels)
    if wanted is not None:
        index = find_channel(wanted, names)
        channels, names = [channels[index]], [names[index]]
    rows = common_rows(table, channels)

    source = Source(len(rows), len(channels), False, partial(_blocks, table, channels, rows), notes=table.notes)
    source.iq, source.picked, source.names = iq, wanted is not None, names
    source.units = [table.columns[index].signal_unit for index in channels]
    source.clipped = int(table.statistics.over_range[channels].sum())
    if source.clipped:
        source.notes.append(clipping_note(source.clipped))
    source.start_time = _start_time(table, rows)
    _set_times(source, table, channels, rows, export)
    if iq or options.iq:
        source.frequency = stated_number(table.header, table.layout.dialect, _FREQUENCY)
    length = stated_number(table.header, table.layout.dialect, _LENGTH)
    if length is not None and table.segments == 1 and length not in (table.statistics.rows, len(rows)):
        source.notes.append(f"the header says {length:.0f} samples, the file has {len(rows)}")
    return _rows_paired(source) if table.alternates else source


def _set_times(source: Source, table: ScannedTable, channels: list[int], rows: range, export: Export | None) -> None:
    """Give `source` a rate and an origin, or else a timeline."""
    roles, options, found = table.roles, table.options, table.statistics
    axes = sorted({roles.times_of(channel) for channel in channels}) if roles.times else roles.axes
    is_binary = export is not SPICE_TEXT and not found.not_binary[channels].any()
    source.is_logic = is_binary and export is not None
    refusal = None
    if export is None or not axes:
        try:
            source.rate = find_rate(table, channels)
        except FormatError as error:
            if options.rate is not None or not roles.times or not found.axes[axes[0]].rises or table.alternates:
                raise
            refusal = str(error)
            if options.format == "text":
                refusal += " (with --format uneven, to resample them at their own times)"
        else:
            if rate := options.rate or source.rate:
                dialect = table.layout.dialect
                first = found.axes[axes[0]].origin(rate) if roles.times else stated_origin(table.header, dialect)
                source.origin = first + max(0, rows.start - int(found.start[axes].max(initial=0))) / rate
            return
    seconds = _seconds_per_stamp(table, axes[0], export)

    def points() -> Iterator[Points]:
        for block in _blocks(table, axes + channels, rows, max(1, BLOCK_VALUES // (len(axes) + len(channels)))):
            if (block[:, 1 : len(axes)] != block[:, :1]).any():
                raise FormatError("the channels each have their own times; pick one with --channel")
            yield block[:, 0] * seconds, block[:, len(axes) :]

    source.is_logic, source.timeline = is_binary, TimedValues(points, refusal)


def _seconds_per_stamp(table: ScannedTable, axis: int, export: Export | None) -> float:
    column, options, stated = table.columns[axis], table.options, table.stated_rate
    if column.clock is not None:
        return 1.0
    unit = time_unit_of(table, column)
    if unit is None and export is SIGROK and stated and column.name.lower() == "time":
        unit = 1000.0 ** -math.ceil(math.log10(stated) / 3)  # the largest of s, ms, us... that resolves a sample
    elif axis == table.roles.counter or column.name.lower() in ("sample", "samples"):
        if (rate := stated or options.rate) is None:
            raise FormatError(f"{column} counts samples, and the file does not state their rate; give --rate HZ")
        return 1 / rate
    elif unit is None and export is not None:
        unit = 1.0
    return unit_of_times(table.statistics.axes[axis], unit, options.time_unit, table.notes)


def _blocks(table: ScannedTable, channels: list[int], rows: range, frames: int) -> Iterator[np.ndarray]:
    found = table.statistics
    is_clipped = found.over_range[channels].any()

    def parts() -> Iterator[np.ndarray]:
        done = 0
        for chunk in found.kept or Segments(table.layout, table.roles, table.options):
            if done < rows.stop and done + len(chunk.lines) > rows.start:
                part = chunk.values[max(0, rows.start - done) : rows.stop - done, channels]
                yield to_rails(part, found.low[channels], found.high[channels]) if is_clipped else part
            done += len(chunk.lines)

    return regroup(parts(), frames)


def _rows_paired(source: Source) -> Source:
    """One channel with I and Q on alternate rows, as two."""

    def blocks(frames: int) -> Iterator[np.ndarray]:
        return (rows[: len(rows) // 2 * 2].reshape(-1, 2) for rows in source.blocks(2 * frames) if len(rows) > 1)

    note = "I and Q are read from alternate rows"
    if source.samples % 2:
        note += "; the last I has no Q"
    return replace(
        source, samples=source.samples // 2, channels=2, names=[], units=[], blocks=blocks, notes=[*source.notes, note]
    )


def _start_time(table: ScannedTable, rows: range) -> tuple[int, float] | None:
    """Unix time, as whole seconds and a fraction, if the first row is a sample and its stamp has a date and a zone."""
    if not table.roles.times or rows.start:
        return None
    index = table.roles.times[0]
    if since := SINCE.search("".join(table.layout.preamble[-1:])):
        return parse_time(since[1], Fraction(table.statistics.axes[index].first))
    clock = table.columns[index].clock
    if clock is None or not clock.is_absolute:
        return None
    whole, fraction = divmod(table.statistics.axes[index].first, 1)
    return clock.origin + int(whole), fraction


def _companion(path: Path, options: ReadOptions) -> list[str]:
    """Settings in a file beside the table: NAME.json, or Rohde & Schwarz's NAME.csv for NAME.Wfm.csv."""
    is_samples = path.stem.lower().endswith(".wfm")
    settings = path.with_name(path.stem[:-4] + path.suffix) if is_samples else path.with_suffix(".json")
    if settings == path or not settings.is_file():
        return []
    lines = next(read_lines(settings, options.encoding), [])[:1000]
    return [re.sub("^Resolution:", "SignalResolution:", line) for line in lines]


def _is_wide(columns: list[Column]) -> bool:
    """Whether the lines are so few and so long that they may be the channels."""
    rows = max(len(column.head) for column in columns)
    untitled = not any(column.name for column in columns)
    return untitled and ((rows == 1 and len(columns) > 2) or rows <= FEW_LINES < len(columns))


def _sideways(layout: Layout, options: ReadOptions, stated: float | None) -> Source:
    """A table whose channels are rows."""
    rows = RowReader(layout)
    chunks = list(rows)
    values, blank = np.vstack([c.values for c in chunks]), np.vstack([c.blank for c in chunks])
    used = np.flatnonzero(~blank.all(axis=0))
    span = slice(used[0], used[-1] + 1)
    if blank[:, span].any():
        row, index = np.argwhere(blank[:, span])[0]
        line = np.concatenate([c.lines for c in chunks])[row]
        raise FormatError(f"line {line}, {layout.columns[span][index]} is blank: a hole in the data; fill it")
    return matrix_source(values[:, span], stated, options, layout.notes + rows.notes)
