"""The figures of a stream, against what went into it."""

import numpy as np
import pytest

from support import SETTINGS, complex_sincs
from temquant import Encoder
from temquant._core.batch import gather
from temquant._core.totals import Totals


@pytest.mark.parametrize("most", [1, 10**6])
def test_totals_cover_just_the_samples_even_across_a_pause(most):
    signal, encoder, totals = 0.9 * complex_sincs(1.5), Encoder(SETTINGS, iq=True, frame_length=64), Totals()
    signal[[3000, 3001, 9000]], signal[7000] = np.nan, 2
    frames = encoder.process(signal[:5000]) + encoder.release() + encoder.process(signal[5000:]) + encoder.flush()
    for batch in gather(frames, most):
        totals.add(batch, 10 * len(batch))
    assert (totals.seconds, totals.nyquist_samples) == pytest.approx((1.5, 2 * 150), rel=1e-12)
    assert (totals.frames, totals.invalid, totals.overloads) == (len(frames), 3, 1)
    assert totals.bit_rate == pytest.approx(80 * len(frames) / 1.5)
