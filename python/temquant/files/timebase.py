"""From time stamps, or a stated interval, to a sample rate."""

import math
import re
from dataclasses import dataclass

import numpy as np

from temquant.errors import FormatError
from temquant.files.options import TIME_UNITS

_JITTER = 0.01  # of a step: allowed between neighbours, beyond what rounding explains
_DRIFT = 0.1  # of a step: allowed from the straight line through the ends
_EDGE = 64
_KEPT = 4096
_EPS = float(np.finfo(float).eps)

# A legacy code page leaves its micro sign as an undecoded byte: B5 in Windows and Mac, E6 in DOS.
MICRO = "u\u00b5\u03bc\udcb5\udce6"
_UNIT_NAMES = {
    "": 1.0, "m": 1e-3, "milli": 1e-3, "micro": 1e-6, "n": 1e-9, "nano": 1e-9, "p": 1e-12, "pico": 1e-12,
    **dict.fromkeys(MICRO, 1e-6),
}  # fmt: skip


def seconds_per(unit: str) -> float | None:
    """The length of a unit of time such as 'ms' or 'Seconds'; None for any other word."""
    unit = unit.strip().lower()
    if match := re.fullmatch(r"(.*?)(?:seconds?|sekunden?|secs?|s)", unit):
        return 60.0 if match[1] in ("minute", "min") else _UNIT_NAMES.get(match[1])
    return {"min": 60.0, "minute": 60.0, "h": 3600.0}.get(unit)


def _shortest(value: float, tolerance: float) -> tuple[int, float]:
    for digits in range(1, 17):
        rounded = float(f"{value:.{digits - 1}e}")
        if abs(rounded - value) <= tolerance * value:
            return digits, rounded
    return 17, value


def roundest_rate(step: float, tolerance: float = 2 * _EPS) -> float:
    """The rate in Hz that is shortest to write, as a rate or as an interval, within a relative tolerance."""
    rate_digits, rate = _shortest(1 / step, tolerance)
    step_digits, step = _shortest(step, tolerance)
    # Clocks are set in Hz more often than in seconds: 1024 Hz is rounder than 0.000977 s.
    if rate_digits <= step_digits + 1:
        return rate
    digits, rate = _shortest(1 / step, 2 * _EPS)  # 1 / 8e-9 is not quite 1.25e8 in binary
    return rate if digits <= 12 else 1 / step


def is_ramp(values: np.ndarray) -> bool:
    """Whether there are enough `values` to tell, and they rise in equal steps."""
    if len(values) < 8 or np.iscomplexobj(values) or not np.isfinite(values).all():
        return False
    steps = np.diff(values.astype(float))
    return bool(steps.min() > 0 and steps.max() < 1.1 * steps.min())


def is_steady(values: np.ndarray) -> bool:
    """Like `is_ramp`, but allowing for stamps that are rounded or jitter: they never fall, and keep to a line."""
    if len(values) < 8 or np.iscomplexobj(values) or not np.isfinite(values).all():
        return False
    values = values.astype(float) - float(values[0])
    off = np.abs(values - np.linspace(0, values[-1], len(values))).max()
    return bool(np.diff(values).min() >= 0 and off < 0.05 * values[-1])


def unit_at_rate(step: float, rate: float, tolerance: float = 0.01) -> float | None:
    """The unit of time, in seconds, in which `step` is the interval of `rate`; None if there is none."""
    return next((unit for unit in TIME_UNITS.values() if abs(step * unit * rate - 1) < tolerance), None)


def keeps_pace(values: np.ndarray, rate: float | None) -> bool:
    """Whether `values` could be the times of samples at `rate`, in some unit."""
    if rate is None or not is_steady(values):
        return False
    return unit_at_rate((float(values[-1]) - float(values[0])) / (len(values) - 1), rate, 0.02) is not None


def unit_changes(times: np.ndarray) -> np.ndarray:
    """For each of `times`, whether it is the next step in a unit 1000 times larger or smaller: 984, 992, 1.000."""
    changes = np.zeros(len(times), bool)
    with np.errstate(all="ignore"):
        step = times[1:-1] - times[:-2]
        for factor in (1e3, 1e-3):
            due = times[1:-1] + step
            changes[2:] |= (np.abs(factor * times[2:] - due) < 0.3 * step) & (np.abs(due) > 1.5 * step)
    return changes


