"""Which columns of a table are times, which count the rows and which are the signal."""

import re
from dataclasses import dataclass, field

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files import names
from temquant.files.formats.text.layout import Column
from temquant.files.options import TIME_UNITS
from temquant.files.source import listing
from temquant.files.timebase import is_ramp, is_steady, keeps_pace, seconds_per, unix_unit

_COUNTER = re.compile(
    r"|x|n|i|k|#|nr\.?|no\.?|num(?:ber)?|id|idx|index|row|seq(?:uence)?|points?|scan|unnamed: 0"
    r"|samples?(?:[ _]?(?:#|no\.?|nr\.?|num(?:ber)?|index|id|count|interval))?"
    r"|n_?seq|(?:packet|frame|row|record)?[ _]?(?:count(?:er)?|no\.?|num(?:ber)?|index|id)|packet|frame",
    re.IGNORECASE,
)
_ABSCISSA = re.compile(r"x(?:[ _-]?(?:axis|values?))?", re.IGNORECASE)
_TIME_WORD = re.compile(r"time|elapsed|millis|micros|epoch|clock|stamp|^ts$", re.IGNORECASE)


@dataclass
class Roles:
    """Indices into the columns of a layout. Every other column is a channel."""

    times: list[int] = field(default_factory=list)
    counter: int | None = None
    #: No title says that the first of `times` is time.
    guessed: bool = False
    #: Further clocks and counters, which are neither needed nor a signal.
    spare: list[int] = field(default_factory=list)

    @property
    def axes(self) -> list[int]:
        return self.times + ([] if self.counter is None else [self.counter])

    def times_of(self, channel: int) -> int:
        """The nearest time column to the left of a channel, else the first."""
        return max((index for index in self.times if index < channel), default=self.times[0])


def find_roles(
    columns: list[Column], time_column: str | int | None, stated: float | None, given: float | None
) -> Roles:
    """Go by the titles, and by the values where the titles are missing or could mean something else.

    `stated` is the rate in the header and `given` the user's, in Hz.
    """
    filled = [index for index, column in enumerate(columns) if len(column.head)]
    clocks = [index for index in filled if columns[index].clock is not None]
    if str(time_column) == "none":
        return Roles(spare=clocks)
    chosen = None if time_column is None else _chosen(columns, filled, str(time_column))
    roles, filled = Roles(), [index for index in filled if index not in clocks]
    if len(filled) > 1 and chosen != filled[0] and _counts_rows(columns[filled[0]], stated is not None):
        roles.counter = filled.pop(0)
    roles.times = [index for index in filled if _is_surely_time(columns[index])] if chosen is None else [chosen]
    roles.times = roles.times or [index for index in clocks if np.ptp(columns[index].head)][:1] or clocks[:1]
    if not roles.times and len(filled) > 1:
        _guess_time(columns, filled, roles, (stated, given))
    if roles.times:
        time = columns[roles.times[0]]
        twins = [
            index
            for index in filled
            if (columns[index].name, columns[index].unit) == (time.name, time.unit)
            and (time.name or np.array_equal(columns[index].head, time.head))
        ]
        if twins and twins[-1] != filled[-1]:  # Each has a channel to its right.
            roles.times = sorted({*roles.times, *twins})
    channels = [index for index in filled if index not in roles.axes]
    spare = [index for index in channels if _is_spare(columns[index], index == channels[-1])]
    roles.spare = [index for index in clocks if index not in roles.times]
    if len(spare) < len(channels):
        roles.spare += spare
    return roles


def _guess_time(columns: list[Column], filled: list[int], roles: Roles, rates: tuple[float | None, ...]) -> None:
    """Find the times when no title is plainly theirs."""
    first = columns[filled[0]]
    if _first_is_time(first, roles):
        roles.times, roles.guessed = [filled[0]], not first.name and first.unit is None
        return
    for index in filled:
        column = columns[index]
        if (_TIME_WORD.search(column.name) and is_steady(column.head)) or is_unix_time(column):
            roles.times = [index]
            return
        if any(keeps_pace(column.head, rate) for rate in rates) and (column is first or not _by_one(column.head)):
            roles.times, roles.guessed = [index], True
            return
    if is_ramp(first.head):
        raise unlike_a_signal(first)


