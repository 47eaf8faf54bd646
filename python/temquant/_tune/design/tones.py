"""A converter's answer to sine waves."""

from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Floats
from temquant._dsp.sine_fit import fit_sine
from temquant._tune.bench import Bench, decoded
from temquant._tune.design.converter import Converter

AMPLITUDES = (-1.0, -3.0, -6.0, -10.0, -20.0, -30.0, -40.0, -50.0, -60.0)
"""dB under the peak."""
TONES = (0.19, 0.9)
"""Of the bandwidth: a tone whose first five harmonics lie in the band, and one near the edge, where events are
scarcest."""
_RECORD = 1 << 14
"""Samples, which hold 2048 Nyquist intervals or more."""
_MOST_OVERSAMPLING = 8
_SETTLING = 1 << 11
"""Samples before and after the record: more than the filters reach."""


class ToneRow(NamedTuple):
    frequency_hz: float
    amplitude_dbfs: float
    sinad_db: float
    enob: float
    sfdr_db: float


def answer_to_tone(converter: Converter, frequency: float, amplitude_dbfs: float) -> tuple[Floats, float, float]:
    """The decoded record, its sample rate, and the tone's frequency in Hz.

    The frequency moves to an odd number of cycles in the record, so that every sample has another phase.
    """
    encoder = converter.encoder
    rate = min(encoder.samp_rate, 2 * _MOST_OVERSAMPLING * encoder.bandwidth)
    cycles = min(int(frequency / rate * _RECORD) | 1, _RECORD // 2 - 1)
    phase = 2 * np.pi * cycles / _RECORD * np.arange(_RECORD + 2 * _SETTLING)
    tone = encoder.offset + encoder.peak * 10 ** (amplitude_dbfs / 20) * np.sin(phase)[:, None]
    bench = Bench(lambda: [tone], len(tone), 1.0, np.ones(1))
    parts = decoded(converter.as_built(bench.fire(encoder.with_samp_rate(rate))), [tone])
    return np.concatenate([rebuilt[:, 0] for _, rebuilt in parts])[_SETTLING:-_SETTLING], rate, cycles / _RECORD * rate


def sweep(converter: Converter, frequency: float) -> list[ToneRow]:
    """SINAD, ENOB and SFDR at each of the `AMPLITUDES`, near a frequency in Hz."""
    rows = []
    for amplitude in AMPLITUDES:
        record, rate, exact = answer_to_tone(converter, frequency, amplitude)
        rows.append(ToneRow(exact, amplitude, *fit_sine(record, exact / rate, 2 * converter.encoder.peak)[1:]))
    return rows
