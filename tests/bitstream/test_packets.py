"""Frames at any bit offset, and in packets. Signals are synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import temquant
from support import complex_sincs, nmse, packed, sincs, unpacked
from temquant import Damage, Deframer, EncoderSettings, Frame, QuantizerSettings
from temquant._bitstream import Framer, Packetizer
from temquant._core.batch import gather

SETTINGS = EncoderSettings(1000, 100)
SIGNAL = 0.9 * sincs(20, 1000, 95)
CODED = temquant.quantize(temquant.encode(SIGNAL, SETTINGS, frame_length=2048), QuantizerSettings(8))
SHORT = temquant.quantize(temquant.encode(SIGNAL[:4000], replace(SETTINGS, max_delay=0.2)), QuantizerSettings(8))
STREAM = b"".join(map(Framer().pack, gather(SHORT)))


def packets_of(frames, size):
    packetizer = Packetizer(size)
    return [*packetizer.pack(frames), *packetizer.flush()]


def frames_in(items):
    return [item for item in items if isinstance(item, Frame)]


def as_bytes(bits):
    return np.packbits(bits).tobytes()


@pytest.mark.parametrize("inverted", [0, 1])
@pytest.mark.parametrize("offset", range(8))
def test_any_offset_and_polarity(offset, inverted):
    bits = np.r_[np.zeros(offset, np.uint8), np.unpackbits(np.frombuffer(STREAM, np.uint8))] ^ inverted
    data, deframer = as_bytes(bits), Deframer()
    items = [item for n in range(0, len(data), 7) for item in deframer.process(data[n : n + 7])]
    assert packed([*items, *deframer.flush()]) == packed(SHORT)


@given(st.integers(1000, 8 * len(STREAM) - 1000), st.integers(-9, 9), st.booleans(), st.integers(1, 500))
def test_a_slip_costs_the_rest_of_its_group_however_the_bytes_are_cut(place, slip, inverts, size):
    bits = np.unpackbits(np.frombuffer(STREAM, np.uint8))
    data, deframer = as_bytes(np.r_[bits[:place], bits[place + slip :] ^ inverts]), Deframer()
    items = [item for n in range(0, len(data), size) for item in deframer.process(data[n : n + size])]
    found = frames_in([*items, *deframer.flush()])
    assert packed(found) == packed(frames_in(unpacked(data))) == packed(SHORT[frame.number] for frame in found)
    lost = sorted(set(range(len(SHORT))) - {frame.number for frame in found})
    assert len(lost) <= SHORT[0].stream.group + 1 and (not lost or lost[-1] - lost[0] == len(lost) - 1)


@pytest.mark.parametrize("size", [32, 100, 256, 1500])
@pytest.mark.parametrize(
    ("machine", "quantizer"),
    [
        ({}, {"bits": 4}),
        ({"auto_gain": True}, {"bits": 11, "timing": "open-loop"}),
        ({"machine": "asdm"}, {"bits": 8, "entropy": True}),
        ({}, {"quantizer": "none"}),
        ({}, {"timing": "predictive", "entropy": True}),
        ({}, {"levels": np.linspace(0.0012, 0.004, 200)}),
        ({"machine": "gated", "clock": 1e5}, {"quantizer": "counts"}),
    ],
)
def test_packets_are_bounded_and_say_what_the_frames_said(size, machine, quantizer):
    signal = 0.9 * complex_sincs(3, rate=1000, bandwidth=95) * np.linspace(0.05, 1, 3000)
    encoder = temquant.Encoder(replace(SETTINGS, **machine), iq=True, frame_length=1024)
    encoder.add_tag("note", "x" * 300, 1500)
    frames = temquant.quantize(encoder.process(signal) + encoder.flush(), QuantizerSettings(**quantizer))
    packets = packets_of(frames, size)
    received = unpacked(b"".join(packets))
    assert max(map(len, packets)) <= size and sum(map(len, packets)) % size == 0 and frames_in(received) == received
    assert [tag for frame in received for tag in frame.tags] == [(1500, "note", "x" * 300)]
    for channel in (0, 1):
        times = (temquant.firing_times(some, channel) for some in (received, frames))
        np.testing.assert_allclose(*times, rtol=0, atol=1e-9)
    assert (
        nmse(temquant.reconstruct(frames), temquant.reconstruct(received))
        < nmse(signal, temquant.reconstruct(frames)) - 12
    )


def test_a_lost_packet_costs_its_own_events_and_no_others():
    packets = packets_of(CODED, 256)
    assert sum(map(len, packets)) < 1.45 * len(packed(CODED))
    numbers = [frame.number for frame in unpacked(b"".join(packets))]
    for lost in range(25):
        found = frames_in(unpacked(b"".join(packets[:lost] + packets[lost + 1 :])))
        assert [frame.number for frame in found] == numbers[:lost] + numbers[lost + 1 :]
        assert frames_in(unpacked(b"".join(packets[lost:])))[0].number < lost + 8


def test_a_frame_in_parts_is_lost_alone():
    frames = temquant.quantize(
        temquant.encode(SIGNAL, SETTINGS, frame_length=1024), QuantizerSettings(timing="predictive")
    )
    packets = packets_of(frames, 128)
    for lost in range(12):
        found = frames_in(unpacked(b"".join(packets[:lost] + packets[lost + 1 :])))
        assert len(found) == len(frames) - 1 and packed(found) == packed(frames[f.number] for f in found)


@pytest.mark.parametrize("fill", [b"\0", b"\xff", b"\x55"])
def test_padding_is_no_damage_unless_it_stands_for_a_frame(fill):
    packets = [packet.ljust(300, fill) for packet in packets_of(CODED, 256)[:-2]]
    assert not any(isinstance(item, Damage) for item in unpacked(b"".join(packets)))
    packets[5] = fill * 300
    assert sum(isinstance(item, Damage) for item in unpacked(b"".join(packets))) == 1
