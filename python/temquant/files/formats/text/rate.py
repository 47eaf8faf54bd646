"""The sample rate of a text table: from its time columns, else from its header and its row counter."""

from temquant.errors import FormatError
from temquant.files.formats.text.header import stated_time_unit
from temquant.files.formats.text.layout import Column
from temquant.files.formats.text.roles import is_unix_time
from temquant.files.formats.text.scan import ScannedTable
from temquant.files.source import listing
from temquant.files.timebase import TimeAxis, rate_from_times, seconds_per


def find_rate(table: ScannedTable, channels: list[int]) -> float | None:
    """In Hz, or None if the file does not tell."""
    roles = table.roles
    if roles.counter is not None:
        counter = table.columns[roles.counter]
        if not counter.name or table.stated_rate is None:
            table.notes.append(f"{counter} counts the rows and is left out; --time-column changes that")
    if roles.times:
        return _rate_of_times(table, sorted({roles.times_of(channel) for channel in channels}))
    return _rate_of_header(table)


def _rate_of_header(table: ScannedTable) -> float | None:
    """A counter that skips shows that the rows are fewer than the samples that the header speaks of."""
    rate, given = table.stated_rate, table.options.rate
    if table.roles.counter is not None:
        axis = table.statistics.axes[table.roles.counter]
        per_count = rate_from_times(axis, 1.0, None, table.notes, given=given, time_unit=None)
        if rate and per_count:
            rate *= per_count * table.statistics.stride if per_count < 1 else per_count
    if rate is not None and given is None and len(f"{rate:.12g}".strip("0.")) > 9:
        table.notes.append(f"the interval {1 / rate:.10g} s in the header may be rounded; --rate sets the rate")
    return rate


def _rate_of_times(table: ScannedTable, times: list[int]) -> float | None:
    """The columns `times` must agree."""
    notes, options, stated = table.notes, table.options, table.stated_rate
    rates = {}
    for index in times:
        column, axis = table.columns[index], table.statistics.axes[index]
        if table.roles.guessed:
            _confirm_time(column, axis, notes)
        is_clock = column.clock is not None or (stated is not None and is_unix_time(column))
        if is_clock and not _clock_gives_rate(column, axis, stated or options.rate, notes):
            return stated
        unit, given_unit = time_unit_of(table, column), None if column.clock else options.time_unit
        rates[column.position + 1] = rate_from_times(
            axis, unit, stated, notes, given=options.rate, time_unit=given_unit
        )
    notes[:] = dict.fromkeys(notes)  # Like columns give like notes.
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


def time_unit_of(table: ScannedTable, column: Column) -> float | None:
    """Seconds per unit of a time column; None if the file does not say, or a stated rate will."""
    if column.name.lower() == "x_value" and column.unit is None:
        return 1.0
    word = column.unit or stated_time_unit(table.header)
    if word is None:
        return None
    unit = seconds_per(word)
    if unit is None and table.options.time_unit is None and table.options.rate is None:
        raise FormatError(
            f"{column} is in {word!r}, which is not a known unit of time; "
            "give --time-unit or --rate, or --encoding if the unit is garbled"
        )
    # Some oscilloscopes state the unit of their display and write seconds.
    return None if column.unit is None and table.stated_rate is not None and unit != 1.0 else unit
