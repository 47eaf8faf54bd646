"""A text table as a recording: one pass to check it, and another whenever its samples are wanted."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files.formats.text.cells import read_lines
from temquant.files.formats.text.header import stated_number, stated_rate, stated_time_unit
from temquant.files.formats.text.layout import Column, Layout, find_layout
from temquant.files.formats.text.rails import clipping_note, to_rails
from temquant.files.formats.text.roles import Roles, find_roles, is_unix_time, unlike_a_signal
from temquant.files.formats.text.rows import Chunk, Rows
from temquant.files.formats.text.segments import Segments
from temquant.files.formats.text.survey import Survey
from temquant.files.formats.text.wide import FEW_LINES, matrix_source, open_long_lines
from temquant.files.options import ReadOptions
from temquant.files.source import Source, check_index, listing, regroup
from temquant.files.timebase import TimeAxis, is_ramp, rate_from_times, seconds_per, unix_unit

_LENGTH = r"record[ _]?length|samples|segmentsize|(?:number of |total )?(?:data )?points"
_TEKTRONIX_IQ = re.compile(r'"?(?:IQ_[a-z]+|Waveform Type\W+IQ)\b', re.IGNORECASE)
_PAIRS = (("i", "q"), ("re", "im"), ("real", "imag"))


def open_table(path: Path, options: ReadOptions) -> Source:
    """The channels of a text table, over the rows in which all of them have values."""
    if (source := open_long_lines(path, options)) is not None:
        return source
    layout = find_layout(path, options)
    columns, notes = layout.columns, layout.notes
    header = layout.preamble + layout.beside + _companion(path, options)
    if options.layout == "rows" or (options.layout is None and _is_wide(columns)):
        return _sideways(layout, options, stated_rate(header, layout.dialect))
    stated = stated_rate(layout.preamble, layout.dialect) or stated_rate(header, layout.dialect)
    roles = find_roles(columns, options.time_column, stated, options.rate)
    segments = Segments(layout, roles, options)
    alternates = _alternates(layout, roles, header, options)
    survey = Survey(segments, len(columns), roles.axes, 1 + alternates)
    notes += segments.rows.notes
    notes += [f"{columns[index]} is another clock or counter and is left out" for index in roles.spare]

    channels = [index for index in range(len(columns)) if survey.stop[index] and index not in roles.axes + roles.spare]
    if not channels:
        raise FormatError("the table has times but no signal; give --time-column none if they are samples")
    empty = [c for index, c in enumerate(columns) if index > channels[0] and not survey.stop[index] and c.name]
    if empty := [c for c in empty if not re.match(r"start|increment|t0|tinc", c.name, re.IGNORECASE)]:
        notes.append(f"no values in {listing([str(c) for c in empty])}; left out")
    if options.time_column is None and len(channels) > 1:
        rising = [survey.only_rises(index, columns[index].head) for index in channels[:64]]
        if rising[0] and not all(rising) and not roles.times:
            raise unlike_a_signal(columns[channels[0]])
        notes += [
            f"{columns[index]} rises evenly and is read as a channel; if it is time, give --time-column"
            for index in channels[:64]
            if is_ramp(columns[index].head)
        ]
    if options.skip_rows is None:
        _refuse_a_date_as_sample(columns[channels[0]], len(layout.preamble))
    iq = alternates or _are_pairs([columns[index] for index in channels])
    picked = options.channel is not None and not (iq or options.iq)
    if options.channel is not None and picked:
        check_index("--channel", options.channel, len(channels))
        channels = [channels[options.channel]]
    start, stop = _common_rows(survey, columns, channels, roles, notes)

    clipped = int(survey.over_range[channels].sum())
    notes += [clipping_note(clipped)] * (clipped > 0)

    def parts() -> Iterator[np.ndarray]:
        for values in _between(survey.kept or Segments(layout, roles, options), start, stop):
            part = values[:, channels]
            yield to_rails(part, survey.low[channels], survey.high[channels]) if clipped else part

    def blocks(frames: int) -> Iterator[np.ndarray]:
        if not alternates:
            return regroup(parts(), frames)
        return (pairs[: len(pairs) // 2 * 2].reshape(-1, 2) for pairs in regroup(parts(), 2 * frames) if len(pairs) > 1)

    stated = stated_rate(segments.header, layout.dialect) or stated
    if alternates and stated and any(map(_TEKTRONIX_IQ.match, header)):  # Its interval is that from I to Q.
        stated /= 2
    rate = _rate(layout, header, roles, survey, channels, stated, options)
    length = stated_number(header, layout.dialect, _LENGTH)
    if length is not None and segments.count == 1 and length not in (survey.rows, stop - start):
        notes.append(f"the header says {length:.0f} samples, the file has {stop - start}")
    source = Source(
        stop - start, len(channels), False, blocks, rate, notes=notes, iq=iq, picked=picked, clipped=clipped
    )
    if alternates:
        source.samples, source.channels = source.samples // 2, 2
        notes.append("I and Q are read from alternate rows" + "; the last I has no Q" * ((stop - start) % 2))
    if iq or options.iq:
        source.frequency = stated_number(header, layout.dialect, r"(?:iq_)?cent(?:er|re)[ _]?freq(?:uency)?")
    if roles.times and (clock := columns[roles.times[0]].clock) and clock.is_absolute and not start:
        whole, fraction = divmod(survey.axes[roles.times[0]].first, 1)
        source.start_time = clock.origin + int(whole), fraction
    return source


def _refuse_a_date_as_sample(column: Column, preamble: int) -> None:
    """Some wearables put the start time and the rate above the samples, as bare numbers."""
    head = column.head
    if len(head) > 8 and unix_unit(head[0]) and (np.abs(head[1:]) < 1e-4 * head[0]).all() and head[2:].any():
        raise FormatError(
            f"line {preamble + 1}: {head[0]:.15g} looks like a Unix time above the samples, not like one of them; "
            "give the number of such lines with --skip-rows"
        )


def _alternates(layout: Layout, roles: Roles, header: list[str], options: ReadOptions) -> bool:
    """Whether the table's one channel holds I and Q on alternate rows."""
    filled = {index for index, column in enumerate(layout.columns) if len(column.head)}
    is_marked = layout.alternates or any(map(_TEKTRONIX_IQ.match, header))
    return len(filled - {*roles.axes, *roles.spare}) == 1 and (is_marked or options.iq)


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
    rows = Rows(layout)
    chunks = list(rows)
    values, blank = np.vstack([c.values for c in chunks]), np.vstack([c.blank for c in chunks])
    used = np.flatnonzero(~blank.all(axis=0))
    span = slice(used[0], used[-1] + 1)
    if blank[:, span].any():
        row, index = np.argwhere(blank[:, span])[0]
        line = np.concatenate([c.lines for c in chunks])[row]
        raise FormatError(f"line {line}, {layout.columns[span][index]} is blank: a hole in the data; fill it")
    return matrix_source(values[:, span], stated, options, layout.notes + rows.notes)


