"""New companders, a user's own levels, and the lateness that uneven cells could cause."""

import json

import numpy as np
import pytest

import temquant
from support import PAPER_OPTIONS, SETTINGS, nmse, sincs
from temquant import FormatError, QuantizerSettings, SettingsError
from temquant._quantize import companders, unpack_levels
from temquant.cli import main
from temquant.files import load_codebook, load_frames, save_codebook, save_frames

SIGNAL = sincs(30)
FRAMES = temquant.encode(SIGNAL, SETTINGS)
SHORTEST, LONGEST = 0.0015 / 2.2, 0.0015 / 0.2


def mu_law(x):
    return np.sign(x) * np.log1p(5 * np.abs(x)) / np.log(6)


def mu_law_levels(count):
    y = np.linspace(-1, 1, count)
    return SHORTEST + (LONGEST - SHORTEST) * (1 + np.sign(y) * (6 ** np.abs(y) - 1) / 5) / 2


@pytest.mark.parametrize(("timing", "error"), [("feedback", -37), ("open-loop", -7), ("predictive", -102)])
def test_one_entry_adds_a_compander_to_commands_files_and_timings(monkeypatch, tmp_path, timing, error):
    monkeypatch.setitem(companders.COMPANDERS, "mu-law", companders.from_curve(mu_law))
    np.save(tmp_path / "in.npy", SIGNAL)
    options = ["--rate", 8000, *PAPER_OPTIONS, "--bits", 6, "--quantizer", "mu-law", "--timing", timing]
    assert main(["encode", tmp_path / "in.npy", tmp_path / "a.tem", *options]) == 0
    monkeypatch.undo()  # a reader needs no entry
    frames = load_frames(tmp_path / "a.tem")
    assert (frames[0].coding.quantizer, frames[0].coding.timing) == ("mu-law", timing)
    assert nmse(SIGNAL, temquant.reconstruct(frames)) < error


def test_a_users_curve_gives_its_levels():
    frame = temquant.quantize(FRAMES[1:2], QuantizerSettings(5, compander=mu_law))[0]
    levels = unpack_levels(frame.coding.side, 5) * SETTINGS.mean_interval
    np.testing.assert_allclose(levels, mu_law_levels(32), atol=1e-3 * LONGEST)


@pytest.mark.parametrize(("count", "bits", "error"), [(2, 1, 3), (11, 4, -29), (256, 8, -57), (700, 10, -66)])
def test_a_users_levels_are_used_and_pack_at_their_number_of_bits(tmp_path, count, bits, error):
    levels = np.geomspace(SHORTEST, LONGEST, count)
    frames = temquant.quantize(temquant.encode(sincs(90), SETTINGS), QuantizerSettings(levels=levels))
    save_frames(tmp_path / "a.tem", frames)
    events = sum(len(frame.values) for frame in frames)
    assert bits < 8 * (tmp_path / "a.tem").stat().st_size / events < 1.06 * bits
    frames = load_frames(tmp_path / "a.tem")
    np.testing.assert_allclose(
        np.diff(temquant.firing_times(frames[:1]))[:-9], levels[frames[0].values[1:-9]], atol=1e-7
    )
    assert nmse(sincs(90), temquant.reconstruct(frames)) < error


@pytest.mark.parametrize("text", ["{}", "level\n{}\n", "\ufeff# seconds\r\n{}"])
def test_levels_come_from_a_file_and_clipping_is_reported(tmp_path, capsys, text):
    np.save(tmp_path / "in.npy", SIGNAL)
    (tmp_path / "levels.txt").write_text(text.format("\n".join(map(str, np.linspace(0.001, 0.002, 8)))))
    options = ["--rate", 8000, *PAPER_OPTIONS, "--levels", tmp_path / "levels.txt"]
    assert main(["encode", tmp_path / "in.npy", tmp_path / "a.tem", *options]) == 0
    intervals, step = np.concatenate([frame.values for frame in FRAMES]), 0.001 / 7
    beyond = np.count_nonzero((intervals < 0.001 - step / 2) | (intervals > 0.002 + step / 2))
    assert f"{beyond} intervals lay outside the given levels" in capsys.readouterr().err
    assert load_frames(tmp_path / "a.tem")[0].coding.bits == 3


def test_levels_that_were_edited_in_a_codebook_are_used(tmp_path):
    path = tmp_path / "book.json"
    save_codebook(path, QuantizerSettings(3, density="gaussian"), SETTINGS)
    assert load_codebook(path).levels is None
    content = json.loads(path.read_text())
    content["levels"][3] *= 1.01
    path.write_text(json.dumps(content))
    assert load_codebook(path).levels == tuple(content["levels"])
    content["levels"].reverse()
    path.write_text(json.dumps(content))
    with pytest.raises(FormatError, match="rising"):
        load_codebook(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": [0.002, 0.001]}, "rising"),
        ({"levels": [1, 2, 3]}, "give levels in seconds"),
        ({"levels": [0.001, 0.002], "timing": "predictive"}, "use feedback"),
        ({"compander": np.negative}, "rising"),
        ({"compander": "mu"}, "must be a function"),
        ({"compander": mu_law, "quantizer": "none"}, "give one"),
    ],
)
def test_bad_levels_are_refused(options, message):
    with pytest.raises(SettingsError, match=message):
        temquant.quantize(FRAMES[:1], QuantizerSettings(**options))


@pytest.mark.parametrize("options", [{"gamma": 0.3}, {"quantizer": "lloyd-max"}, {"bits": 3}])
def test_feedback_does_not_delay_the_signal(options):
    """With bounds half way between levels, this signal is 0.004 to 0.008 Nyquist intervals late."""
    signal = sincs(100, 500) * np.tile(np.hanning(1000), 50) ** 4
    frames = temquant.encode(signal, temquant.EncoderSettings(500, 50))
    error = temquant.reconstruct(temquant.quantize(frames, QuantizerSettings(**options))) - signal
    slope = np.gradient(signal) * 5
    assert abs(error @ slope / (slope @ slope)) < 0.001


def lateness(signal, rate, bandwidth, bits):
    """In seconds: the shift that best explains the quantizer's error."""
    frames = temquant.encode(signal, temquant.EncoderSettings(rate, bandwidth, abs(signal).max()))
    exact = temquant.reconstruct(frames)
    slope = np.gradient(exact) * rate
    return (exact - temquant.reconstruct(temquant.quantize(frames, QuantizerSettings(bits)))) @ slope / (slope @ slope)


def test_a_short_burst_comes_out_on_time():
    t = np.arange(12000) / 1000
    bursts = [np.exp(-(((t - 6) / 0.3) ** 2)) * np.sin(2 * np.pi * (10 + n) * t + n) for n in range(12)]
    late = [lateness(burst + 0.01 * sincs(12, 1000, seed=n), 1000, 50, 3) for n, burst in enumerate(bursts)]
    assert np.sqrt(np.mean(np.square(late))) < 5e-5  # without steering, 9e-5


def test_a_real_lamb_wave_comes_out_on_time(recordings):
    signal = np.loadtxt(recordings / "ultrasonic" / "ae_cfrp_plate_pencil_break_5MHz.txt")
    late = [lateness(signal, 5e6, bandwidth, 4) for bandwidth in np.linspace(5e5, 1e6, 11)]
    assert abs(np.mean(late)) < 1.5e-9
    assert np.abs(late).max() < 5e-9
