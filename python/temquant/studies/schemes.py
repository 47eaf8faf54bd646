"""The ways of coding a signal that are compared: time encoding, non-uniform and uniform sampling, and PCM."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from temquant._api import quantize
from temquant._bitstream import Framer
from temquant._core.batch import Batch
from temquant._core.buffers import Array, Floats
from temquant._core.frame import TICKS, Frame
from temquant._core.measures import ErrorMeter, decibels
from temquant._core.settings import EncoderSettings
from temquant._core.validation import one_of
from temquant._decode import Reconstructor
from temquant._encode import FILE_FRAME_LENGTH, Encoder, real_columns
from temquant._quantize import Density, Histogram, QuantizerSettings, RigidDensity, event_times, unpack_levels
from temquant.studies.baselines.amplitudes import quantize_amplitudes
from temquant.studies.baselines.coded import HEADER_BYTES, Coded
from temquant.studies.baselines.pcm import Pcm
from temquant.studies.baselines.sampling import Integrand, fit_samples

SCHEMES = ("TEM-UQ", "TEM-NUQ", "NUS-UQ", "NUS-NUQ", "US-UQ", "US-NUQ")
UNANCHORED = "unanchored"
"""The paper's timing: open loop, and no exact time to correct the drift with."""
COMPARED_TIMINGS = (UNANCHORED, "open-loop", "feedback")
"""Those that the paper's schemes are measured with."""
CLOCK = "clock"
"""The timing of uniform sampling, which sends no times."""


@dataclass(frozen=True)
class Score:
    """Rates are sums over all channels. `bits_per_event` counts every byte, as `bits_per_second` does.

    Errors are in dB, about the mean: of all, of the worst channel, and of the worst stretch that holds signal.
    """

    events_per_second: float
    bits_per_event: float
    bits_per_second: float
    nmse_db: float
    worst_channel_db: float
    worst_stretch_db: float


