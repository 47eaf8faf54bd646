import numpy as np
import pytest

from temquant._dsp.sine_fit import fit_sine

COUNT = 1 << 13
FREQUENCY = 331 / COUNT


def sine(frequency, amplitude=1.0):
    return amplitude * np.sin(2 * np.pi * frequency * np.arange(COUNT) + 0.3)


@pytest.mark.parametrize("bits", [6, 10, 14])
@pytest.mark.parametrize("amplitude", [0.99, 0.3])
def test_an_ideal_converter_has_its_own_bits_at_any_amplitude(bits, amplitude):
    step = 2 / 2**bits
    fit = fit_sine(np.round(sine(FREQUENCY, amplitude) / step) * step, FREQUENCY, 2.0)
    assert fit.enob == pytest.approx(bits, abs=0.1)
    assert fit.sinad_db == pytest.approx(6.02 * bits + 1.76 + 20 * np.log10(amplitude), abs=0.6)


@pytest.mark.parametrize("spur", [3 * FREQUENCY, 1000.5 / COUNT], ids=["harmonic", "between two bins"])
def test_a_known_spur_is_measured_whatever_the_offset(spur):
    fit = fit_sine(5 + sine(0.0123456, 0.5) + sine(spur, 0.5e-3), 0.0123456, 2.0)
    assert fit.amplitude == pytest.approx(0.5, rel=1e-5)
    assert (fit.sfdr_db, fit.sinad_db) == pytest.approx((60, 60), abs=0.06)


def test_the_figures_are_those_of_adctoolbox():
    toolbox = pytest.importorskip("adctoolbox", reason="adctoolbox is not installed")
    tone = sine(FREQUENCY, 0.999)
    record = tone + 2e-3 * tone**2 - 4e-3 * tone**3 + np.random.default_rng(1).normal(0, 5e-4, COUNT)
    ours = fit_sine(record, FREQUENCY, 2.0)
    theirs = toolbox.analyze_spectrum(record, win_type="boxcar", side_bin=0, create_plot=False)
    assert (ours.sinad_db, ours.sfdr_db) == pytest.approx((theirs["sndr_dbc"], theirs["sfdr_dbc"]), abs=0.02)
    assert ours.enob == pytest.approx(theirs["enob"], abs=0.02)
