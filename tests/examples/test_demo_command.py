"""`temquant demo`"""

import re

import matplotlib.image
import numpy as np
import pytest
import soundfile

import temquant as library
from support import complex_sincs, nmse, sincs
from temquant.cli import demo, main
from temquant.studies.signals import guided_wave


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*words, code=0):
        assert main(["demo", *words]) == code
        return "".join(capsys.readouterr())

    return command


def figure(printed, label):
    return float(re.search(rf"^{label} +([-+.\de]+)", printed, re.MULTILINE)[1])


def library_nmse(signal, rate, bits=4):
    frames = library.encode(signal, library.settings_for(signal, rate))
    return nmse(signal, library.reconstruct(library.quantize(frames, library.QuantizerSettings(bits))))


def test_the_synthetic_wave(command, tmp_path):
    printed = command()
    assert "synthetic" in printed
    assert figure(printed, "NMSE") == pytest.approx(library_nmse(guided_wave(2e6), 2e6), abs=1)
    events = figure(printed, "bias") / figure(printed, "threshold")
    assert 1e3 * figure(printed, "event rate") == pytest.approx(events, rel=0.01)
    assert 4 * events < 1e6 * figure(printed, "bit rate") < 4.5 * events
    assert [path.name for path in tmp_path.iterdir()] == ["temquant-demo.png"]
    assert matplotlib.image.imread("temquant-demo.png").std() > 0.05


def test_the_table_sets_three_quantizers_beside_pcm_at_one_bit_rate(command):
    rows = re.findall(r"^(TEM .+|PCM), (\d+) bits +([\d.]+)M +(\S+)", printed := command(), re.MULTILINE)
    assert [row[0] for row in rows] == ["TEM uniform", "TEM power law", "TEM predictive", "PCM"]
    rates, errors = (np.array([float(row[column]) for row in rows]) for column in (2, 3))
    assert rates == pytest.approx(figure(printed, "bit rate"), rel=0.08)
    assert errors[1] == pytest.approx(figure(printed, "NMSE"), abs=0.1)
    rounding = (2 / 2 ** int(rows[3][1])) ** 2 / 12
    assert errors[3] == pytest.approx(10 * np.log10(rounding / guided_wave(2e6).var()), abs=1.5)


def test_an_offset_does_not_flatter_the_error(command):
    np.save("raised.npy", 2000 + sincs(4))
    assert figure(command("raised.npy", "--rate", "8000"), "NMSE") == pytest.approx(library_nmse(sincs(4), 8000), abs=1)


@pytest.mark.parametrize("iq", [False, True])
def test_a_recording_of_several_channels(iq, command):
    first = complex_sincs(4) if iq else sincs(4)
    np.save("two $1$.npy", signal := np.stack([first, 0.3 * first[::-1]], axis=1))
    printed = command("two $1$.npy", "--rate", "8000", "--bits", "6", "--output", "plot.svg")
    assert "synthetic" not in printed
    assert figure(printed, "NMSE") == pytest.approx(library_nmse(signal, 8000, 6), abs=1)


def test_the_plot_shows_the_chosen_channel_of_a_long_recording(command, monkeypatch):
    signal = 0.5 * sincs(150)
    signal[900_000:902_000] += 0.9 * np.hanning(2000) - signal[900_000:902_000] * np.hanning(2000)
    soundfile.write("long.wav", np.stack([0 * signal, signal], axis=1), 8000, "FLOAT")
    drawn = []
    monkeypatch.setattr(demo.plots, "save", lambda figure, *_: drawn.append(figure))
    command("long.wav", "--channel", "1", "--bits", "8", "--bandwidth", "60")
    overview, wave, events, error = (axes.lines[0] for axes in drawn[0].axes)
    assert len(overview.get_ydata()) <= 4000
    extremes = overview.get_ydata().min(), overview.get_ydata().max()
    assert extremes == pytest.approx((signal.min(), signal.max()))
    first = signal.argmax() - len(wave.get_ydata()) // 2
    np.testing.assert_allclose(wave.get_ydata(), signal[first:][: len(wave.get_ydata())], atol=1e-6)
    assert 0 < np.abs(error.get_ydata()).max() < 0.02
    np.testing.assert_allclose(np.diff(events.get_xdata()), events.get_ydata()[1:], rtol=1e-6)


@pytest.mark.parametrize(
    ("samples", "said"),
    [([0.0] * 50, "signal is zero"), ([0.5], "NMSE"), ([1, np.nan, 0, -np.inf], "2 samples")],
)
def test_odd_recordings(samples, said, command):
    np.save("odd.npy", samples)
    assert said in command("odd.npy", "--rate", "100")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["absent.wav"], "no such file"),
        (["--output", "plot.txt"], "end the name in .png"),
        (["--output", "no/plot.png"], "does not exist"),
        (["--channel", "1"], "name one"),
        (["--rate", "1000"], "use 150000 or more"),
        (["--bias", "0.5"], "must exceed the peak"),
    ],
)
def test_mistakes_are_named(words, said, command, tmp_path):
    assert said in command(*words, code=1)
    assert not list(tmp_path.iterdir())


def test_it_says_that_gnu_radio_is_missing(command, monkeypatch):
    monkeypatch.setattr("temquant._bindings.bindings", lambda: None)
    monkeypatch.setattr("temquant.cli._checks._other_python", lambda: None)
    assert "GNU Radio: not installed" in command(code=1)
