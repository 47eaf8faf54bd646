"""Frames that were edited by hand, or that lie under a good checksum: a result or a clear error, and never a crash."""

import decimal
import struct
import tracemalloc
import warnings
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import temquant
from support import PAPER, SETTINGS, nmse, packed, sincs, unpacked
from temquant import Damage, EncoderSettings, FormatError, QuantizerSettings, Reconstructor, TemquantError
from temquant._bitstream import pack_description, pack_header, unpack_description
from temquant._bitstream.payload import pack_values
from temquant._core.batch import Batch
from temquant._core.frame import TICKS, Clock, Stream, Tag
from temquant._core.wire import unsigned
from temquant.cli import main
from temquant.files import save_frames

SIGNAL = sincs(1)
INTERVALS = temquant.encode(SIGNAL, SETTINGS, frame_length=200)
CODEWORDS = temquant.quantize(INTERVALS)
TAKERS = [
    temquant.reconstruct,
    temquant.firing_times,
    temquant.quantize,
    temquant.Density.from_frames,
    packed,
    lambda frames: list(map(Reconstructor().push, frames)),
]


def edited(frames, **changes):
    return [frames[0], replace(frames[1], **changes), *frames[2:]]


def sealed(body, version=2):
    preamble = struct.pack("<4sBI", b"\x89TEM", version, len(body))
    return preamble + struct.pack("<H", zlib.crc32(preamble) & 0xFFFF) + body + struct.pack("<I", zlib.crc32(body))


def lying(frame, **changes):
    """A frame's bytes, with claims that `pack_frame` would refuse."""
    frame = replace(frame, **changes)
    return sealed(pack_header(frame)[1] + pack_values(frame))


@pytest.mark.parametrize("take", TAKERS)
@pytest.mark.parametrize("value", [-1, 0, np.nan, np.inf, 1e30])
def test_a_bad_interval_is_named(take, value):
    values = INTERVALS[1].values.astype(float)
    values[17] = value
    with pytest.raises(FormatError, match="interval 17 is"):
        take(edited(INTERVALS, values=values))


@pytest.mark.parametrize(
    "convert", [lambda v: v.astype(float), lambda v: v.astype(">f8"), list, lambda v: np.repeat(v, 2)[::2]]
)
@pytest.mark.parametrize("frames", [INTERVALS, CODEWORDS])
def test_values_may_be_of_any_real_type(frames, convert):
    changed = [replace(frame, values=convert(frame.values), span=np.int64(frame.span)) for frame in frames]
    np.testing.assert_array_equal(temquant.reconstruct(changed), temquant.reconstruct(frames))
    assert packed(changed) == packed(frames)


@pytest.mark.parametrize(
    ("value", "message"), [(16, "holds the value 16"), (256, "value 256"), (-1, "from 0 up"), (0.5, "whole")]
)
def test_a_bad_codeword_is_named(value, message):
    values = np.append(CODEWORDS[1].values[1:], value)
    with pytest.raises(FormatError, match=message):
        temquant.reconstruct(edited(CODEWORDS, values=values))


def test_a_codeword_in_a_tagged_stream_is_checked():
    description = unpack_description(pack_description(Batch.of(CODEWORDS[1])))
    with pytest.raises(FormatError, match="holds the value 16"):
        description.batch(np.full(description.count, 16, np.uint8))


def test_intervals_that_no_longer_fill_their_span_give_a_warning():
    with pytest.warns(temquant.TemquantWarning, match="intervals of frame 1 add up to"):
        temquant.reconstruct(edited(INTERVALS, values=1.1 * INTERVALS[1].values))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (sealed(unsigned(1 << 20) + pack_header(CODEWORDS[1])[1][1:]), "does not know"),
        (sealed(pack_header(replace(CODEWORDS[1], fired=True))[1], version=1), "does not know"),
        (lying(CODEWORDS[1], gains=((3, 1e61),)), "gain of 1e+61"),
        (lying(CODEWORDS[1], gains=((len(CODEWORDS[1].values), 2.0),)), "place of a gain change"),
        (lying(CODEWORDS[1], tags=(Tag(10**6, "late", 1),)), "tag that lies outside"),
        (lying(CODEWORDS[1], tags=(Tag(2500, 7, 1),)), "has no name"),
        (lying(CODEWORDS[1], stream=Stream(clock=Clock(0, 0, 1.0))), "fraction of a second"),
        (lying(CODEWORDS[1], stream=Stream(channels=3, iq=True)), "channel 0 of 3"),
        (lying(CODEWORDS[1], start=10**7), "first sample"),
        (lying(CODEWORDS[1], final=True), "where the stream stops"),
    ],
    ids=range(10),
)
def test_each_guard_of_a_header_refuses(data, message):
    [refusal] = unpacked(data)
    assert isinstance(refusal, Damage)
    assert refusal.refused
    assert message in refusal.reason


