"""Whatever measures a signal takes a sample that is not finite as the encoder does: as the offset."""

import numpy as np
import pytest

from temquant import Encoder, EncoderSettings
from temquant._batch import Encoding
from temquant._core.buffers import as_encoded
from temquant.files import open_recording
from temquant.studies.compare import compare

MACHINE = {"bandwidth": 100, "peak": 1.1, "offset": 100}
PULSE = np.sin(2 * np.pi * np.arange(8000) / 400) * np.hanning(8000)


def with_holes(value, iq=False):
    """A pulse about 100, with `value` in place of some of its zero crossings; with `iq`, in I alone."""
    signal = 100 + PULSE
    signal[200::1000] = value
    return np.column_stack([signal, 100 - PULSE]).view(complex)[:, 0] if iq else signal


def saved(folder, signal):
    np.save(folder / "in.npy", signal)
    return open_recording(folder / "in.npy", rate=8000)


def test_i_and_q_are_replaced_apart_and_keep_their_type():
    taken = as_encoded(np.array([complex(np.nan, 1), complex(2, -np.inf), 2e30], np.complex64), 5.0)
    assert taken.tolist() == [5 + 1j, 2 + 5j, 5] and taken.dtype == np.complex64


def test_the_share_out_of_band():
    clean, holed = (Encoder(EncoderSettings(8000, **MACHINE)) for _ in range(2))
    clean.process(with_holes(100))
    holed.process(with_holes(np.nan))
    assert holed.out_of_band == clean.out_of_band < 0.01


@pytest.mark.parametrize("iq", [False, True])
def test_a_batch(tmp_path, iq):
    job, notes = Encoding({}, MACHINE, {"bits": 8}), []
    clean, holed = (job.run(saved(tmp_path, with_holes(v, iq)), tmp_path / "a.tem", notes) for v in (100, np.nan))
    assert holed["nmse_db"] == clean["nmse_db"] < -45
    assert notes == ["8 samples were NaN or infinite, and were taken as the offset"]


def test_a_comparison(tmp_path):
    clean, holed = (
        compare(saved(tmp_path, with_holes(value)), given=MACHINE, bits=[8], schemes=["TEM-UQ", "PCM"]).rows
        for value in (100, np.inf)
    )
    assert holed == clean and max(row["nmse_db"] for row in holed) < -40


def test_the_quality_probe():
    gr = pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed")
    from gnuradio import blocks, temquant

    def nmse(signal):
        top, source, probe = gr.top_block(), blocks.vector_source_f(signal.tolist()), temquant.quality_probe()
        quantizer = temquant.quantizer(8)
        top.connect(source, temquant.encoder(8000, **MACHINE), quantizer, temquant.reconstructor(), (probe, 1))
        top.connect(source, (probe, 0))
        top.connect(quantizer, (probe, 2))
        top.run()
        return probe.nmse_db

    assert nmse(with_holes(np.nan)) == pytest.approx(nmse(with_holes(100)), abs=0.01)
