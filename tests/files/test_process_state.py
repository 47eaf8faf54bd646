"""Reading and drawing leave alone what all threads of a user's program share."""

import sys
import warnings

import edfio
import numpy as np
import pytest

from temquant.files import open_recording
from temquant.studies import plots


@pytest.fixture
def swaps(monkeypatch):
    """The modules that enter `catch_warnings`, which two threads cannot do at once without harm."""
    callers, enter = [], warnings.catch_warnings.__enter__

    def spy(self):
        callers.append(sys._getframe(1).f_globals["__name__"])
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", spy)
    return lambda: [name for name in callers if name.startswith("temquant")]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("offset", "text", "flaw"), [(360, b"1", "physical minimum"), (376, b"32767", "digital"), (360, b"n/a", "numbers")]
)
def test_an_uncalibrated_edf_channel_is_a_note_and_no_warning(offset, text, flaw, swaps, tmp_path):
    signal = edfio.EdfSignal(np.sin(np.arange(512) / 9), 256, label="EEG", physical_range=(-1, 1))
    edfio.Edf([signal]).write(path := tmp_path / "a.edf")
    data = path.read_bytes()
    path.write_bytes(data[:offset] + text.ljust(8) + data[offset + 8 :])
    recording = open_recording(path)
    assert np.array_equal(np.concatenate(list(recording.blocks())).ravel(), np.frombuffer(data[512:], "<i2"))
    assert any("EEG has no calibration" in note and flaw in note for note in recording.notes)
    assert not swaps()


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_plot_of_any_text_leaves_warnings_and_matplotlib_as_they_were(swaps, tmp_path):
    import matplotlib

    before = dict.copy(matplotlib.rcParams)
    figure, (axes,) = plots.new_figure()
    axes.set_title(title := plots.literal("µé 日本 हि"))
    plots.save(figure, tmp_path / "a.png")
    assert title == "µé ?? ??"
    assert dict.copy(matplotlib.rcParams) == before and not swaps()
