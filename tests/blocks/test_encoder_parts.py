"""The parts of the encoder's worker, each alone: without a flowgraph, and by a clock that the test sets."""

import math

import numpy as np
import pmt
import pytest
from graphs import rx_time, tag

import temquant as library
from gnuradio.temquant._gathering import PAUSE, Gathering
from gnuradio.temquant._idle_timer import IdleTimer
from gnuradio.temquant._input_warnings import InputWarnings
from gnuradio.temquant._live_settings import LiveSettings
from gnuradio.temquant._log import BlockLog
from gnuradio.temquant._tagged_input import BlockOptions, TaggedInput, merge_tags
from gnuradio.temquant._tags import InputTag
from support import SETTINGS, nmse, sincs

STOCK = 16384
SIGNAL = sincs(2)


class Said(list):
    def __call__(self, message, kind=None):
        self.append(message)


def idle_timer(timeout=0.5, delay=50_000):
    stalls = []
    return IdleTimer(timeout, STOCK, lambda: delay, stalls.append), stalls


def send(timer, count, now):
    timer.arrived(count, now)
    timer.restart(now)


def wait_out(timer):
    now = timer.deadline
    assert timer.expire(now)
    timer.released(0, now)
    return now


def test_the_timer_runs_from_the_latest_input_and_expires_once():
    timer, _ = idle_timer()
    assert not timer.expire(1e9)
    send(timer, 100, 1.0)
    send(timer, 100, 1.25)
    assert not timer.expire(1.74)
    assert wait_out(timer) == 1.75
    assert not timer.expire(1e9)


@pytest.mark.parametrize(("count", "releases"), [(STOCK - 1, 2), (10_000, 5)])
def test_prompt_answers_show_a_stall_sooner_where_a_buffer_is_full(count, releases):
    timer, stalls = idle_timer()
    send(timer, count, 0.0)
    for _ in range(releases):
        assert (stalls, timer.about_to_stall) == ([], False)
        send(timer, count, wait_out(timer) + 0.01)
    assert (stalls, timer.about_to_stall) == ([count], True)
    timer.released(0, 99.0)
    assert not timer.about_to_stall


@pytest.mark.parametrize("period", [0.25, 0.51, 0.58, 0.9])
def test_no_period_of_a_slow_source_looks_like_a_stall(period):
    timer, stalls = idle_timer()
    for now in period * np.arange(40):
        if timer.deadline <= now:
            wait_out(timer)
        send(timer, STOCK - 1, now)
    assert stalls == []


def test_a_chain_whose_delay_fits_the_buffer_is_never_blamed():
    timer, stalls = idle_timer(delay=8000)
    send(timer, STOCK - 1, 0.0)
    for _ in range(10):
        send(timer, STOCK - 1, wait_out(timer) + 0.01)
    assert stalls == []


@pytest.mark.parametrize(("count", "named"), [(STOCK - 1, True), (STOCK + 100, False), (511, False), (65535, False)])
def test_without_a_timeout_a_stall_is_named_and_nothing_is_released(count, named):
    timer, stalls = idle_timer(None)
    send(timer, count, 0.0)
    assert not timer.expire(10.0)
    assert stalls == ([count] if named else [])


def test_a_flush_lasts_until_the_input_first_runs_dry():
    timer, _ = idle_timer(None)
    timer.flush(1.0)
    send(timer, 100, 1.04)
    assert wait_out(timer) == pytest.approx(1.09)
    send(timer, 100, 2.0)
    assert not timer.expire(1e9)


def test_gathered_samples_are_copies_and_their_tags_keep_their_places():
    gathering, buffer = Gathering(), np.zeros(4)
    for call, waits in enumerate((True, True, False)):
        buffer[:] = call
        assert gathering.add(buffer, [InputTag(1, 0, "key", call)], 12, 1 + 0.001 * call) == waits
    samples, tags = gathering.drain()
    assert samples.tolist() == [0] * 4 + [1] * 4 + [2] * 4
    assert [(entry.place, entry.tag) for entry in tags] == [(1, 0), (5, 1), (9, 2)]
    assert (gathering.count, gathering.deadline) == (0, math.inf)


def test_gathering_ends_at_a_pause_and_rests_for_a_while():
    gathering, some = Gathering(), np.zeros(4)
    assert gathering.add(some, [], 100, 1.0)
    assert not gathering.add(some[:0], [], 100, 1.0 + PAUSE)
    for now, waits in ((1.02, False), (1.1, True)):
        gathering.drain()
        assert gathering.add(some, [], 100, now) == waits


def test_a_trickle_is_not_gathered_for_long():
    gathering = Gathering()
    waits = [gathering.add(np.zeros(1), [], 100, 1 + 0.004 * call) for call in range(14)]
    assert waits == [True] * 13 + [False]


def on_input(mark, port=0):
    return InputTag(mark.offset, port, str(mark.key), mark)


