"""Checks of values that come from outside, and numbers as messages show them."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from temquant._core.buffers import Floats
from temquant.errors import SettingsError

_Kind = TypeVar("_Kind")
_MAGNITUDES = (1e-30, 1e30)


def positive(name: str, value: Any) -> float:
    """`value` as a float, if it is a positive number of sane size."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise SettingsError(f"{name} must be a number, not {value!r}")
    if not 0 < value < math.inf:  # type: ignore[operator]
        raise SettingsError(f"{name} must be positive and finite, not {float(value):g}")
    if not _MAGNITUDES[0] <= float(value) <= _MAGNITUDES[1]:
        raise SettingsError(f"{name} must lie between 1e-30 and 1e30, not {float(value):g}; rescale the input")
    return float(value)


def not_negative(name: str, value: Any) -> float:
    """`value` as a float, if it is zero or `positive`."""
    return 0.0 if isinstance(value, numbers.Real) and value == 0 else positive(name, value)


def finite(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise SettingsError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def moderate(name: str, value: Any) -> float:
    """`value` as a float, if it is `finite`, and so are its powers."""
    if abs(finite(name, value)) > _MAGNITUDES[1] ** 2:
        raise SettingsError(f"{name} must lie between -1e60 and 1e60, not {float(value):g}; rescale the input")
    return float(value)


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int, if it is a whole number in range. Sliders and messages send floats."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low <= float(value) <= high
        or float(value) % 1
    ):
        raise SettingsError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)  # type: ignore[call-overload]


def expect(name: str, value: _Kind, kind: type[_Kind]) -> _Kind:
    """For the public functions, whose arguments are easily mixed up."""
    if not isinstance(value, kind):
        raise SettingsError(f"{name} must be a temquant.{kind.__name__}, not {type(value).__name__}")
    return value


def rising_times(times: ArrayLike) -> Floats:
    """Firing times as float64."""
    array = np.asarray(times)
    if array.ndim != 1 or len(array) < 2 or array.dtype.kind not in "iuf":
        raise SettingsError(f"times must be a flat array of two or more real numbers, not {array.dtype} {array.shape}")
    array = array.astype(float)
    if (bad := ~np.isfinite(array) | np.r_[False, array[1:] <= array[:-1]]).any():
        first = int(np.argmax(bad))
        raise SettingsError(
            f"times must be finite and rising, and time {first} is {array[first]:.9g}; sort or fix them"
        )
    return array


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise SettingsError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def rounded(value: float, direction: int, digits: int = 3) -> float:
    """A number that is easy to type, at or above (`direction` 1) or at or below (-1) `value`."""
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return float(f"{direction * math.ceil(direction * value / unit - 1e-9) * unit:.{digits}g}")


def with_unit(value: float, unit: str) -> str:
    """For messages: 0.015, "s" gives "15 ms"."""
    power = max(-4, min(3, math.floor(math.log10(abs(value)) / 3 + 1e-9))) if value else 0
    return f"{value / 1000.0**power:.4g} {'pnum kMG'[power + 4].strip()}{unit}"
