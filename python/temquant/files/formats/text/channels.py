"""Which columns of a text table are its channels, and which rows its samples."""

import re
from collections import Counter

import numpy as np

from temquant.errors import FormatError
from temquant.files.formats.text.layout import Column
from temquant.files.formats.text.roles import unlike_a_signal
from temquant.files.formats.text.scan import ScannedTable
from temquant.files.source import listing
from temquant.files.timebase import is_ramp, unix_unit

_PAIRS = (("i", "q"), ("re", "im"), ("real", "imag"))
_SETTING = re.compile(r"start|increment|t0|tinc", re.IGNORECASE)
"""Titles of columns that hold a setting in the header, and are meant to be empty below it."""
_CHECKED = 64
"""Channels that are checked for looking like time."""


def find_channels(table: ScannedTable) -> list[int]:
    """The indices of the columns that have values, and are neither clocks nor counters."""
    columns, roles, filled = table.columns, table.roles, table.statistics.stop > 0
    table.notes += [f"{columns[index]} is another clock or counter and is left out" for index in roles.spare]
    channels = [index for index in range(len(columns)) if filled[index] and index not in roles.axes + roles.spare]
    if not channels:
        raise FormatError("the table has times but no signal; give --time-column none if they are samples")
    empty = [columns[index] for index in range(channels[0], len(columns)) if not filled[index]]
    if titles := [str(column) for column in empty if column.name and not _SETTING.match(column.name)]:
        table.notes.append(f"no values in {listing(titles)}; left out")
    if table.options.time_column is None and len(channels) > 1:
        _check_for_times(table, channels[:_CHECKED])
    if table.options.skip_rows is None:
        _refuse_a_date_as_sample(columns[channels[0]], len(table.layout.preamble))
    return channels


def channel_names(table: ScannedTable, channels: list[int]) -> list[str]:
    """The titles of the columns, with what is in brackets if that alone tells them apart. sigrok lists them above."""
    for line in table.layout.preamble:
        match = re.match(r"; Channels \(\d+/\d+\): (.*)", line)
        if match and len(listed := match[1].strip(", ").split(", ")) == len(channels):
            return listed
    columns = [table.columns[index] for index in channels]
    counts = Counter(column.title for column in columns)
    return [f"{c.name}({c.unit})" if c.name and c.unit and counts[c.title] > 1 else c.title for c in columns]


def _check_for_times(table: ScannedTable, channels: list[int]) -> None:
    """Refuse a first channel that only rises, where there is no time column; and name any that is a ramp."""
    columns = table.columns
    rising = [table.statistics.only_rises(index, columns[index].head) for index in channels]
    if rising[0] and not all(rising) and not table.roles.times:
        raise unlike_a_signal(columns[channels[0]])
    table.notes += [
        f"{columns[index]} rises evenly and is read as a channel; if it is time, give --time-column"
        for index in channels
        if is_ramp(columns[index].head)
    ]


def _refuse_a_date_as_sample(column: Column, preamble: int) -> None:
    """Some wearables put the start time and the rate above the samples, as bare numbers."""
    head = column.head
    if len(head) > 8 and unix_unit(head[0]) and (np.abs(head[1:]) < 1e-4 * head[0]).all() and head[2:].any():
        raise FormatError(
            f"line {preamble + 1}: {head[0]:.15g} looks like a Unix time above the samples, not like one of them; "
            "give the number of such lines with --skip-rows"
        )


def are_iq_pairs(columns: list[Column]) -> bool:
    """Whether their titles say I, Q, I, Q..."""
    words = [re.sub(r"[\d_ ]", "", column.name.lower()) for column in columns]
    return any(words == list(pair) * (len(words) // 2) for pair in _PAIRS)


def common_rows(table: ScannedTable, channels: list[int]) -> range:
    """The rows in which each of `channels` has a value and a time. A blank between two values is refused."""
    found, notes = table.statistics, table.notes
    times = [table.roles.times_of(channel) for channel in channels] if table.roles.times else []
    for index in channels + times:
        if found.hole[index]:
            other = ", or read another --channel" if len(channels) > 1 else ""
            raise FormatError(
                f"line {found.hole[index]}, {table.columns[index]} is blank: a hole in the data; "
                f"fill it or split the file there{other}"
            )
    start, stop = int(found.start[channels].max()), int(found.stop[channels].min())
    if stop <= start:
        raise FormatError("no row has a value in every channel; read them one by one with --channel")
    partial = int(found.stop[channels].max() - found.start[channels].min()) - (stop - start)
    if start < (timed := int(found.start[times].max(initial=0))) < stop:
        notes.append(f"the first {timed - start} rows have no time and are left out")
        start = timed
    if partial:
        notes.append(f"{partial} rows at the ends lack some channel and are left out; --channel reads one in full")
    if count := found.not_numbers[channels].sum():
        notes.append(f"{count} cells are NaN")
    return range(start, stop)