class Trial:
    """A signal, of shape (n,) or (n, channels), and a machine to encode it. Each scheme codes it in turn."""

    def __init__(self, samples: Array, settings: EncoderSettings) -> None:
        self.settings = settings
        self.columns = real_columns(samples).astype(float, copy=False)
        self.iq = samples.dtype.kind == "c"
        encoder = Encoder(settings, channels=samples.size // len(samples), iq=self.iq, length=len(samples))
        self.frames = encoder.process(samples) + encoder.flush()
        self.overloads = encoder.overloads
        self.events = sum(len(frame.values) for frame in self.frames)

    @cached_property
    def _waveforms(self) -> list[Integrand]:
        return [Integrand(column, self.settings) for column in self.columns.T]

    @cached_property
    def _amplitudes(self) -> list[Floats]:
        """The signal at each frame's firings."""
        return [self._waveforms[frame.channel].at(_instants(frame)) for frame in self.frames]

    @cached_property
    def _evenly(self) -> list[tuple[Floats, Floats]]:
        """For each channel, as many evenly spaced times as it has firings, and the signal at them."""
        result = []
        for channel, waveform in enumerate(self._waveforms):
            own = [frame for frame in self.frames if frame.channel == channel]
            end = (own[-1].anchor + own[-1].span) / TICKS
            times = np.linspace(0, end, sum(len(frame.values) for frame in own))
            result.append((times, waveform.at(times)))
        return result

    @cached_property
    def even(self) -> Pcm:
        """The signal at the Nyquist rate."""
        return Pcm(self.columns, self.settings)

    def quantized(self, quantizer: QuantizerSettings, anchored: bool = True) -> list[Frame]:
        """The frames of codewords. Unless `anchored`, they lose their exact times, as in the paper."""
        frames = quantize(self.frames, quantizer)
        return frames if anchored else _unanchored(frames)

    def tem(self, quantizer: QuantizerSettings, anchored: bool = True) -> Coded:
        """The codec itself."""
        frames, reconstructor = self.quantized(quantizer, anchored), Reconstructor(first_sample=0)
        for frame in frames:
            reconstructor.push(frame)
        reconstructor.flush()
        samples = real_columns(reconstructor.read(len(self.columns)))
        return Coded(samples, sum(map(Framer().size, map(Batch.of, frames))), self.events)

    def nus(self, quantizer: QuantizerSettings, anchored: bool = True, law: Density | None = None) -> Coded:
        """The codec's frames for the times, and as many bits again for the amplitude at each of them.

        The amplitudes' codebook is designed for `law`, or without one for each frame.
        """
        frames = self.quantized(quantizer, anchored)
        size = sum(map(Framer().size, map(Batch.of, frames)))
        law = law and _at_firings(law, self.settings)
        channels: list[list[tuple[Floats, ...]]] = [[] for _ in self._waveforms]
        for frame, exact in zip(frames, self._amplitudes, strict=True):
            values, errors, spent = quantize_amplitudes(exact, self.settings.peak, quantizer, law)
            channels[frame.channel].append((_instants(frame), values, errors))
            size += spent
        columns = []
        for parts in channels:
            samples = [np.concatenate(part) for part in zip(*parts, strict=True)]
            # Past the end the encoder's continuation may exceed the peak, and overload both quantizers.
            useful = np.searchsorted(samples[0], len(self.columns)) + 1
            times, values, errors = (part[:useful] for part in samples)
            columns.append(fit_samples(times, values, errors, self.settings, len(self.columns)))
        return Coded(np.column_stack(columns) + self.settings.offset, size, self.events)

    def us(self, quantizer: QuantizerSettings, lowpass: bool = True, law: Density | None = None) -> Coded:
        """Evenly spaced samples, as many as the machine fires, with a codebook for each frame's worth.

        Without `lowpass` the decoder is the paper's sum of sincs as wide as the samples' spacing, which keeps
        the quantization noise outside the signal's band. Its cost is quadratic.
        """
        columns, size, length = [], HEADER_BYTES, len(self.columns)
        for times, exact in self._evenly:
            blocks = np.array_split(exact, math.ceil(len(exact) / FILE_FRAME_LENGTH))
            values, errors, sizes = zip(
                *(quantize_amplitudes(block, self.settings.peak, quantizer, law) for block in blocks),
                strict=True,
            )
            coded, size = (np.concatenate(values), np.concatenate(errors)), size + sum(sizes)
            if lowpass:
                columns.append(fit_samples(times, *coded, self.settings, length))
            else:
                columns.append(np.array([np.sinc((n - times) / times[1]) @ coded[0] for n in range(length)]))
        return Coded(np.column_stack(columns) + self.settings.offset, size, self.events)

    def pcm(self, bits: int | None, flac: bool = False) -> Coded:
        """Samples at the Nyquist rate, rounded to `bits` (None: not at all), and with `flac` compressed."""
        return self.even.rounded(bits, flac)

    def code(
        self, scheme: str, bits: int, timing: str = "feedback", law: Density | None = None, **options: Any
    ) -> Coded:
        """One of the paper's `SCHEMES`. `law` is as for `nus`; `options` are `QuantizerSettings`."""
        sampling, spacing = one_of("scheme", scheme, SCHEMES).split("-")
        quantizer = QuantizerSettings(
            bits,
            "uniform" if spacing == "UQ" else "power-law",
            timing="open-loop" if timing in (UNANCHORED, CLOCK) else timing,
            **options,
        )
        if sampling == "US":
            return self.us(quantizer, law=law)
        anchored = timing != UNANCHORED
        return self.tem(quantizer, anchored) if sampling == "TEM" else self.nus(quantizer, anchored, law)


def score(results: Iterable[tuple[Trial, Coded]]) -> Score:
    """All trials as one: the errors' energy over the signals', sample against sample, edges included."""
    error = energy = seconds = bits = events = 0.0
    channel = stretch = -math.inf
    for trial, coded in results:
        meter = ErrorMeter(trial.settings.oversampling, trial.iq)
        meter.add(trial.columns, coded.samples)
        errors, count = meter.result(), len(trial.columns)
        error, energy = error + meter.mean_squared_error * count, energy + meter.power * count
        channel, stretch = max(channel, errors.worst_channel_db), max(stretch, errors.worst_stretch_db)
        seconds += count / trial.settings.samp_rate
        bits, events = bits + 8 * coded.size, events + coded.events
    return Score(events / seconds, bits / max(events, 1), bits / seconds, decibels(error, energy), channel, stretch)


def midpoint_range(settings: EncoderSettings, bits: int) -> Density:
    """The density for which feedback's uniform levels, which sit on the ends of the range, are the paper's.

    Its range is that of all intervals, less half a cell at each end.
    """
    half = (settings.longest_interval - settings.shortest_interval) / (2 << bits)
    ends = np.array([settings.longest_interval - half, settings.shortest_interval + half])
    amplitudes = (settings.equations.charge / ends - settings.bias) / settings.peak
    return RigidDensity(Histogram(amplitudes, np.ones(1)))


def _at_firings(density: Density, settings: EncoderSettings) -> Density:
    """The law of the amplitudes that NUS takes: high ones fire more often."""
    intervals = replace(density, event_weighted=True).intervals(settings)
    return Density(Histogram(density.amplitudes.edges, intervals.mass[::-1]))


def _instants(frame: Frame) -> Floats:
    """The times of a frame's events, in samples. The start of a stream counts as one."""
    times = event_times(Batch.of(frame))[0] if len(frame.values) else np.zeros(0)
    if frame.start is not None:
        times = np.append(0, times)
    return frame.anchor / TICKS + times * frame.settings.mean_interval * frame.settings.samp_rate


def _unanchored(frames: list[Frame]) -> list[Frame]:
    """Open-loop frames whose anchors and spans say no more than the sum of their codewords' levels."""
    anchors: dict[int, int] = {}
    result = []
    for frame in frames:
        assert frame.coding is not None
        duration = unpack_levels(frame.coding.side, frame.coding.bits)[frame.values].sum()
        span = round(duration * frame.settings.mean_interval * frame.settings.samp_rate * TICKS)
        anchor = anchors.get(frame.channel, frame.anchor)
        # Where the time axis has drifted far, the stream's length says where the output ends.
        result.append(replace(frame, anchor=anchor, span=span, stop=None, final=False))
        anchors[frame.channel] = anchor + span
    return result
