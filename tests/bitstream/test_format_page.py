"""A reader written from docs/format.md alone must agree with ours on every golden file."""

import io
import json
import struct
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from coding_reference import decimal, entropy_codewords, predictive_times, rice_counts, unsigned

GOLDEN = sorted((Path(__file__).parents[1] / "golden").glob("v*.tem"))


def sized(data):
    return data.read(unsigned(data))


def packets(data):
    """Each frame's marker, if it is a continuation frame, and its body."""
    check = 0
    while first := data.read(1):
        if first == b"\x89":
            preamble = first + data.read(8)
            sync, version, size = struct.unpack("<4sBI", preamble)
            assert (sync, data.read(2)) == (b"\x89TEM", struct.pack("<H", zlib.crc32(preamble) & 0xFFFF))
            assert version in (1, 2, 3)
            body = data.read(size)
            marker, check = None, zlib.crc32(body)
        else:
            start, body = data.tell() - 1, sized(data)
            marker, check = first[0] - 0xA0, zlib.crc32(data.getvalue()[start : data.tell()], check)
        assert data.read(4) == struct.pack("<I", check)
        yield marker, io.BytesIO(body)


def levels_of(frame):
    low, high, *knots = struct.unpack(f"<ff{len(frame.side) // 2 - 4}H", frame.side)
    size = len(knots) + 2 if frame.name == b"levels" else 2**frame.bits
    places = np.linspace(0, size - 1, len(knots) + 2)
    return low + (high - low) / 65535 * np.interp(np.arange(size), places, [0, *knots, 65535])


def read_settings(data, flags):
    numbers = io.BytesIO(sized(data))
    rate, _, _, bias, threshold, kappa = (decimal(numbers) for _ in range(6))
    more = io.BytesIO(sized(data) if flags >> 14 & 1 else b"\0")
    present = unsigned(more)
    machine, dead = sized(more) if present & 1 else b"if", 0
    charge = kappa * threshold * (2 if machine == b"asdm" else 1)
    leak, reset_time, _, _, clock, *_ = (decimal(more) if present >> bit & 1 else 0 for bit in range(1, 12))
    assert not more.read()
    if machine == b"gated":
        dead = np.ceil(0.9995 * reset_time * clock)
        reset_time = (dead + 0.5) / clock
    if leak:
        return rate, clock, dead, float(np.float32(reset_time - leak * np.log(1 - charge / (bias * leak))))
    return rate, clock, dead, charge / bias + reset_time


def read_header(data):
    frame = SimpleNamespace(gains=[], side=None, name=None)
    flags, frame.channels, frame.channel, _, frame.anchor, frame.span, frame.count = (unsigned(data) for _ in range(7))
    frame.flags, frame.fired = flags, flags >> 19 & 1
    frame.rate, frame.clock, frame.dead, frame.mean = read_settings(data, flags)
    frame.start, frame.stop, _ = (unsigned(data) if flags >> bit & 1 else None for bit in (0, 1, 3))
    if flags >> 4 & 1:
        kinds, _, frame.side = data.read(1)[0], decimal(data), sized(data)
        frame.bits, frame.timing = (kinds & 15) + 1, ("feedback", "open-loop", "predictive", "counts")[kinds >> 6]
        frame.name = sized(data) if flags >> 16 & 1 else None
    place = 0
    for _ in range(unsigned(data) if flags >> 6 & 1 else 0):
        place += unsigned(data)
        frame.gains.append((place, decimal(data)))
    if flags >> 10 & 1:
        unsigned(data), unsigned(data)
    if flags >> 11 & 1:
        assert all(len(tag) == 3 for tag in json.loads(sized(data)))
    if flags >> 12 & 1:
        unsigned(data), unsigned(data), data.read(8)
    if flags >> 13 & 1:
        decimal(data)
    if flags >> 15 & 1:
        unsigned(data)
    return frame


def read_continuation(data, marker, previous, latest):
    before = latest[(previous.channel + 1) % previous.channels]
    frame = SimpleNamespace(**vars(previous) | {"channel": before.channel, "anchor": before.anchor + before.span})
    frame.start, frame.stop, frame.gains, frame.fired, frame.count = None, None, [], 0, unsigned(data)
    frame.span = unsigned(data) if marker & 1 else None
    frame.side = sized(data) if marker & 2 else before.side
    if marker & 4:
        unsigned(data), unsigned(data)
    return frame


def read_times(frame, payload):
    if not frame.flags >> 4 & 1:
        times = np.cumsum(np.frombuffer(payload, "<f4"), dtype=float) / frame.mean
    elif frame.timing == "counts":
        counts = rice_counts("".join(f"{byte:08b}" for byte in payload), frame.count, unsigned(io.BytesIO(frame.side)))
        times = np.cumsum(np.add(counts, frame.dead)) / frame.clock / frame.mean
    else:
        count, bits, timing = frame.count, frame.bits, frame.timing
        if frame.flags >> 5 & 1:
            codewords = entropy_codewords(payload, count, bits, timing)
        else:
            digits = np.unpackbits(np.frombuffer(payload, np.uint8))[: count * bits].reshape(count, bits)
            codewords = (digits @ 2 ** np.arange(bits)[::-1]).tolist()
        if timing == "predictive":
            times = np.array(predictive_times(frame.side, codewords, bits, duration_of(frame), frame.gains))[:, 0]
        else:
            times = np.cumsum(levels_of(frame)[codewords])
        if frame.span is None:
            frame.span = round(times[-1] * (frame.rate * frame.mean * 2**32))
        times *= duration_of(frame) / times[-1] if timing == "open-loop" else 1
    times = np.append(np.minimum(np.maximum.accumulate(times), duration_of(frame))[:-1], duration_of(frame))
    times = frame.anchor / 2**32 / frame.rate + np.append([0] * frame.fired, times) * frame.mean
    return times if frame.stop is None else times[times <= (frame.stop - 1) / frame.rate]


def duration_of(frame):
    return frame.span / 2**32 / (frame.rate * frame.mean)


@pytest.mark.parametrize("path", GOLDEN, ids=lambda path: path.stem)
def test_the_page_is_enough_to_read_a_file(path):
    frame, latest, found, start = None, {}, [], 0
    for marker, body in packets(io.BytesIO(path.read_bytes())):
        frame = read_header(body) if marker is None else read_continuation(body, marker, frame, latest)
        latest[frame.channel], times = frame, read_times(frame, body.read())
        start = start if frame.start is None else frame.start / frame.rate
        found += [times[times >= start]] * (frame.channel == 0)
    np.testing.assert_allclose(np.concatenate(found), np.load(path.with_suffix(".npz"))["times"], rtol=1e-12)
