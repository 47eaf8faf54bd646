"""Short frames that are packed without a header of their own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import temquant
from support import PAPER, complex_sincs, sincs, unpacked
from temquant import Damage, Deframer, Encoder, EncoderSettings, Frame, Quantizer
from temquant._bitstream import SYNC, Framer
from temquant._core.batch import Batch


def short_frames(signal, **machine):
    encoder = Encoder(EncoderSettings(**machine), iq=np.iscomplexobj(signal), frame_length=None)
    return Quantizer().process(encoder.process(signal) + encoder.flush())


FRAMES = short_frames(1.1 * complex_sincs(1.2), **PAPER | {"machine": "asdm", "threshold": 0.00075, "max_delay": 0.3})
PACKETS = list(map(Framer().pack, map(Batch.of, FRAMES)))
WHOLE = list(map(temquant.pack_frame, FRAMES))


def test_continuation_frames_give_the_frames_back():
    assert [temquant.pack_frame(frame) for frame in unpacked(b"".join(PACKETS))] == WHOLE
    assert sum(packet != whole for packet, whole in zip(PACKETS, WHOLE, strict=True)) > 0.7 * len(FRAMES)
    assert list(map(Framer().size, map(Batch.of, FRAMES))) == list(map(len, PACKETS))


@pytest.mark.parametrize("flaws", [[np.nan], [2], [np.nan, np.inf, 2]])
@pytest.mark.parametrize("machine", [{}, {"machine": "asdm", "threshold": 0.00075}])
def test_a_continuation_frame_keeps_every_field(flaws, machine):
    signal = 0.9 * sincs(1.2)
    signal[3000 : 3000 + len(flaws)] = flaws
    frames = short_frames(signal, **PAPER | machine, max_delay=0.3)
    packets = list(map(Framer().pack, map(Batch.of, frames)))
    [flawed] = [n for n, frame in enumerate(frames) if frame.overloads or frame.invalid]
    assert not packets[flawed].startswith(SYNC)
    for sent, received in zip(frames, unpacked(b"".join(packets)), strict=True):
        np.testing.assert_equal(vars(received), vars(sent))


def test_prompt_frames_cost_few_bits():
    frames = short_frames(0.9 * sincs(0.1, 5e6, 240e3), samp_rate=5e6, bandwidth=250e3, bias=1.67, threshold=1.2e-6)
    assert 8 * sum(map(Framer().size, map(Batch.of, frames))) / sum(len(frame.values) for frame in frames) < 4.24


@settings(max_examples=150)
@given(
    victim=st.integers(0, len(PACKETS) - 1),
    kind=st.sampled_from(["flip", "cut", "drop", "twice"]),
    place=st.floats(0, 0.999),
    chunk=st.sampled_from([1, 7, 10**6]),
)
def test_damage_costs_at_most_the_rest_of_a_group_and_misreads_nothing(victim, kind, place, chunk):
    packet = PACKETS[victim]
    at = int(place * len(packet))
    harmed = {"flip": packet[:at] + bytes([packet[at] ^ 0x24]) + packet[at + 1 :], "cut": packet[:at], "drop": b""}
    data, deframer = b"".join([*PACKETS[:victim], harmed.get(kind, 2 * packet), *PACKETS[victim + 1 :]]), Deframer()
    items = [item for n in range(0, len(data), chunk) for item in deframer.process(data[n : n + chunk])]
    found = {temquant.pack_frame(item) for item in [*items, *deframer.flush()] if isinstance(item, Frame)}
    group = FRAMES[0].stream.group
    spared = [
        kind == "twice" or n < victim or f.number // group > FRAMES[victim].number // group
        for n, f in enumerate(FRAMES)
    ]
    assert {whole for whole, safe in zip(WHOLE, spared, strict=True) if safe} <= found <= set(WHOLE)


@pytest.mark.parametrize("chunk", [1 << 12, 1 << 22])
def test_nested_preambles_are_each_summed_at_most_twice(monkeypatch, chunk):
    import zlib

    preamble = b"\x89TEM\x01" + (100_000).to_bytes(4, "little")
    data = (preamble + (zlib.crc32(preamble) & 0xFFFF).to_bytes(2, "little")) * 30_000 + WHOLE[0]
    summed, crc32, deframer = [], zlib.crc32, Deframer()
    monkeypatch.setattr(zlib, "crc32", lambda data, *start: summed.append(len(data)) or crc32(data, *start))
    items = [item for n in range(0, len(data), chunk) for item in deframer.process(data[n : n + chunk])]
    assert [type(item) for item in [*items, *deframer.flush()]] == [Damage, Frame]
    assert sum(summed) < 4 * len(data)
