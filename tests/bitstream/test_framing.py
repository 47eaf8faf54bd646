"""The frame format: round trips, damage, lies, and the golden files."""

import struct
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import temquant
from support import PAPER, SETTINGS, complex_sincs, nmse, packed, sincs, unpacked
from temquant import (
    Damage,
    Deframer,
    Encoder,
    EncoderSettings,
    FormatError,
    Frame,
    QuantizerSettings,
    Reconstructor,
)
from temquant._bitstream import pack_header, packed_size
from temquant._bitstream.payload import pack_values

GOLDEN = Path(__file__).parents[1] / "golden"
INTERVALS = temquant.encode(sincs(4), SETTINGS, frame_length=200)
PIECES = [temquant.pack_frame(frame) for frame in temquant.quantize(INTERVALS)]


def sealed(body, version=1, size=None):
    preamble = struct.pack("<4sBI", b"\x89TEM", version, len(body) if size is None else size)
    return preamble + struct.pack("<H", zlib.crc32(preamble) & 0xFFFF) + body + struct.pack("<I", zlib.crc32(body))


def lying(frame=INTERVALS[1], **changes):
    """A frame's bytes, with claims that `pack_frame` would refuse."""
    frame = replace(frame, **changes)
    version, header = pack_header(frame)
    return sealed(header + pack_values(frame), version)


def rich_frames(**quantizer):
    encoder = Encoder(EncoderSettings(**PAPER, auto_gain=True), iq=True, frame_length=200, length=8000)
    encoder.set_time(1_700_000_000, 0.125)
    encoder.set_frequency(433.92e6)
    encoder.add_tag("note", {"text": "é"}, 5)
    signal = complex_sincs(1) * np.geomspace(1, 0.01, 8000)
    signal[77] = np.nan
    return temquant.quantize(encoder.process(signal) + encoder.flush(), QuantizerSettings(**quantizer))


MODES = [
    {"quantizer": "none"},
    {"timing": "predictive", "entropy": True},
    {"timing": "predictive"},
    {"entropy": True},
]


@pytest.mark.parametrize("quantizer", MODES + [{"bits": bits} for bits in range(1, 17)])
def test_every_field_survives(quantizer):
    frames = rich_frames(**quantizer)
    for before, after in zip(frames, unpacked(packed(frames)), strict=True):
        np.testing.assert_array_equal(before.values, after.values)
        assert vars(before) | {"values": None} == vars(after) | {"values": None}
        assert packed_size(before) == len(temquant.pack_frame(before))


@settings(max_examples=200)
@given(
    harm=st.dictionaries(
        st.integers(0, len(PIECES) - 1),
        st.tuples(
            st.sampled_from(["flip", "cut", "insert", "sync", "before"]),
            st.floats(0, 0.999),
            st.integers(1, 255),
        ),
        max_size=6,
    ),
    chunk=st.sampled_from([1, 7, 100, 10**6]),
)
def test_damage_costs_only_the_frames_that_it_touches(harm, chunk):
    pieces = list(PIECES)
    for n, (kind, place, amount) in harm.items():
        piece, at = pieces[n], 5 + int(place * (len(pieces[n]) - 9))
        pieces[n] = {
            "flip": piece[:at] + bytes([piece[at] ^ amount]) + piece[at + 1 :],
            "cut": piece[:at] + piece[at + amount :],
            "insert": piece[:at] + bytes([piece[at] ^ 1]) * amount + piece[at:],
            "sync": piece[:at] + b"\x89TEM" + piece[at:],
            "before": piece[: min(at, 40)] + piece,
        }[kind]
    data, deframer = b"".join(pieces), Deframer()
    items = [item for n in range(0, len(data), chunk) for item in deframer.process(data[n : n + chunk])]
    items += deframer.flush()
    kept = [piece for n, piece in enumerate(PIECES) if n not in harm or harm[n][0] == "before"]
    assert [temquant.pack_frame(item) for item in items if isinstance(item, Frame)] == kept
    assert sum(item.size for item in items if isinstance(item, Damage)) == len(data) - sum(map(len, kept))


BODIES = [[temquant.pack_frame(frame)[11:-4] for frame in rich_frames(**mode)] for mode in [*MODES, {}]]


@pytest.mark.filterwarnings("ignore:the intervals of frame")
@settings(max_examples=400)
@given(
    bodies=st.sampled_from(BODIES),
    victim=st.integers(0, 7),
    changes=st.lists(st.tuples(st.integers(0, 150), st.integers(0, 255)), min_size=1, max_size=3),
)
def test_a_frame_that_lies_under_a_good_checksum_does_no_harm(bodies, victim, changes):
    body = bytearray(bodies[victim])
    for place, value in changes:
        body[place % len(body)] = value
    reconstructor, count = Reconstructor(max_gap=100000, rejoin=False), 0
    for item in unpacked(b"".join(map(sealed, [*bodies[:victim], bytes(body), *bodies[victim + 1 :]]))):
        with suppress(FormatError):
            if isinstance(item, Frame):
                reconstructor.push(item)
                count += len(reconstructor.read(10**6))
    reconstructor.flush()
    assert 0 < count + len(reconstructor.read(10**6)) < 10**6


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (sealed(b"", size=2**31), "claims 2147483648 bytes, over the limit of 8388608"),
        (sealed(PIECES[0][11:-4], version=4), "format version 4"),
        (lying(span=1 << 70), "span in ticks, over the limit"),
        (lying(span=1 << 55), "64 Nyquist intervals for each"),
        (lying(stop=1 << 50), "last sample, over the limit"),
        (lying(channel=1), "channel 1 of 1"),
        (lying(values=-INTERVALS[1].values), "not positive"),
    ],
    ids=range(7),
)
def test_absurd_claims_are_refused_at_once(data, message):
    refusal, *rest = Deframer().process(data + PIECES[2])
    assert refusal.refused
    assert message in refusal.reason
    assert rest[-1].number == 2


@pytest.mark.parametrize("name", sorted(path.stem for path in GOLDEN.glob("v*.tem")))
def test_golden_files_decode_as_they_did(name):
    frames = unpacked((GOLDEN / f"{name}.tem").read_bytes())
    expected = np.load(GOLDEN / f"{name}.npz")
    np.testing.assert_array_equal(np.concatenate([frame.values for frame in frames]), expected["values"])
    np.testing.assert_array_equal(temquant.firing_times(frames), expected["times"])
    assert nmse(expected["signal"], temquant.reconstruct(frames)) < expected["nmse_db"] + 0.1


def test_each_mode_has_a_golden_file():
    codings = [unpacked(path.read_bytes())[0].coding for path in GOLDEN.glob("v1-*.tem")]
    modes = {coding and (coding.timing, coding.entropy) for coding in codings}
    assert modes >= {None, ("open-loop", False)} | {(t, e) for t in ("feedback", "predictive") for e in (False, True)}
