"""Cells that hold a time of day or an elapsed time, such as '0:00.003' or '2026-01-01T12:00:00.25Z'."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

_OTHER_DATE = r"\d{1,4}[-./](?:\d{1,2}|[a-z]{3})[-./]\d{2,4}"
_CLOCK = re.compile(
    rf"\[?(?:(?:(?P<date>\d{{4}}[-/]\d\d[-/]\d\d)|{_OTHER_DATE}|\d+ days?)[T_ ,]+)?"
    r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>[0-5]\d)(?:[.,:](?P<fraction>\d+))?"
    rf" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[-+]\d\d:?\d\d)?(?: {_OTHER_DATE})?\]?",
    re.IGNORECASE,
)
_EPOCH = date(1970, 1, 1).toordinal()
#: In seconds: where minutes and seconds, a 12-hour clock and a 24-hour clock start again.
CLOCK_PERIODS = (3600, 43200, 86400)


@dataclass(frozen=True)
class WallClock:
    """Reads stamps as seconds after `origin`, which keeps their fractions exact.

    Only a date that starts with its year is counted, since 01/02/2026 could be either of two days.
    """

    origin: int
    #: The stamps have a date and a zone, so `origin` is Unix time.
    is_absolute: bool

    def seconds(self, cell: str) -> float:
        """Raises ValueError if `cell` is no stamp."""
        match = _CLOCK.fullmatch(cell.strip())
        if match is None:
            raise ValueError(cell)
        return _whole_seconds(match) - self.origin + float(f"0.{match['fraction'] or 0}")


def find_clock(cells: list[str]) -> WallClock | None:
    """The clock of a column, if all of its `cells` are stamps."""
    matches = [match for cell in cells if (match := _CLOCK.fullmatch(cell))]
    if len(matches) < max(2, len(cells)):
        return None
    try:
        wholes = list(map(_whole_seconds, matches))
    except ValueError:
        return None
    return WallClock(wholes[0], bool(matches[0]["date"] and matches[0]["zone"]))


@lru_cache(maxsize=4)
def _days(text: str) -> int:
    return date.fromisoformat(text.replace("/", "-")).toordinal() - _EPOCH


def _whole_seconds(match: re.Match[str]) -> int:
    hours, minutes, seconds = int(match["hours"] or 0), int(match["minutes"]), int(match["seconds"])
    if match["hours"] is None and not match["fraction"] and (match["date"] or match["half"]):  # 12:30 PM
        hours, minutes, seconds = minutes, seconds, 0
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].upper() == "PM")
    if (zone := match["zone"]) and zone[0] in "+-":
        minutes -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[-2:]))
    return 86400 * (_days(match["date"]) if match["date"] else 0) + 3600 * hours + 60 * minutes + seconds