def test_tags_are_merged_in_order_with_the_rate_first_and_one_clock():
    keys = ["rx_time", "rx_freq", "size", "rx_rate"]
    tags = [InputTag(5, port, key, None) for port in range(2) for key in keys] + [InputTag(4, 1, "rx_time", None)]
    assert [entry[:3] for entry in merge_tags(tags, "size")] == [
        (4, 1, "rx_time"),
        (5, 0, "rx_rate"),
        (5, 0, "rx_time"),
        (5, 0, "rx_freq"),
        (5, 0, "size"),
        (5, 1, "rx_freq"),
    ]


def tagged_input(**options):
    encoder, frames, said = library.Encoder(SETTINGS), [], Said()
    return TaggedInput(encoder, BlockOptions(**options), frames.extend, said), frames, said


def test_a_burst_ends_in_a_later_call_than_its_length_tag():
    feed, frames, _ = tagged_input(burst_tag="size")
    assert feed.encode(SIGNAL[:3000], [on_input(tag(1000, "size", pmt.from_long(7000)))], 8000) is None
    assert feed.encode(SIGNAL[3000:9000], [], 8000) == 1000
    assert len(rebuilt := library.reconstruct(frames)) == 8000
    assert nmse(SIGNAL[:8000], rebuilt) < -40


@pytest.mark.parametrize(
    ("mark", "held"),
    [
        (tag(99, "tx_eob", pmt.PMT_T), 900),
        (tag(99, "tx_eob", pmt.PMT_F), None),
        (tag(99, "packet_len", pmt.from_long(10)), None),
        (rx_time(99, 5), None),
    ],
)
def test_only_the_end_of_a_burst_releases(mark, held):
    feed, _, said = tagged_input()
    assert (feed.encode(SIGNAL[:1000], [on_input(mark)], 8000), said) == (held, [])


@pytest.mark.parametrize(("place", "hint"), [(0, '; if samp_rate was right, set rate_tags to "scale"'), (500, "")])
def test_a_tag_that_changes_the_rate_is_reported(place, hint):
    feed, _, said = tagged_input()
    feed.encode(SIGNAL[:1000], [on_input(tag(place, "rx_rate", pmt.from_double(4000)))], 8000)
    assert said == [f"an rx_rate tag changes the rate from 8000 to 4000 Hz{hint}"]


def live_settings(circuit=(), **typed):
    settings = LiveSettings({"samp_rate": 8000, "bandwidth": 50} | typed, dict(circuit))
    return settings, library.Encoder(settings.for_a_new_run()), Said()


def test_a_new_peak_scales_what_was_typed_for_later_changes_and_runs():
    settings, encoder, said = live_settings(bias=1.5, threshold=0.002)
    settings.change(encoder, "peak", 3, said)
    settings.change(encoder, "jitter", 1e-6, said)
    for scaled in (encoder.settings, settings.for_a_new_run()):
        assert (scaled.peak, scaled.bias, scaled.threshold) == pytest.approx((3, 4.5, 0.006))


def test_a_bad_value_changes_nothing_and_none_is_the_circuit_files():
    settings, encoder, said = live_settings({"leak": 0.5})
    settings.change(encoder, "leak", 2.0, said)
    with pytest.raises(library.SettingsError):
        settings.change(encoder, "bandwidth", 4001, said)
    assert (settings.for_a_new_run().bandwidth, settings.for_a_new_run().leak) == (50, 2.0)
    settings.change(encoder, "leak", None, said)
    assert encoder.settings.leak == 0.5


def test_a_low_rate_narrows_the_band_only_while_it_lasts():
    settings, encoder, said = live_settings()
    for rate, bandwidth in ((80, 40), (8000, 50)):
        settings.change(encoder, "samp_rate", rate, said)
        assert encoder.settings.bandwidth == settings.for_a_new_run().bandwidth == bandwidth
    assert said == ["the new samp_rate changes the rate from 8000 to 80 Hz, and the bandwidth to 40 Hz"]


def test_clipping_is_reported_when_it_begins_and_again_at_the_end():
    encoder, said = library.Encoder(SETTINGS), Said()
    warnings = InputWarnings(encoder, said)
    for _ in range(3):
        encoder.process(samples := np.full(8000, 2.0))
        warnings.check(samples)
    assert len(said) == 1
    for _ in range(2):
        warnings.report_counts()
    assert [message.partition(";")[0] for message in said[1:]] == [
        f"{encoder.overloads} samples so far were clipped at the peak of 1"
    ]


def test_warnings_of_one_kind_thin_out(caplog):
    log = BlockLog("encoder")
    for _ in range(1000):
        log.warn("again", "kind")
    log.warn("another", "other kind")
    counted = [f"again ({count} times so far)" for count in (100, 1000)]
    assert caplog.messages == [f"temquant encoder: {text}" for text in ["again"] * 10 + counted + ["another"]]