def _are_pairs(columns: list[Column]) -> bool:
    words = [re.sub(r"[\d_ ]", "", column.name.lower()) for column in columns]
    return any(words == list(pair) * (len(words) // 2) for pair in _PAIRS)


def _common_rows(
    survey: Survey, columns: list[Column], channels: list[int], roles: Roles, notes: list[str]
) -> tuple[int, int]:
    for index in channels + [roles.times_of(channel) for channel in channels if roles.times]:
        if survey.hole[index]:
            other = ", or read another --channel" if len(channels) > 1 else ""
            raise FormatError(
                f"line {survey.hole[index]}, {columns[index]} is blank: a hole in the data; "
                f"fill it or split the file there{other}"
            )
    start, stop = int(survey.start[channels].max()), int(survey.stop[channels].min())
    timed = max((int(survey.start[roles.times_of(channel)]) for channel in channels if roles.times), default=0)
    if start < timed < stop:
        notes.append(f"the first {timed - start} rows have no time and are left out")
    if stop <= start:
        raise FormatError("no row has a value in every channel; read them one by one with --channel")
    if partial := int(survey.stop[channels].max() - survey.start[channels].min()) - (stop - start):
        notes.append(f"{partial} rows at the ends lack some channel and are left out; --channel reads one in full")
    if count := survey.not_numbers[channels].sum():
        notes.append(f"{count} cells are NaN")
    return (timed if start < timed < stop else start), stop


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
    survey: Survey,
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
            per_count = rate_from_times(axis, 1.0, None, notes, given=options.rate, time_unit=None)
            stated = stated and stated * (per_count or 1.0) * (survey.stride if per_count and per_count < 1 else 1)
    if not roles.times:
        if stated is not None and not given and len(f"{stated:.12g}".strip("0.")) > 9:
            notes.append(f"the interval {1 / stated:.10g} s in the header may be rounded; --rate sets the rate")
        return stated
    rates = {}
    for index in sorted({roles.times_of(channel) for channel in channels}):
        column, axis = layout.columns[index], survey.axes[index]
        if roles.guessed:
            _confirm_time(column, axis, notes)
        is_clock = column.clock is not None or (stated is not None and is_unix_time(column))
        if is_clock and not _clock_gives_rate(column, axis, stated or options.rate, notes):
            return stated
        unit = _time_unit(column, header, stated, options)
        rates[column.position + 1] = rate_from_times(
            axis, unit, stated, notes, given=options.rate, time_unit=None if column.clock else options.time_unit
        )
    notes[:] = dict.fromkeys(notes)
    known = [rate for rate in rates.values() if rate is not None]
    if known and max(known) > (1 + 1e-4) * min(known):
        found = listing([f"{rate:.10g} Hz in column {position}" for position, rate in rates.items() if rate])
        raise FormatError(f"the time columns give different rates ({found}); pick a channel with --channel")
    return known[0] if known else None


def _clock_gives_rate(column: Column, axis: TimeAxis, known: float | None, notes: list[str]) -> bool:
    """A logger's clock times are often those of arrival, or whole seconds, so a rate that is `known` prevails."""
    try:
        is_fine = axis.count > 1 and axis.step().tolerance < 0.01
    except FormatError as error:
        if known is not None:
            notes.append(f"in {column}, {error}; the samples are taken as evenly spaced at {known:.10g} Hz")
        return known is None
    if not is_fine and known is None:
        notes.append(f"the clock times in {column} are too coarse to give a rate, even with --time-column")
    return is_fine


def _confirm_time(column: Column, axis: TimeAxis, notes: list[str]) -> None:
    """A column that no title calls time is time only if it is even throughout."""
    try:
        axis.step()
    except FormatError as error:
        raise FormatError(
            f"{column} looks like time, but {error}; give --rate, with --time-column none "
            f"if it is a channel or --time-column {column.position + 1} if it is time"
        ) from None
    notes.append(f"{column} rises evenly and is taken as time; --time-column none keeps it")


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