MACHINES = [{}, {"max_delay": 0.3}, {"leak": 0.1, "reset_time": 1e-4}, {"bias": 3, "threshold": 0.02}]
MODES = [{"quantizer": "none"}, {}, {"bits": 11}, {"timing": "open-loop", "entropy": True}, {"timing": "predictive"}]
NUMBERS = st.one_of(st.integers(0, 300), st.integers(0, 63).map(lambda n: 1 << n), st.integers(0, 1 << 46))
FIELDS = {
    **dict.fromkeys(["number", "channel", "anchor", "span", "start", "stop", "overloads"], NUMBERS),
    "polarity": st.integers(0, 1),
    "fired": st.booleans(),
    "gains": st.lists(st.tuples(st.integers(0, 20), st.sampled_from([1e-59, 0.5, 1e59]))).map(
        lambda g: tuple(sorted(g))
    ),
    "stream": st.builds(Stream, st.sampled_from([1, 1, 2, 65536]), length=st.none() | NUMBERS, group=st.integers(1, 9)),
    "settings": st.sampled_from(MACHINES).map(lambda machine: EncoderSettings(**PAPER | machine)),
    "tags": st.builds(
        lambda key, value: (Tag(0, key, value),),
        st.sampled_from(["tem_gap", "tem_sample", "rx_time", "tx_eob"]),
        st.sampled_from([10**400, [10**400, 0.5], {"cause": "lost", "samples": 10**400, "channel": 0}, None]),
    ),
}


@settings(max_examples=300)
@given(
    machine=st.sampled_from(MACHINES),
    mode=st.sampled_from(MODES),
    victim=st.integers(0, 3),
    changes=st.lists(st.sampled_from(sorted(FIELDS)), min_size=1, max_size=3, unique=True).flatmap(
        lambda names: st.fixed_dictionaries({name: FIELDS[name] for name in names})
    ),
)
def test_changed_fields_under_repaired_checksums_do_no_harm(tmp_path_factory, machine, mode, victim, changes):
    frames = temquant.encode(SIGNAL[:4000], EncoderSettings(**PAPER | machine), frame_length=16)[:6]
    frames = temquant.quantize(frames, QuantizerSettings(**mode))
    path = tmp_path_factory.getbasetemp() / "lying.tem"
    path.write_bytes(b"".join(lying(f, **changes if n == victim else {}) for n, f in enumerate(frames)))
    output = path.with_suffix(".npy")
    assert main(["decode", path, output, "--max-gap", 100000]) in (0, 1, 3)
    assert main(["info", path]) in (0, 1)
    assert not output.exists() or output.stat().st_size < 2e7
    with suppress(TemquantError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        temquant.quantize([replace(frames[victim % len(frames)], **changes)])


def test_a_frame_that_spans_a_long_time_needs_little_memory():
    """A million events of silence take 74 bytes, and stand for 10 million samples."""
    values, span = np.zeros(1 << 20, np.uint8), 10 * TICKS << 20
    frame = replace(CODEWORDS[0], values=values, span=span, stream=Stream())
    decoder = Reconstructor()
    tracemalloc.start()
    decoder.push(frame)
    assert len(decoder.read(1000)) == 1000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize(("name", "code"), [("long_silence", 1), ("many_channels", 1), ("huge_tag", 0)])
def test_the_shared_small_files(recordings, tmp_path, name, code):
    path = Path(recordings.parent, "cases", "tem", f"{name}.tem")
    assert main(["decode", path, tmp_path / "out.npy"]) in (code, 3)
    assert main(["info", path]) == 0


def test_a_callers_decimal_context_rounds_nothing(tmp_path):
    signal = sincs(1, 11025, 1234)
    with decimal.localcontext(decimal.Context(prec=2)):
        save_frames(tmp_path / "a.tem", temquant.encode(signal, EncoderSettings(11025, 1234.5, 1.0625)))
    frames = unpacked((tmp_path / "a.tem").read_bytes())
    assert (frames[0].settings.samp_rate, frames[0].settings.bandwidth) == (11025, 1234.5)
    assert nmse(signal, temquant.reconstruct(frames)) < -100
