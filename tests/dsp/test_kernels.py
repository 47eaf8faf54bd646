"""The vector kernels against scipy and numpy."""

import numba
import numpy as np
import pytest
from scipy.signal import upfirdn

from temquant._core.buffers import SLACK, Fifo
from temquant._dsp import fir
from temquant._dsp.basis import TAPS, evaluate, flat, kaiser_table

NOISE = np.random.default_rng(0).standard_normal(3000)


def filtered(taps, chunk):
    stage = fir.Fir(taps, output := Fifo())
    for first in range(0, len(NOISE), chunk):
        stage.input.append(NOISE[first : first + chunk])
        stage.run()
    return output.values


@pytest.mark.parametrize("most", [None, 3, 12])
@pytest.mark.parametrize(("up", "down"), [(1, 1), (2, 1), (4, 1), (1, 3)])
def test_a_filter_convolves_with_its_taps_however_its_input_is_cut(up, down, most):
    taps = fir.lowpass(0.2, 0.3, 120, up=up, down=down, most=most)
    output, width = filtered(taps, len(NOISE)), 2 * taps.half + 1
    inner = np.arange(200, len(output) // up)  # the start draws on a continuation of the signal
    for phase, row in enumerate(taps.rows.reshape(up, -1)):
        expected = upfirdn(row[:width][::-1], NOISE)[inner * down + taps.half]
        np.testing.assert_allclose(output[inner * up + phase], expected, rtol=0, atol=3e-15)
    np.testing.assert_array_equal(filtered(taps, 37), output)


def test_processors_with_few_and_with_many_registers_filter_alike():
    wide, narrow = fir._fold_wide, fir._fold_narrow

    @numba.njit
    def both(samples, taps, out):
        wide(samples, 1, samples, 2 * len(taps), taps, out, 0)
        narrow(samples, 1, samples, 2 * len(taps), taps, out, 64)

    for count in (1, 5, 8, 9, 50):
        both(NOISE, taps := NOISE[-count:], out := np.zeros(128))
        np.testing.assert_array_equal(out[:64], out[64:])
        expected = np.correlate(NOISE[1:], np.r_[taps, taps[::-1]])[:64]
        np.testing.assert_allclose(out[:64], expected, rtol=0, atol=2e-14)


@pytest.mark.parametrize("step", [0.003, 0.125, 0.13, 0.39, 0.41, 1.7])
@pytest.mark.parametrize(("derivative", "stride"), [(False, 1), (True, 1), (True, TAPS)])
def test_the_basis_is_evaluated_as_its_table_says(step, derivative, stride):
    table = np.linalg.matrix_power(np.diag(np.arange(1.0, TAPS), 1), int(derivative)) @ kaiser_table(1.5)
    count = min(2000, int(300 / step))
    cells, places = np.divmod(0.3141 + step * np.arange(count), 1)
    taps = NOISE[cells.astype(int)[:, None] * stride + np.arange(TAPS)]
    expected = 2 + np.sum(np.vander(places - 0.5, TAPS, increasing=True) @ table * taps, axis=1)
    results = []
    for chunk in (count, 29):
        results.append(out := np.empty(count + SLACK))
        for first in range(0, count, chunk):
            evaluate(flat(table), NOISE, 0, stride, 0.3141, step, first, 2.0, out[first : min(first + chunk, count)])
    np.testing.assert_allclose(results[0][:count], expected, rtol=0, atol=1e-12)
    np.testing.assert_array_equal(results[0][:count], results[1][:count])
