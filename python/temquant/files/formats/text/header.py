"""Settings that a text file states in words: its rate, its length and its unit of time."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise

from temquant.files import names
from temquant.files.formats.text.cells import Dialect
from temquant.files.timebase import roundest_rate, seconds_per

_KEY = (
    r"(?:^[\s#%/*\"']*|[,;\t|#{{(]\s*[\"']?|\s\s)(?:{})"
    r"(?:\s*[(\[](?:in )?(?P<unit>[^)\]]*)[)\]]|(?:_|(?:[ _]in)? ?(?=[kmg]?hz))(?P<suffix>[a-z]+))?"
)
_BETWEEN = r"[\s\"':=,;|]+(?:(?:ch\d|analog) ?:\s*)?"
_NUMBER = r"(?P<value>[-+]?(?:\d+(?:{0}\d+|\.)?|\.\d+)(?:e[-+]?\d+)?)(?P<rest>.*)"


def _statements(lines: list[str], dialect: Dialect, key: str) -> Iterator[tuple[Decimal, str, str]]:
    """Each 'key: number unit' as (number, unit, next cell), whatever separates them."""
    for line in lines:
        comma_separates = dialect.separator == "," and not (dialect.decimal == "," and '"' in line)
        number = _NUMBER.format(r"\." if comma_separates else "[.,]")
        match = re.search(_KEY.format(key) + _BETWEEN + number, line, re.IGNORECASE)
        if match is None:
            continue
        value, rest = match["value"], match["rest"]
        repeated = rest.startswith(f",{value}")
        grouped = re.match(r"[1-9]\d{0,2}[, ']\d{3}(?![\de])", value + rest, re.IGNORECASE)
        if grouped and not repeated:
            continue  # 48,000 could be 48 or 48000
        attached, following = [*re.split(r"[,;\t|:}]|\s\s+(?=\S+ ?[:=])", re.sub("[\"']", "", rest)), ""][:2]
        unit = re.sub(r" ?(?:/|per) ?sample$", "", attached.strip(" ()[]")) or match["unit"] or match["suffix"] or ""
        yield Decimal(value.replace(",", ".")), unit, following.strip()


def stated_rate(lines: list[str], dialect: Dialect) -> float | None:
    """The sample rate in Hz, from a rate or an interval that follows its name or stands under it."""
    lines = lines + _stacked(lines[-4:], dialect)
    for value, unit, following in _statements(lines, dialect, names.RATE):
        scale = names.hertz_per(unit) if unit else names.hertz_per(following) or 1.0
        if scale and 0 < float(value) < math.inf:
            return float(f"{float(value) * scale:.15g}")
    for value, unit, following in _statements(lines, dialect, names.INTERVAL):
        scale = seconds_per(unit) if unit else seconds_per(following) or 1.0
        if scale and 0 < float(value) < math.inf:
            return _rate_of_interval(value, scale)
    # LabChart's 'Interval= 0.001 s' and Biopac's '0.5 msec/sample' count only with their unit.
    lines = [re.sub(r"^(?=[\d.]+ \w+/sample\s*$)", "interval ", line) for line in lines]
    for value, unit, _ in _statements(lines, dialect, "interval"):
        if (scale := seconds_per(unit)) and 0 < float(value) < math.inf:
            return _rate_of_interval(value, scale)
    return None


def _rate_of_interval(interval: Decimal, unit: float) -> float:
    """0.00277778 s is 360 Hz: a rate that is much shorter to write, and rounds to the interval, was meant."""
    digits = interval.normalize().as_tuple().digits
    rounded = roundest_rate(float(interval) * unit, 0.5 / int("".join(map(str, digits[:17]))))
    is_meant = len(digits) >= 4 and float(f"{rounded:.{len(digits) - 3}e}") == rounded
    return rounded if is_meant else roundest_rate(float(interval) * unit)


def stated_number(lines: list[str], dialect: Dialect, key: str) -> float | None:
    """The first number without a unit whose name matches the pattern `key`."""
    return next((float(value) for value, unit, _ in _statements(lines, dialect, key) if not unit), None)


def stated_origin(lines: list[str], dialect: Dialect) -> float:
    """The time of the first sample in seconds: LabVIEW's X0, or the number under Rigol's Start. 0 if there is none."""
    found = stated_number(lines, dialect, r"x0|x[ _]?(?:origin|start|zero)")
    return found or stated_number(_stacked(lines[-4:], dialect), dialect, "start") or 0.0


def stated_time_unit(lines: list[str]) -> str | None:
    """The unit of the horizontal axis, as written."""
    pattern = _KEY.format(r"(?:horizontal|x|time|h)[ _]?units?") + _BETWEEN + r"(?P<word>[^\s\",;|]+)"
    matches = (re.search(pattern, line, re.IGNORECASE) for line in lines)
    return next((match["word"] for match in matches if match), None)


def is_interval(cell: str) -> bool:
    """Whether a cell is a number with a unit of time or rate, such as '0.002 sec'."""
    match = re.fullmatch(r"\s*[\d.]+(?:e[-+]?\d+)? ?(\D+)", cell, re.IGNORECASE)
    return match is not None and bool(seconds_per(match[1]) or names.hertz_per(match[1]))


def _stacked(lines: list[str], dialect: Dialect) -> list[str]:
    """Names with a number in the cell below, rewritten as 'name<tab>number'."""
    rows = [dialect.split(line) for line in lines if line.strip()]
    return [
        f'"{name.strip()}"\t{value}'
        for upper, lower in pairwise(rows)
        for name, value in zip(upper, lower, strict=False)
        if dialect.number(value) is not None or is_interval(value)
    ]
