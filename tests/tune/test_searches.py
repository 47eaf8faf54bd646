"""The parts that all searches share, against errors that are known in closed form."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from temquant._encode import survey
from temquant._tune import Bench, confirm, cut, descend, fewest_bits, joined_excerpt, largest_step
from temquant._tune.scalar import largest_value, least_integer


class Point(NamedTuple):
    nmse_db: float
    size: float


def over(floor, noise):
    return 10 * math.log10(10 ** (floor / 10) + noise)


@pytest.mark.parametrize("next_guess", [None, lambda n: n - 1, lambda n: n + 1000, lambda n: n])
@pytest.mark.parametrize("guess", [None, -5, 3, 20])
def test_the_least_integer_is_found_whatever_is_guessed(guess, next_guess):
    for least in range(22):
        tried = []

        def suffices(n, tried=tried, least=least):
            tried.append(n)
            return n >= least

        assert least_integer(suffices, 1, 20, guess, next_guess) == max(least, 1)
        assert len(set(tried)) == len(tried) and set(tried) <= set(range(1, 21))


@pytest.mark.parametrize("guess", [1, 7, 16])
@pytest.mark.parametrize("target", [-3, -20, -24.5, -59, -59.9])
def test_the_fewest_bits_at_6_db_each(target, guess):
    tried = []

    def measure(bits):
        tried.append(bits)
        return Point(over(-60, 4.0**-bits), bits)

    assert fewest_bits(measure, guess, target, -60).size == math.ceil(-math.log(10 ** (target / 10) - 1e-6, 4))
    assert len(tried) <= 7


def test_too_few_bits_give_the_most_accurate():
    assert fewest_bits(lambda bits: Point(-6.02 * bits, bits), 3, -90, -120, most=12).size == 12


@given(st.floats(-50, -10), st.floats(1, 3), st.floats(-3, 0))
def test_the_largest_step_of_a_power_law(target, exponent, decades):
    tried = []

    def measure(step):
        tried.append(step)
        return Point(over(-55, step**exponent), -step)

    found = largest_step(measure, 10**decades, (1e-9, 1.0), target, -55, 0.15)
    assert target - 0.15 <= found.nmse_db <= target and len(tried) <= 7


@pytest.mark.parametrize(
    ("error", "expected"),
    [(lambda x: -10, 0.01), (lambda x: -50, 100), (lambda x: -50 if x < 2 else math.inf, pytest.approx(1.9, abs=0.1))],
)
def test_a_value_stays_within_its_limits_and_before_a_cliff(error, expected):
    assert largest_value(error, 1.0, (0.01, 100), -30, -60, 0.1) == expected


@pytest.mark.parametrize("walked", [(), ("x", "y")])
def test_a_descent_finds_the_bottom_of_a_bowl(walked):
    tried = set()

    def ranking(point):
        tried.add(point)
        return 0, (point[0] - 4) ** 2 + (point[1] - 13) ** 2

    options = {"x": [9, *range(20)], "y": [9, *range(20)]}
    assert descend(lambda x, y: (x, y), options, ["x", "y"], ranking, walked) == (4, 13)
    assert len(tried) == (18 if walked else 39)


def test_attempts_end_at_the_first_success_and_a_dearer_failure_must_be_clearly_better():
    attempts = iter([Point(-29, 1), Point(-30, 2), Point(-40, 3)])
    assert confirm(attempts, -30).size == 2 and next(attempts).size == 3
    assert confirm([Point(-20, 1), Point(-25, 2), Point(-25.1, 3)], -30, margin=0.2).size == 2


@pytest.mark.parametrize("blocks", [1, 7, 100])
def test_slices_do_not_depend_on_blocks(blocks):
    signal, starts, columns = np.arange(300.0).reshape(100, 3), np.array([70, 0, 70, 15]), np.array([2, 0, 1, 2])
    expected = np.column_stack([signal[start : start + 30, n] for start, n in zip(starts, columns, strict=True)])
    assert np.array_equal(cut(np.array_split(signal, blocks), starts, columns, 30), expected)


def test_a_joined_excerpt_spans_time_and_channels_and_keeps_i_with_q():
    signal = (np.arange(8000.0)[:, None] + 1j * np.arange(16)).astype(complex)
    statistics = survey([signal], len(signal))
    whole = Bench.of(lambda: np.array_split(signal, 9), statistics, 0.0)
    (columns,) = joined_excerpt(whole, statistics.means, 2 * 8 * 800).blocks()
    assert whole.power == pytest.approx(signal.var(axis=0).mean() / 2)
    assert columns.view(complex)[50::100] == pytest.approx(signal[50::1000, 1::2])
    assert columns[[99, 100], 0] == pytest.approx(signal.real.mean(), abs=20)  # the joint is faded to the mean
