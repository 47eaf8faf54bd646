"""The entropy coder: lossless, close to the entropy, as specified, and safe on any bytes."""

import contextlib

import numpy as np
import pytest
from constriction import stream
from hypothesis import given
from hypothesis import strategies as st

from coding_reference import ans_tokens, entropy_codewords, frequencies
from support import SETTINGS, packed, sincs, unpacked
from temquant import FormatError, QuantizerSettings, encode, quantize
from temquant._bitstream.entropy import pack, unpack
from temquant._bitstream.entropy_tables import model
from temquant._core.frame import Coding

TIMINGS = ("feedback", "open-loop", "predictive")


def coding(bits, timing="predictive"):
    return Coding(bits, "power-law", 0.1, timing, True, b"")


def around_centre(errors, bits):
    return np.clip(np.round(errors) + 2 ** (bits - 1), 0, 2**bits - 1).astype(np.uint16)


def bursty(bits, count=1500):
    """Synthetic codewords: correlated, from silence to overload, with outliers."""
    generator = np.random.default_rng(bits)
    errors = np.convolve(generator.normal(size=count), np.hanning(7), "same")
    errors *= 2.0 ** (bits * np.sin(np.arange(count) / 90) - 3)
    errors[::211] = 2**bits
    return around_centre(errors, bits)


def rate(codewords, settings):
    return 8 * len(pack(codewords, settings)) / len(codewords)


@given(st.integers(1, 16), st.sampled_from(TIMINGS), st.lists(st.integers(0, 65535), max_size=200))
def test_any_codewords_come_back(bits, timing, values):
    codewords = (np.array(values, int) >> 16 - bits).astype(np.uint16)
    rebuilt = unpack(pack(codewords, coding(bits, timing)), len(values), coding(bits, timing))
    assert rebuilt.dtype == np.uint16
    assert np.array_equal(rebuilt, codewords)


@pytest.mark.parametrize("timing", ["feedback", "predictive"])
@pytest.mark.parametrize("bits", [1, 2, 4, 6, 7, 11, 16])
def test_the_documented_decoder_agrees(bits, timing):
    codewords, settings = bursty(bits), coding(bits, timing)
    payload = pack(codewords, settings)
    assert entropy_codewords(payload, len(codewords), bits, timing) == codewords.tolist()
    assert np.array_equal(unpack(payload, len(codewords), settings), codewords)


@pytest.mark.parametrize("bits", [1, 4, 16])
def test_constriction_uses_every_table_exactly_as_documented(bits):
    tokens = np.arange(min(2**bits, 64), dtype=np.int32)
    coder = stream.stack.AnsCoder()
    for table in reversed(range(252)):
        coder.encode_reverse(tokens, model(bits, table))
    runs = [(frequencies(table, bits), len(tokens)) for table in range(252)]
    assert ans_tokens(coder.get_compressed().astype("<u4").tobytes(), runs) == [tokens.tolist()] * 252


def test_the_longest_frame_comes_back():
    codewords = np.random.default_rng(0).integers(0, 65536, 1 << 20).astype(np.uint16)
    payload = pack(codewords, coding(16))
    assert np.array_equal(unpack(payload, len(codewords), coding(16)), codewords)
    assert len(payload) < 1.02 * codewords.nbytes


@pytest.mark.parametrize("deviation", [0.7, 3, 40, 2000])
def test_gaussian_errors_cost_their_entropy(deviation):
    codewords = around_centre(np.random.default_rng(1).normal(0, deviation, 16000), 16)
    entropy = np.log2(2 * np.pi * np.e * (deviation**2 + 1 / 12)) / 2
    assert rate(codewords, coding(16)) == pytest.approx(entropy, abs=0.05)


def test_a_burst_costs_little_more_than_it_would_alone():
    burst = around_centre(np.random.default_rng(2).normal(0, 50, 1000), 16)
    quiet = np.full(7000, 32768, np.uint16)
    assert rate(quiet, coding(16)) < 0.02
    assert len(pack(np.concatenate([quiet, burst, quiet]), coding(16))) < 1.15 * len(pack(burst, coding(16)))


@pytest.mark.parametrize(("timing", "most"), [("feedback", 2.5), ("open-loop", 2.5), ("predictive", 3.9)])
def test_files_shrink_and_hold_the_same_codewords(timing, most):
    frames = encode(sincs(10), SETTINGS)
    data = packed(quantize(frames, QuantizerSettings(timing=timing, entropy=True)))
    for plain, coded in zip(quantize(frames, QuantizerSettings(timing=timing)), unpacked(data), strict=True):
        assert np.array_equal(plain.values, coded.values)
    assert 8 * len(data) / sum(len(frame.values) for frame in frames) < most


@pytest.mark.parametrize("timing", ["feedback", "predictive"])
def test_a_payload_of_the_wrong_length_is_refused(timing):
    codewords, settings = bursty(8, 300), coding(8, timing)
    payload = pack(codewords, settings)
    wrong = [(payload[:size], 300) for size in range(0, len(payload), 7)]
    for data, count in [*wrong, (payload + b"\0", 300), (payload, 299), (payload, 301), (payload, 0)]:
        with pytest.raises(FormatError):
            unpack(data, count, settings)


@pytest.mark.parametrize("timing", ["feedback", "predictive"])
@pytest.mark.parametrize("bits", [1, 5, 16])
def test_damaged_bytes_are_refused_or_give_codewords_in_range(bits, timing):
    generator, settings = np.random.default_rng(3), coding(bits, timing)
    payload = pack(bursty(bits, 200), settings)
    for _ in range(300):
        damaged = bytearray(payload)
        damaged[generator.integers(min(len(payload), 50))] = generator.integers(256)
        with contextlib.suppress(FormatError):
            codewords = unpack(bytes(damaged), 200, settings)
            assert len(codewords) == 200
            assert int(codewords.max()) < 2**bits
