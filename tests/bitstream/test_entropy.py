"""The entropy coder: lossless, close to the entropy, as specified, and safe on any bytes."""

import contextlib
import tracemalloc

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coding_reference import ans_tokens, entropy_codewords, frequencies
from support import SETTINGS, packed, sincs, unpacked
from temquant import FormatError, QuantizerSettings, encode, quantize
from temquant._bitstream import ans, entropy
from temquant._core.frame import MAX_EVENTS, Coding

TIMINGS = ("feedback", "open-loop", "predictive")
_push, _pop = (numba.njit(routine.py_func) for routine in (ans.push, ans.pop))


def pack(codewords, coding):
    data, (size,) = entropy.pack(codewords, np.array([len(codewords)]), coding)
    return data[:size].tobytes()


def unpack(payload, count, coding):
    return entropy.unpack(np.frombuffer(payload, np.uint8), *np.array([[0], [len(payload)], [count]]), coding)


def ans_encode(tokens, runs, tables, alphabet):
    out = np.empty(4 * tokens.size + 8, np.uint8)
    return out[: _push(tokens.ravel(), runs, tables, ans.cumulative_of(alphabet).ravel(), out, 0)].tobytes()


def ans_decode(data, runs, tables, alphabet):
    known, tokens = (
        (ans.cumulative_of(alphabet).ravel(), ans.index_of_tokens(alphabet).ravel()),
        np.empty(runs.sum(), "u1"),
    )
    return tokens if _pop(np.frombuffer(data, np.uint8), runs, tables, *known, tokens) else None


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


def runs_of_every_table(bits):
    """For each table: every token, however unlikely, and then up to 200 that are drawn from the table."""
    alphabet, generator = min(2**bits, 64), np.random.default_rng(bits)
    tables = [np.array(frequencies(table, bits)) for table in range(252)]
    rows = [np.r_[generator.permutation(alphabet), generator.choice(alphabet, 200, p=f / 2**24)] for f in tables]
    return np.array(rows, np.uint8), generator.integers(alphabet, alphabet + 201, 252), np.arange(252), alphabet


@pytest.mark.parametrize("bits", [1, 4, 16])
def test_the_coder_uses_every_table_exactly_as_documented(bits):
    tokens, runs, tables, alphabet = runs_of_every_table(bits)
    data = ans_encode(tokens, runs, tables, alphabet)
    expected = [row[:run].tolist() for row, run in zip(tokens, runs, strict=True)]
    assert ans_tokens(data, [(frequencies(table, bits), runs[table]) for table in range(252)]) == expected
    assert np.array_equal(ans_decode(data, runs, tables, alphabet), np.concatenate(expected))
    for wrong in (data + b"\0", data + b"\1", bytes([1, 0, 0, 0]) + data, bytes(4) + data):
        assert ans_decode(wrong, runs, tables, alphabet) is None


@pytest.mark.parametrize("bits", [1, 4, 16])
def test_the_coder_writes_the_same_bytes_as_constriction(bits):
    stream = pytest.importorskip("constriction", reason="constriction, the oracle, is not installed").stream
    tokens, runs, tables, alphabet = runs_of_every_table(bits)
    # It scales its input to sum to 2**24 - alphabet, and adds 1 to each. Here that scale is exactly 1.
    models = [stream.model.Categorical(np.array(frequencies(t, bits)) - 1.0, perfect=False) for t in range(252)]
    for lengths in (runs, *(np.where(tables == 7 * n, n % 9, 0) for n in range(36))):  # also codes of 0 to 2 words
        coder = stream.stack.AnsCoder()
        for table in np.flatnonzero(lengths)[::-1]:
            coder.encode_reverse(tokens[table, : lengths[table]].astype(np.int32), models[table])
        theirs = coder.get_compressed().astype("<u4").tobytes().rstrip(b"\0")
        assert ans_encode(tokens, lengths, tables, alphabet) == theirs


@pytest.mark.parametrize(
    ("payload", "count", "message"),
    [
        ("0500 0a00 00", MAX_EVENTS + 1, "the limits are"),
        ("0500 0a00 00", -1, "the limits are"),
        ("0500 0afc 00", 10, "beyond the 252"),
        ("050e 0a00 00", 10, "do not account for its 10"),
        ("0500 ffffffff0f00 00", 10, "do not account"),
        ("0500 0a00 ffffffff0f", 10, "ends in the middle"),
        ("8500 0a00 00", 10, "out of range"),
        ("0500 0a00 00" + "ff" * 100_000, 10, "do not hold"),
    ],
    ids=range(8),
)
def test_a_payload_that_lies_is_refused_cheaply(payload, count, message):
    data = bytes.fromhex(payload)
    unpack(pack(bursty(8, 50), coding(8)), 50, coding(8))  # loads the kernels and the tables
    tracemalloc.start()
    try:
        with pytest.raises(FormatError, match=message):
            unpack(data, count, coding(8))
        assert tracemalloc.get_traced_memory()[1] < 20_000 + 4 * len(data)
    finally:
        tracemalloc.stop()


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
