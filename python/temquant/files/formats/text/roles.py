"""Which columns of a table are times, which count the rows and which are the signal."""

import re
from dataclasses import dataclass, field

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files import names
from temquant.files.formats.text.layout import Column
from temquant.files.source import listing
from temquant.files.timebase import is_ramp, seconds_per

_COUNTER = re.compile(
    r"|x|n|i|k|#|nr\.?|no\.?|num(?:ber)?|id|idx|index|row|seq(?:uence)?|points?|scan|unnamed: 0"
    r"|samples?(?:[ _]?(?:#|no\.?|nr\.?|num(?:ber)?|index))?",
    re.IGNORECASE,
)
_ABSCISSA = re.compile(r"x(?:[ _-]?(?:axis|values?))?", re.IGNORECASE)


@dataclass
class Roles:
    """Indices into the columns of a layout. Every other column is a channel."""

    times: list[int] = field(default_factory=list)
    counter: int | None = None
    #: No title says that the first of `times` is time.
    guessed: bool = False

    @property
    def axes(self) -> list[int]:
        return self.times + ([] if self.counter is None else [self.counter])

    def times_of(self, channel: int) -> int:
        """The nearest time column to the left of a channel, else the first."""
        return max((index for index in self.times if index < channel), default=self.times[0])


def find_roles(columns: list[Column], time_column: str | int | None, rate_is_stated: bool) -> Roles:
    """Go by the titles, and by the values where the titles are missing or could mean something else."""
    roles = Roles()
    filled = [index for index, column in enumerate(columns) if len(column.head)]
    if str(time_column) == "none":
        return roles
    chosen = None if time_column is None else _chosen(columns, filled, str(time_column))
    if len(filled) > 1 and chosen != filled[0] and _counts_rows(columns[filled[0]], rate_is_stated):
        roles.counter = filled.pop(0)
    first = columns[filled[0]]
    if chosen is not None:
        roles.times = [chosen]
    else:
        roles.times = [index for index in filled if _is_surely_time(columns[index])]
        if filled[0] not in roles.times and len(filled) > 1 and _first_is_time(first, roles):
            roles.times.insert(0, filled[0])
            roles.guessed = not first.name and first.unit is None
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
    return roles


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
    steps = np.diff(column.head)
    by_one = len(steps) > 0 and np.median(steps) == 1 and (column.head == np.rint(column.head)).all()
    if column.name.lower() == "x_value":  # LabVIEW's are seconds
        return False
    return bool(by_one and _rises(column.head) and (named or (rate_is_stated and names.is_time(column.name))))


def _is_surely_time(column: Column) -> bool:
    if column.name.lower() == "x_value":
        return True
    # 'T' and 'T1' are as often temperatures, and 'tempo' is not always Italian.
    has_unit = column.unit is not None and seconds_per(column.unit) is not None
    if (column.unit or "").lower() in ("second", "seconds") and _rises(column.head):
        return True
    return names.is_time(column.name) and (has_unit or column.name.lower().startswith(("time", "zeit")))


def _first_is_time(column: Column, roles: Roles) -> bool:
    if roles.times:
        return False
    unit = column.unit or ""
    if seconds_per(unit) and (len(unit) > 1 or column.name != unit):
        return True
    hinted = names.is_time(column.name) or _ABSCISSA.fullmatch(column.name) or seconds_per(unit)
    if hinted or (not column.name and roles.counter is None):
        return _rises(column.head)
    if is_ramp(column.head):
        raise FormatError(
            f"{column} rises evenly, but its title does not say that it is time; "
            f"give --time-column {column.position + 1} if it is, or --time-column none if it is a channel"
        )
    return False
