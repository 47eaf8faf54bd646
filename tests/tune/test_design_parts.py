import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import sincs
from temquant import EncoderSettings, QuantizerSettings
from temquant._encode import survey
from temquant._quantize import Quantizer
from temquant._tune.bench import Bench
from temquant._tune.design.table import TickTable, whole_ticks
from temquant._tune.excerpts import weighted_excerpt


@given(st.integers(1, 8), st.integers(0, 1000), st.floats(0, 4))
def test_levels_become_distinct_ticks_over_the_same_range(bits, seed, decades):
    levels = 1 + np.cumsum(np.random.default_rng(seed).lognormal(0, 2, 1 << bits))
    levels, clock = levels / levels[0], 10**decades
    ticks = whole_ticks(levels, clock)
    assert len(ticks) == len(levels) and ticks[0] >= 1 and np.diff(ticks).min() >= 1
    assert ticks[0] <= levels[0] * clock and ticks[-1] >= levels[-1] * clock
    if np.diff(levels).min() * clock > 2:
        assert np.abs(ticks - levels * clock).max() <= 1.5
    table = TickTable.of(ticks / clock, clock)
    assert table.run(ticks)[0].tolist() == list(range(len(ticks)))
    assert table.probes().min() >= 1
    assert table.run(table.probes())[0].tolist() == [code for n in range(len(ticks) - 1) for code in (n, n + 1)]


def test_a_receivers_times_stay_within_a_cell_across_frames_and_channels():
    signal = 0.9 * np.stack([sincs(60, rate=400, bandwidth=50, seed=seed) for seed in (1, 2)], axis=1)
    settings = EncoderSettings(400, 50, np.abs(signal).max() * 1.1, clock=1e5)
    bench = Bench.of(lambda: [signal], survey([signal], len(signal)), 0.0)
    levels = whole_ticks(np.linspace(settings.shortest_interval, settings.longest_interval, 16), 1e5)
    table, fired = TickTable.of(levels / 1e5, 1e5), list(bench.fire(settings))
    exact, received = ([frame for batch in batches for frame in batch] for batches in (fired, table.received(fired)))
    assert len(exact) > 4
    for channel in (0, 1):
        a, b = (np.rint(1e5 * np.concatenate([f.values for f in s[channel::2]])).cumsum() for s in (exact, received))
        assert np.abs(a - b).max() <= np.diff(levels).max() / 2 + 1
        ends = [(f.anchor + f.span) / 2**32 / 400 * 1e5 for f in received[channel::2]]
        assert ends == pytest.approx(b[np.cumsum([len(f.values) for f in received[channel::2]]) - 1], abs=0.01)


def test_an_excerpt_holds_a_rare_burst_and_stands_for_the_whole():
    signal = 0.002 * sincs(800, rate=400, bandwidth=50, seed=1)[:, None]
    signal[123_456:123_856, 0] += np.hanning(400) * np.sin(0.5 * np.arange(400))
    whole = Bench.of(lambda: np.array_split(signal, 37), survey([signal], len(signal)), 0.0)
    excerpt = weighted_excerpt(whole, signal.mean(axis=0), 1 << 15)
    (columns,) = excerpt.blocks()
    assert columns.size < len(signal) / 8 and columns.max() == signal.max()
    assert excerpt.weights @ (columns[excerpt.margin : -excerpt.margin] ** 2).mean(axis=0) == pytest.approx(
        signal.var(), rel=0.15
    )
    settings, quantizer = EncoderSettings(400, 50, 1.01), Quantizer(QuantizerSettings(bits=8, density="laplace"))
    errors = [bench.error(map(quantizer.process_batch, bench.fire(settings))).nmse_db for bench in (whole, excerpt)]
    assert errors[1] == pytest.approx(errors[0], abs=0.6)