@dataclass(frozen=True)
class Step:
    """The spacing of even time stamps in their own unit, and its relative uncertainty."""

    size: float
    tolerance: float
    #: The stamps are so coarse that neighbours repeat.
    coarse: bool


class TimeAxis:
    """Takes time stamps in blocks and keeps what it needs to judge them, in bounded memory."""

    def __init__(self, place: str) -> None:
        self.place = place  # what a position is called in a message: "line" or "row"
        self.count = 0
        self._head = self._tail = self._kept = np.empty(0)
        self._stride = 1
        self._least = (math.inf, 0)
        self._most = (-math.inf, 0)
        self._invalid: int | None = None
        self._unit_change: int | None = None

    def add(self, times: np.ndarray, positions: np.ndarray) -> None:
        """The next stamps, and the line or row of each."""
        times = np.asarray(times, float)
        if self._invalid is None and not np.isfinite(times).all():
            self._invalid = int(positions[np.argmin(np.isfinite(times))])
        if self._invalid is None and len(steps := np.diff(np.concatenate([self._tail[-1:], times]))):
            where = positions[-len(steps) :]
            self._least = min(self._least, (float(steps.min()), int(where[steps.argmin()])))
            self._most = max(self._most, (float(steps.max()), int(where[steps.argmax()])))
            changes = unit_changes(np.concatenate([self._tail[-2:], times]))[-len(times) :]
            if self._unit_change is None and changes.any():
                self._unit_change = int(positions[changes][0])
        self._head = np.concatenate([self._head, times[: _EDGE - len(self._head)]])
        self._tail = np.concatenate([self._tail, times[-_EDGE:]])[-_EDGE:]
        self._kept = np.concatenate([self._kept, times[-self.count % self._stride :: self._stride]])
        while len(self._kept) > _KEPT:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self.count += len(times)

    @property
    def first(self) -> float:
        return float(self._head[0])

    @property
    def last(self) -> float:
        return float(self._tail[-1])

    @property
    def rises(self) -> bool:
        """Whether the stamps could be true times, even or not: finite, never falling and in one unit."""
        is_sound = self._invalid is None and self._unit_change is None
        return is_sound and self.count > 1 and self._least[0] >= 0 and self.last > self.first

    def origin(self, rate: float | None) -> float:
        """The first stamp in seconds, in whichever unit makes the stamps samples at `rate`."""
        if rate is None or not self.rises:
            return 0.0
        step = (self.last - self.first) / (self.count - 1)
        return self.first * (unit_at_rate(step, rate) or 1 / (step * rate))

    def step(self) -> Step:
        """The spacing of two or more stamps. Raises FormatError, naming the place, if it is not even."""
        if self._invalid is not None:
            raise FormatError(f"the time at {self.place} {self._invalid} is missing or not finite")
        first, last = float(self._head[0]), float(self._tail[-1])
        size = (last - first) / (self.count - 1)
        noise = 2 * _EPS * max(abs(first), abs(last))
        if self._unit_change is not None:
            raise FormatError(
                f"the unit of time seems to change at {self.place} {self._unit_change}, "
                "where the times jump by a factor of 1000"
            )
        if size < 0 and self._most[0] <= 0:
            raise FormatError(f"time falls from {first:.6g} to {last:.6g}, so the rows may be in reverse order")
        if self._least[0] < 0 or size <= 0:
            raise FormatError(f"time does not increase at {self.place} {self._least[1]}")
        quantum = _rounding(self._head if abs(first) > abs(last) else self._tail) + 2 * noise
        coarse = self._least[0] == 0 and quantum > 1.5 * size
        # Stamps rounded to about one step look just like a missing row, so they get no allowance.
        allowance = quantum if coarse or quantum < 0.6 * size else 0.0
        worst, where = max(self._least, self._most, key=lambda step: abs(step[0] - size))
        if abs(worst - size) > allowance + _JITTER * size:
            usual = np.median(np.diff(self._head))
            # One wrong stamp spoils two steps, and it ends the earlier of them.
            odd = [step for step in (self._least, self._most) if abs(step[0] - usual) > allowance + _JITTER * size]
            worst, where = min(odd or [(worst, where)], key=lambda step: step[1])
            raise FormatError(
                f"the time steps are uneven: {worst:.6g} at {self.place} {where}, against a usual {usual:.6g}"
            )
        off = float(np.abs(self._kept - first - size * self._stride * np.arange(len(self._kept))).max())
        if off > allowance + _DRIFT * size:
            raise FormatError(f"the time steps are uneven: they drift by {off / size:.2g} samples in all")
        return Step(size, (2 * off + noise) / (last - first), coarse)


