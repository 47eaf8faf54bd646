"""Errors about the mean, of the worst channel and of the worst stretch. Signals are synthetic."""

import tracemalloc

import numpy as np
import pytest

from support import nmse
from temquant._core.measures import ErrorMeter, measure_errors


def echo(length, at, level):
    n = np.arange(length) - at
    return level * np.sin(0.7 * n) * np.exp(-((n / 40) ** 2))


@pytest.mark.parametrize("iq", [False, True])
def test_an_offset_is_no_signal_however_the_blocks_are_cut(iq):
    random = np.random.default_rng(0)
    signal = random.normal(size=(5000, 3)) * [1, 0.1, 2] + (1j * random.normal(size=(5000, 3)) * 0.1 if iq else 0)
    original, error = signal + np.array([1e9, -3, 0]), 0.01 * random.normal(size=signal.shape)
    meter = ErrorMeter()
    for part in np.split(np.arange(5000), [1, 70, 70, 2000]):
        meter.add(original[part], (original + error)[part])
    errors, centred = meter.result(), signal - signal.mean(axis=0)
    assert errors.nmse_db == pytest.approx(nmse(centred, centred + error), abs=1e-4)
    assert errors.worst_channel == 1
    assert errors.worst_channel_db == pytest.approx(nmse(centred[:, 1], (centred + error)[:, 1]), abs=1e-4)
    assert errors.worst_stretch == measure_errors(original, original + error).worst_stretch


def test_a_lost_echo_is_the_worst_stretch_and_lost_noise_is_not():
    loud, weak = echo(20000, 1000, 1), echo(20000, 12000, 0.02)
    original = loud + weak + 1e-3 * np.random.default_rng(1).normal(size=20000)
    lost, kept = measure_errors(original, loud), measure_errors(original, loud + weak)
    assert lost.nmse_db == pytest.approx(kept.nmse_db, abs=3) and lost.nmse_db < -29
    assert lost.worst_stretch_db == pytest.approx(0, abs=0.1) and abs(lost.worst_stretch + 32 - 12000) <= 64
    assert kept.worst_stretch_db < -8


def test_a_steady_signal_is_judged_though_nothing_stands_above_it():
    original = np.sin(np.pi / 4 * np.arange(6400))
    rebuilt = original * np.where(np.arange(6400) // 64 == 50, 0.9, 1)
    errors = measure_errors(original, rebuilt)
    assert (errors.worst_stretch_db, errors.worst_stretch) == (pytest.approx(-20), 3200)


def test_constants():
    assert measure_errors(np.full(100, 0.1), np.full(100, 0.101)).nmse_db == pytest.approx(-40)
    assert measure_errors(np.zeros(100), np.ones(100)).nmse_db == np.inf
    pair = np.column_stack([np.full(100, 0.1), np.sin(np.arange(100))])
    assert measure_errors(pair, pair + 0.01).worst_channel == 1


def test_memory_does_not_grow_with_the_length():
    block, meter = np.random.default_rng(2).normal(size=1 << 16), ErrorMeter()
    tracemalloc.start()
    for _ in range(200):
        meter.add(block, 0.9 * block)
    assert tracemalloc.get_traced_memory()[1] < 8 << 20
    tracemalloc.stop()
    assert meter.result().worst_stretch_db == pytest.approx(-20, abs=1)
