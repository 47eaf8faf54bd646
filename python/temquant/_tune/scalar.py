"""Searches in one number: bisection for an integer, and the secant method for a real."""

import math
from collections.abc import Callable

from temquant._core.validation import rounded
from temquant._tune.driver import Sized, best_of

DB_PER_BIT = 6.02
_MOST_TRIALS = 12
"""Of the secant method. Four or five suffice unless the error is ragged."""
_MOST_CHANGE = 30.0
"""The most that a value is multiplied or divided by at once; further off, the error is no power of it."""


def power_above(level: float, floor: float) -> float:
    """The power that lies between two levels in dB."""
    return 10 ** (level / 10) - 10 ** (floor / 10)


def least_integer(
    suffices: Callable[[int], bool],
    low: int,
    high: int,
    guess: int | None = None,
    next_guess: Callable[[int], int] | None = None,
) -> int:
    """The least integer from `low` to `high` that `suffices`, as all above it do; `high + 1` if there is none.

    `guess` is tried first, and `next_guess` is told what was tried last. Where a guess is already ruled out, or
    there is none, the remaining range is halved.
    """
    fails, passes = low - 1, high + 1
    while passes - fails > 1:
        if guess is None or not fails < (value := min(max(guess, low), high)) < passes:
            value = (fails + passes) // 2
        fails, passes = (fails, value) if suffices(value) else (value, passes)
        guess = next_guess(value) if next_guess else None
    return passes


def largest_value(
    error: Callable[[float], float],
    value: float,
    limits: tuple[float, float],
    target: float,
    floor: float,
    close: float,
    digits: int = 3,
) -> float:
    """The largest value within `limits` whose `error` is `target` dB or less; the lower limit if there is none.

    `value` is a first guess. The search ends within `close` dB under the target, or at the last of `digits` digits.
    Above the `floor` the error is about a power of the value, so this is the secant method on their logarithms.
    """
    tried: set[float] = set()
    (passes, fails), exponent, before = (0.0, math.inf), 2.0, None
    wanted = max(power_above(target - close / 2, floor), 10 ** (target / 10 - 3))
    while value not in tried and len(tried) < _MOST_TRIALS:
        tried.add(value)
        found = min(error(value), 300.0)
        passes, fails = (value, fails) if found <= target else (passes, value)
        if target - close <= found <= target:
            break
        noise = max(power_above(found, floor), wanted / 100)
        if before is not None:
            exponent = min(max(math.log(noise / before[1]) / math.log(value / before[0]), 0.3), 3.0)
        before = value, noise
        value *= min(max((wanted / noise) ** (1 / exponent), 1 / _MOST_CHANGE), _MOST_CHANGE)
        if not passes < value < fails:  # the secant has left the bracket
            if not passes:
                value = 0.9 * before[0]
            elif fails == math.inf:
                value = 1.1 * before[0]
            else:
                value = math.sqrt(passes * fails)
        value = rounded(min(max(value, limits[0]), limits[1]), -1, digits)
    return passes or limits[0]


def fewest_bits(measure: Callable[[int], Sized], bits: int, target: float, floor: float, most: int = 16) -> Sized:
    """The result of the fewest bits, from 1 to `most`, that reach `target` dB; or else the most accurate.

    `bits` is a first guess, and `floor` the error in dB without a quantizer.
    """
    results: dict[int, Sized] = {}

    def suffices(bits: int) -> bool:
        # A bit less makes the quantizer's noise about four times as strong. If twice is too much, it needs no trial.
        finer = results.get(bits + 1)
        if finer is not None and 2 * power_above(finer.nmse_db, floor) > power_above(target, floor):
            return False
        results[bits] = measure(bits)
        return results[bits].nmse_db <= target

    def next_guess(bits: int) -> int:
        if bits not in results:
            return bits
        missing = min(max(results[bits].nmse_db - target, -100), 100)
        return bits + (math.ceil(missing / DB_PER_BIT) or -1)

    least_integer(suffices, 1, most, bits, next_guess)
    return best_of(results.values(), target)


def largest_step(
    measure: Callable[[float], Sized],
    step: float,
    limits: tuple[float, float],
    target: float,
    floor: float,
    close: float,
) -> Sized:
    """The best result that `largest_value` meets in its search for a quantizer's step."""
    results: list[Sized] = []

    def error(step: float) -> float:
        results.append(measure(step))
        return results[-1].nmse_db

    largest_value(error, step, limits, target, floor, close)
    return best_of(results, target)
