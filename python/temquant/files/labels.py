"""What a recording says of its channels and its start, in the forms that files keep it in."""

import json
import re
from datetime import datetime, timedelta, timezone
from fractions import Fraction
from typing import Any, NamedTuple

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_COMMENT = "temquant:"


class Labels(NamedTuple):
    """Each list has an entry for each channel, with '' for none. `start_time` is Unix seconds and a fraction."""

    names: list[str]
    units: list[str]
    start_time: tuple[int, float] | None = None

    @classmethod
    def read(cls, stored: Any, channels: int) -> "Labels":
        """From a dict out of a file. What does not fit is left out."""

        def texts(key: str) -> list[str]:
            found = stored.get(key) if isinstance(stored, dict) else None
            fits = isinstance(found, list) and len(found) == channels and all(type(text) is str for text in found)
            return list(found or ()) if fits else [""] * channels

        start = stored.get("start_time") if isinstance(stored, dict) else None
        return cls(texts("names"), texts("units"), parse_time(start) if isinstance(start, str) else None)

    @classmethod
    def from_comment(cls, comment: str, channels: int) -> "Labels":
        try:
            return cls.read(json.loads(comment[len(_COMMENT) :]) if comment.startswith(_COMMENT) else None, channels)
        except (ValueError, RecursionError):
            return cls.read(None, channels)

    @property
    def comment(self) -> str:
        """For an audio file; empty if there is nothing to say."""
        known: dict[str, Any] = {key: texts for key, texts in zip(self._fields, self[:2], strict=False) if any(texts)}
        known |= {"start_time": iso_time(self.start_time)} if self.start_time else {}
        return _COMMENT + json.dumps(known) if known else ""

    def parts(self) -> "Labels":
        """For I and Q as two channels each."""
        names = [name and f"{name}.{part}" for name in self.names for part in "IQ"]
        return self._replace(names=names, units=[unit for unit in self.units for _ in "IQ"])


def iso_time(time: tuple[int, float]) -> str:
    carry, picoseconds = divmod(round(time[1] * 1e12), 10**12)
    moment = _EPOCH + timedelta(seconds=int(time[0]) + carry)
    return f"{moment:%Y-%m-%dT%H:%M:%S}.{f'{picoseconds:012d}'.rstrip('0').ljust(6, '0')}Z"


def exact_time(stamp: str) -> Fraction | None:
    """An ISO 8601 time in Unix seconds. datetime stops at microseconds, so the fraction is kept apart."""
    match = re.fullmatch(r"(.{19})(\.\d+)?(?:Z|([+-]\d\d:\d\d))?", stamp)
    if match is None:
        return None
    try:
        moment = datetime.fromisoformat(match[1] + (match[3] or "+00:00"))
    except ValueError:
        return None
    return int(moment.timestamp()) + Fraction(match[2] or 0)


def parse_time(stamp: str, later: Fraction | int = 0) -> tuple[int, float] | None:
    """As `start_time`, so many seconds `later`. A time without a zone counts as UTC."""
    time = exact_time(stamp)
    return None if time is None else ((time + later) // 1, float((time + later) % 1))