def unlike_a_signal(column: Column) -> FormatError:
    """The refusal of a first column that only rises."""
    return FormatError(
        f"{column} only rises, but no title says that it is time; "
        f"give --time-column {column.position + 1} if it is, or --time-column none if it is a channel"
    )


def is_unix_time(column: Column) -> bool:
    """Whether a column's first values are dates, in some unit, that advance by less than a day."""
    head = column.head
    if len(head) < 8 or not np.isfinite(head).all() or (unit := unix_unit(head[0])) is None:
        return False
    return bool(np.diff(head).min() >= 0 and 0 < (head[-1] - head[0]) * TIME_UNITS[unit] < 86400)


def _is_spare(column: Column, is_last: bool) -> bool:
    if _TIME_WORD.search(column.name) or is_unix_time(column):
        return is_steady(column.head) or is_unix_time(column)
    return len(column.head) >= 8 and bool(column.name or not is_last) and _counts_rows(column, rate_is_stated=False)


def _by_one(values: np.ndarray) -> bool:
    is_whole = len(values) > 1 and np.isfinite(values).all() and (values == np.rint(values)).all()
    return bool(is_whole and np.median(np.diff(values)) == 1)


def _chosen(columns: list[Column], filled: list[int], wanted: str) -> int:
    name = names.split_unit(wanted)[0].lower()
    for index in filled:
        column = columns[index]
        if wanted == str(column.position + 1) or (not wanted.isdecimal() and name == column.name.lower()):
            return index
    raise SettingsError(
        f"--time-column {wanted!r} is not among the columns of numbers: "
        f"{listing([str(columns[index]) for index in filled])}; give a title, a number or 'none'"
    )


def _rises(values: np.ndarray) -> bool:
    """Whether values could be times, allowing for a few restarts and for stamps that repeat."""
    steps = np.diff(values[np.isfinite(values)])
    up, down, level = (steps > 0).sum(), (steps < 0).sum(), (steps == 0).sum()
    if up <= 3 * down or (level and up <= 3):
        return False
    return bool(up > 20 * down or steps.min() < -2 * steps.max())


def _counts_rows(column: Column, rate_is_stated: bool) -> bool:
    if (column.unit or "").lower() == "sequence":
        return True
    if column.unit is not None and seconds_per(column.unit):
        return False
    named = _COUNTER.fullmatch(column.name) or _ABSCISSA.fullmatch(column.name)
    if column.name.lower() == "x_value":  # LabVIEW's are seconds
        return False
    return bool(
        _by_one(column.head) and _rises(column.head) and (named or (rate_is_stated and names.is_time(column.name)))
    )


def _is_surely_time(column: Column) -> bool:
    if column.name.lower() == "x_value":
        return True
    # 'T' and 'T1' are as often temperatures, and 'tempo' is not always Italian.
    has_unit = column.unit is not None and seconds_per(column.unit) is not None
    if (column.unit or "").lower() in ("second", "seconds") and _rises(column.head):
        return True
    return names.is_time(column.name) and (has_unit or column.name.lower().startswith(("time", "zeit")))


def _first_is_time(column: Column, roles: Roles) -> bool:
    unit = column.unit or ""
    if seconds_per(unit) and (len(unit) > 1 or column.name != unit):
        return True
    hinted = names.is_time(column.name) or _ABSCISSA.fullmatch(column.name) or seconds_per(unit)
    if hinted or (not column.name and roles.counter is None):
        return _rises(column.head) or is_ramp(-column.head)
    return not column.name and is_ramp(column.head)