def _rounding(times: np.ndarray) -> float:
    """The last decimal place that `times` use, plus the spacing of float32 if they passed through it."""
    largest = float(np.abs(times).max())
    top = math.floor(math.log10(largest))
    quantum = 0.0
    for exponent in range(top, top - 14, -1):
        scaled = times / 10.0**exponent
        if np.abs(scaled - np.rint(scaled)).max() <= 4 * _EPS * np.abs(scaled).max():
            quantum = 10.0**exponent
            break
    if largest < 1e38:
        spacing = float(np.spacing(np.float32(largest)))
        if spacing > quantum and np.abs(times.astype(np.float32) - times).max() <= quantum / 2:
            return quantum + spacing
    return quantum


def unix_unit(first: float, step: float = 0.0) -> str | None:
    """The unit in which `first` is a date from 2001 to 2100, and `step` at most a minute."""
    return next((word for word, unit in TIME_UNITS.items() if 1e9 < first * unit < 4.1e9 and step * unit <= 60), None)


def unit_of_times(axis: TimeAxis, unit: float | None, time_unit: str | None, notes: list[str]) -> float:
    """Seconds per unit of stamps that no rate can be held against. The arguments are as in `rate_from_times`."""
    if time_unit is not None:
        return TIME_UNITS[time_unit]
    if unit is not None:
        return unit
    if word := unix_unit(axis.first, (axis.last - axis.first) / (axis.count - 1)):
        notes.append(f"the times have no unit and are taken as Unix time in {word}; --time-unit changes that")
        return TIME_UNITS[word]
    notes.append("the times have no unit and are taken as seconds; --time-unit changes that")
    return 1.0


def rate_from_times(
    axis: TimeAxis,
    unit: float | None,
    stated: float | None,
    notes: list[str],
    *,
    given: float | None,
    time_unit: str | None,
) -> float | None:
    """The rate in Hz of stamps counted in `unit` seconds (None if unnamed), checked against a `stated` rate.

    `time_unit` is the user's word for the unit. With a `given` rate, uneven stamps are a note, not an error.
    """
    if axis.count < 2:
        return stated
    rate_given = given is not None
    try:
        step = axis.step()
    except FormatError as error:
        if not rate_given:
            raise FormatError(
                f"{error}; fix or resample the recording, or give --rate to take the samples as they stand"
            ) from None
        notes.append(f"{error}; the samples are taken as evenly spaced at --rate")
        return None
    if time_unit is not None:
        unit = TIME_UNITS[time_unit]
    for known in (stated, given):
        if unit is None and known is not None:
            unit = unit_at_rate(step.size, known)
    if unit is None:
        is_moot = rate_given and not unix_unit(axis.first, step.size)
        unit = 1.0 if is_moot else unit_of_times(axis, None, None, notes)
    if step.coarse:
        notes.append("the time stamps are coarser than the samples, so a missing row would not show")
    rate = roundest_rate(step.size * unit, step.tolerance + 2 * _EPS)
    if stated is not None:
        mismatch = abs(step.size * unit * stated - 1)
        if mismatch <= step.tolerance + 4 * _EPS:
            return stated
        if mismatch > 0.01:
            notes.append(f"the header says {stated:.10g} Hz, but the times give {rate:.10g} Hz and prevail")
    if step.tolerance > 1e-3 and not rate_given:
        notes.append(f"the rounded times fix the rate only to {step.tolerance:.1%}; --rate sets it exactly")
    return rate
