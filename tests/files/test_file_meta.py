"""Files that GNU Radio's own File Meta Sink writes."""

import numpy as np
import pytest

from temquant.errors import FormatError
from temquant.files import open_recording

gr = pytest.importorskip("gnuradio.gr")
blocks = pytest.importorskip("gnuradio.blocks")
pmt = pytest.importorskip("pmt")

Z = np.exp(0.1j * np.arange(3000)).astype(np.complex64)
RATE = 250e3


def record(path, detached, tags=()):
    def tag(offset, key, value):
        if key == "rx_time":
            value = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(value))
        else:
            value = pmt.to_pmt(value)
        return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))

    top = gr.top_block()
    sink = blocks.file_meta_sink(8, str(path), RATE, 1, blocks.GR_FILE_FLOAT, True, 700, pmt.make_dict(), detached)
    top.connect(blocks.vector_source_c(Z, False, 1, [tag(*each) for each in tags]), sink)
    top.run()
    sink.close()
    return path


@pytest.mark.parametrize("detached", [False, True])
def test_rate_time_frequency_and_a_gap(tmp_path, detached):
    tags = [
        (0, "rx_time", 0.25),
        (0, "taps", np.ones(3, "f4")),
        (0, "rx_freq", 1e8),
        (1000, "rx_time", 0.25 + 1400 / RATE),
    ]
    recording = open_recording(record(tmp_path / "a.dat", detached, tags))
    assert (recording.sample_rate, recording.frequency, recording.start_time) == (RATE, 1e8, (1_700_000_000, 0.25))
    np.testing.assert_array_equal(recording.read()[:, 0], np.concatenate([Z[:1000], np.zeros(400), Z[1000:]]))
    np.testing.assert_array_equal(open_recording(recording.path, segment=1).read()[:, 0], Z[1000:])


def test_a_change_of_rate_needs_a_segment(tmp_path):
    path = record(tmp_path / "a.cfile", False, [(2000, "rx_rate", 1e6)])
    with pytest.raises(FormatError, match=r"rate changes.*--segment"):
        open_recording(path)
    assert (open_recording(path, segment=1).sample_rate, open_recording(path, segment=1).samples) == (1e6, 1000)


@pytest.mark.parametrize("detached", [False, True])
def test_a_sink_that_was_killed(tmp_path, detached):
    path = record(tmp_path / "a.cfile", detached)
    headers = tmp_path / "a.cfile.hdr" if detached else path
    data = bytearray(headers.read_bytes())
    length = data.rindex(b"bytes") + 6
    data[length : length + 8] = bytes(8)
    headers.write_bytes(data)
    np.testing.assert_array_equal(open_recording(headers).read()[:, 0], Z)


def test_its_header_is_never_samples(tmp_path):
    with pytest.raises(FormatError, match="GNU Radio metadata"):
        open_recording(record(tmp_path / "a.cfile", False), format="cf32", rate=1)
