"""A textbook model of the codec, for tests of what surrounds a search.

A search tries hundreds of settings on an excerpt, and a few on the whole recording. The model stands in for the first
kind alone, so the error and the size that a search reports are still those of the real codec.
"""

import numpy as np

from temquant._tune.trials import Result

HEADER_BYTES = 100


def on_excerpt(bench, encoder, frame_length):
    """Clipping, an ideal low-pass filter, and white quantization noise that oversampling shapes away."""
    signal = np.concatenate(list(bench.blocks())) - encoder.offset
    clipped = np.mean((signal - np.clip(signal, -encoder.peak, encoder.peak)) ** 2)
    spectrum = np.abs(np.fft.rfft((signal - signal.mean(axis=0)) * np.hanning(len(signal))[:, None], axis=0)) ** 2
    above = np.fft.rfftfreq(len(signal), 1 / encoder.samp_rate) > encoder.bandwidth
    floor = clipped / bench.power + spectrum[above].sum() / spectrum.sum() + 1e-9
    events = round(signal.size / encoder.samp_rate / encoder.mean_interval)

    def measure(quantizer):
        if quantizer.quantizer == "none":
            step, bits = 0.0, 32
        elif quantizer.step:
            step = quantizer.step * encoder.bias
            bits = np.log2(1 + 2 * np.pi * np.e * bench.power / step**2) / 2
        else:
            step, bits = 2 * encoder.peak / 2**quantizer.bits, quantizer.bits
        noise = step**2 / 12 / encoder.events_per_nyquist / bench.power
        return Result(quantizer, 10 * np.log10(floor + noise), round(HEADER_BYTES + events * bits / 8), events)

    return measure
