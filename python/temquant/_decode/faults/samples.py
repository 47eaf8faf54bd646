"""The band-limited fit to samples at any times, with which the studies decode the converters that they compare."""

import math
from functools import cache

import numpy as np

from temquant._core.buffers import SLACK, Floats
from temquant._decode.faults.least_squares import CELLS, KERNEL, Covariance, LinearForms, prior_band
from temquant._decode.prior import prior
from temquant._dsp.basis import evaluate

_WIDTH = 24
"""Of the band matrix. The fit is then within 1 dB of the dense optimum."""
_STOPBAND = 1.001
"""Bandwidths. The prior has next to no transition band."""
_MODEL_ERROR = 5e-6
"""Of the signal's peak. No sample is trusted further."""
_MARGIN = 96
"""Cells beyond both ends, over which the fit dies away."""
_TRANSITION = 0.1
"""Of the output filter, over the bandwidth."""


@cache
def _output_filter() -> Floats:
    from scipy.signal import firwin, kaiserord  # a stream never needs scipy

    count, beta = kaiserord(120, _TRANSITION / CELLS)
    return firwin(count | 1, (1 + _TRANSITION / 2) / CELLS, window=("kaiser", beta))


def fit_in_band(times: Floats, values: Floats, errors: Floats, band: float, length: int) -> Floats:
    """Samples 0 to `length` of a signal within a `band`, which is a fraction of half the sample rate.

    It had `values`, with standard `errors`, at `times` in samples.
    """
    mean, peak, step = values.mean(), np.ptp(values) / 2, CELLS * band
    if not peak:
        return np.full(length, mean)
    size = math.ceil(max(times.max(), length) * step) + 2 * _MARGIN
    forms = LinearForms.of_samples(KERNEL, _MARGIN + times * step, size)
    weights = 1 / ((errors / peak) ** 2 + _MODEL_ERROR**2)
    covariance = Covariance(
        forms.gram(weights, _WIDTH) + prior_band(prior(CELLS, _STOPBAND, _WIDTH, integral=False), size)
    )
    coefficients = covariance.times(forms.matrix.T @ (weights * (values - mean) / peak))
    filtered = np.convolve(coefficients, _output_filter())[len(_output_filter()) // 2 :]
    out = np.empty(length + SLACK)[:length]
    evaluate(KERNEL, np.pad(filtered, (0, SLACK)), 0, 1, float(_MARGIN), step, 0, 0.0, out)
    return mean + peak * out
