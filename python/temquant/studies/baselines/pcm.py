"""Even samples at the Nyquist rate: rounded, through FLAC, or through one of the codec's own coders."""

import numpy as np

from temquant._bitstream import HEAD_BITS, block_lengths, packed_size
from temquant._core.batch import Batch
from temquant._core.buffers import Floats
from temquant._core.frame import TICKS, Frame, Stream
from temquant._core.settings import EncoderSettings
from temquant._encode import FILE_FRAME_LENGTH
from temquant._quantize import STEPS, QuantizerSettings, event_times, quantize_frame
from temquant.studies.baselines.amplitudes import flac_size, pcm_size, round_to_pcm
from temquant.studies.baselines.coded import HEADER_BYTES, Coded
from temquant.studies.baselines.nyquist import NyquistSampler

_SPREAD = 0.25
"""A sample at the peak passes for an interval this much off the mean, well inside what the predictor allows."""
_CARRIER = EncoderSettings(1.0, 0.499, 1.0, 1 / _SPREAD, 1 / _SPREAD)
"""A machine that fires once a sample and once a Nyquist interval, where the coder leaves its errors white."""
MOST_BITS = 24
"""As the widest converters have."""
FINEST_STEP = 2.0**-21
"""Of the peak. With room for overshoot, that is FLAC's 24 bits."""


class Pcm:
    """Real `columns`, clipped as the machine of `settings` would, and sampled at twice its bandwidth."""

    def __init__(self, columns: Floats, settings: EncoderSettings) -> None:
        self.sampler = NyquistSampler(len(columns), settings.oversampling)
        self.offset, self.peak = settings.offset, settings.peak
        self.values = [self.sampler.sample(np.clip(x - self.offset, -self.peak, self.peak)) for x in columns.T]

    def _coded(self, values: list[Floats], size: int) -> Coded:
        samples = np.column_stack([self.sampler.interpolate(column) for column in values])
        return Coded(samples + self.offset, size, sum(map(len, values)))

    def rounded(self, bits: int | None, flac: bool = False) -> Coded:
        """Rounded to `bits` over each channel's range (None: not at all), and with `flac` compressed."""
        if bits is None:
            return self._coded(self.values, HEADER_BYTES + 4 * sum(map(len, self.values)))
        codewords, values = zip(*(round_to_pcm(exact, bits) for exact in self.values), strict=True)
        return self._coded(list(values), HEADER_BYTES + pcm_size(list(codewords), bits, flac=flac))

    def flac(self, step: float) -> Coded:
        """Rounded to multiples of `step` peaks about each channel's mean, and compressed by FLAC."""
        step *= self.peak
        means = [step * np.round(exact.mean() / step) for exact in self.values]
        integers = [np.round((exact - mean) / step) for exact, mean in zip(self.values, means, strict=True)]
        size = HEADER_BYTES + 4 + 2 * len(means) + flac_size(np.concatenate(integers))
        return self._coded([step * n + mean for n, mean in zip(integers, means, strict=True)], size)

    def rice(self, step: float) -> Coded:
        """Rounded to multiples of `step` peaks about each channel's mean, and sent as a converter's counts are."""
        step, values, bits = step * self.peak, [], 0
        for exact in self.values:
            mean = step * np.round(exact.mean() / step)
            integers = np.round((exact - mean) / step).astype(np.int64)
            rest = 2 * int(np.abs(integers).max())
            bits += HEAD_BITS + int(block_lengths(rest + integers, rest).sum())
            values.append(step * integers + mean)
        return self._coded(values, -(-bits // 8))

    def predictive(self, step: float, frame_length: int = FILE_FRAME_LENGTH) -> Coded:
        """The codec's coder with a step of `step` peaks. It is handed the samples as if they were intervals."""
        coding = QuantizerSettings(timing="predictive", entropy=True, step=min(_SPREAD * step, STEPS[1]))
        stream, size, values = Stream(len(self.values), length=self.sampler.count), 0, []
        for channel, exact in enumerate(self.values):
            intervals, anchor, parts = (1 + _SPREAD / self.peak * exact).astype(np.float32), 0, []
            for number, part in enumerate(np.array_split(intervals, -(-len(intervals) // frame_length))):
                span = round(float(part.sum(dtype=float)) * TICKS)
                frame = quantize_frame(Frame(_CARRIER, stream, number, channel, anchor, span, part), coding)
                parts.append(np.diff(event_times(Batch.of(frame))[0], prepend=0))
                size, anchor = size + packed_size(frame), anchor + span
            values.append((np.concatenate(parts) - 1) * (self.peak / _SPREAD))
        return self._coded(values, size)
