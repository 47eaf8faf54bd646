"""The coder of counts against one written from the manual, and a converter's stream under damage."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coding_reference import rice_bits
from temquant._bitstream import RESTART, block_lengths, read_blocks, write_blocks
from temquant._bitstream.rice import RAN_OUT, decode_counts, encode_counts

REST, DEAD = 200, 11
COUNTS = np.rint(REST + 60 * np.sin(0.9 * np.arange(20 * RESTART + 300)) + np.random.default_rng(0).normal(0, 2, 20780))
COUNTS = COUNTS.astype(int)
TIMES = np.r_[0, np.cumsum(COUNTS + DEAD)][::RESTART].tolist()
BITS = write_blocks(COUNTS, REST, DEAD)


@given(st.lists(st.integers(0, 65535) | st.integers(190, 210), max_size=200), st.integers(1, 65535) | st.just(REST))
def test_any_counts_are_coded_as_the_manual_says_and_come_back(counts, rest):
    bits, lengths = encode_counts(np.array(counts), rest)
    assert "".join(map(str, bits)) == rice_bits(counts, rest) and lengths.sum() == len(bits)
    decoded, used = decode_counts(bits, len(counts), rest)
    assert (decoded.tolist(), used) == (counts, len(bits))
    assert not counts or decode_counts(bits[:-1], len(counts), rest)[1] == RAN_OUT


def test_a_tone_costs_little_more_than_its_noise():
    assert len(BITS) == 48 + block_lengths(COUNTS, REST).sum()
    assert len(BITS) / len(COUNTS) < np.log2(2 * (2 * np.pi * np.e) ** 0.5) + 1.2


@pytest.mark.parametrize("pieces", [1, 7, 5000])
def test_a_stream_comes_back_however_it_is_cut(pieces):
    blocks = list(read_blocks(np.array_split(BITS, pieces), REST))
    assert [block.time for block in blocks] == TIMES
    np.testing.assert_array_equal(np.concatenate([block.counts for block in blocks]), COUNTS)


@given(st.integers(0, len(BITS) * 9 // 10), st.sampled_from(["flip", "drop", "add", "join"]))
def test_damage_costs_its_block_alone(place, kind):
    middle = {"flip": 1 - BITS[place : place + 1], "add": np.ones(200_000, np.uint8)}.get(kind, BITS[:0])
    damaged = np.concatenate([BITS[: 0 if kind == "join" else place], middle, BITS[place + 1 :]])
    blocks = list(read_blocks(np.array_split(damaged, 3), REST))
    hit = sum(block.end <= place for block in read_blocks([BITS], REST))
    assert set(TIMES[hit + 1 :] if kind == "join" else TIMES[:hit] + TIMES[hit + 1 :]) <= {b.time for b in blocks}
    for block in blocks:
        np.testing.assert_array_equal(block.counts, COUNTS[TIMES.index(block.time) * RESTART :][:RESTART])


def test_noise_holds_no_block():
    assert not list(read_blocks([np.random.default_rng(1).integers(0, 2, 2_000_000, np.uint8)], REST))
