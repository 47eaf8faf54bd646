"""A reader written from docs/format.md alone must agree with ours on every golden file."""

import io
import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from coding_reference import decimal, entropy_codewords, predictive_times, unsigned

GOLDEN = sorted((Path(__file__).parents[1] / "golden").glob("v1-*.tem"))


def sized(data):
    return data.read(unsigned(data))


def bodies(data):
    while lead := data.read(9):
        sync, version, size = struct.unpack("<4sBI", lead)
        assert (sync, version, data.read(2)) == (b"\x89TEM", 1, struct.pack("<H", zlib.crc32(lead) & 0xFFFF))
        body = data.read(size)
        assert data.read(4) == struct.pack("<I", zlib.crc32(body))
        yield io.BytesIO(body)


def levels_of(side, bits):
    low, high, *knots = struct.unpack(f"<ff{len(side) // 2 - 4}H", side)
    places = np.linspace(0, 2**bits - 1, len(knots) + 2)
    return low + (high - low) / 65535 * np.interp(np.arange(2**bits), places, [0, *knots, 65535])


def read_frame(data):
    flags, _, channel, _, anchor, span, count = (unsigned(data) for _ in range(7))
    numbers = io.BytesIO(sized(data))
    rate, _, _, bias, threshold, kappa = (decimal(numbers) for _ in range(6))
    _, stop, _ = (unsigned(data) if flags >> bit & 1 else None for bit in (0, 1, 3))
    if flags >> 4 & 1:
        kinds, _, side = data.read(1)[0], decimal(data), sized(data)
        bits, timing = (kinds & 15) + 1, ("feedback", "open-loop", "predictive")[kinds >> 6]
    gains, place = [], 0
    for _ in range(unsigned(data) if flags >> 6 & 1 else 0):
        place += unsigned(data)
        gains.append((place, decimal(data)))
    if flags >> 10 & 1:
        unsigned(data), unsigned(data)
    if flags >> 11 & 1:
        assert all(len(tag) == 3 for tag in json.loads(sized(data)))
    if flags >> 12 & 1:
        unsigned(data), unsigned(data), data.read(8)
    if flags >> 13 & 1:
        decimal(data)
    payload, mean = data.read(), kappa * threshold / bias
    duration = span / 2**32 / (rate * mean)
    if not flags >> 4 & 1:
        times = np.cumsum(np.frombuffer(payload, "<f4"), dtype=float) / mean
    else:
        if flags >> 5 & 1:
            codewords = entropy_codewords(payload, count, bits, timing)
        else:
            digits = np.unpackbits(np.frombuffer(payload, np.uint8))[: count * bits].reshape(count, bits)
            codewords = (digits @ 2 ** np.arange(bits)[::-1]).tolist()
        if timing == "predictive":
            times = np.array(predictive_times(side, codewords, bits, duration, gains))[:, 0]
        else:
            times = np.cumsum(levels_of(side, bits)[codewords])
        times *= duration / times[-1] if timing == "open-loop" else 1
    times = np.append(np.minimum(np.maximum.accumulate(times), duration)[:-1], duration)
    times = anchor / 2**32 / rate + times * mean
    return channel, times if stop is None else times[times <= (stop - 1) / rate]


@pytest.mark.parametrize("path", GOLDEN, ids=lambda path: path.stem)
def test_the_page_is_enough_to_read_a_file(path):
    frames = map(read_frame, bodies(io.BytesIO(path.read_bytes())))
    times = np.concatenate([times for channel, times in frames if channel == 0])
    np.testing.assert_allclose(times, np.load(path.with_suffix(".npz"))["times"], rtol=1e-12)
