"""The encoder block."""

from collections import deque
from typing import Any

import numpy as np
import pmt

from gnuradio.temquant._block import MOST_PORTS, Block, sample_type
from gnuradio.temquant._tags import FRAME_KEY, FrameWorker, listen, source_value, store_tag
from temquant._api import prepare
from temquant._core.buffers import Array
from temquant._core.settings import EncoderSettings
from temquant._core.validation import whole
from temquant._decode import design
from temquant._encode import Encoder
from temquant.errors import SettingsError

_SOURCE_KEYS = ("rx_rate", "rx_time", "rx_freq")
_LARGEST_BUFFER = 1 << 23
_FAST = 2e5
"""Samples per second. Above it, a buffer of a few frames is over in no time."""


class _Worker(FrameWorker):
    def __init__(self, settings: EncoderSettings, channels: int, iq: bool, frame_length: int | None) -> None:
        super().__init__("encoder", [sample_type(iq)] * channels, [np.float32])
        self._layout: dict[str, Any] = {"channels": channels, "iq": iq, "frame_length": frame_length}
        self._settings = settings
        self._peaks: deque[float] = deque()
        listen(self, {"peak": self.set_peak})
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.encoder = Encoder(self._settings, **self._layout)
        self._reported = (0, 0)

    def set_peak(self, peak: float) -> None:
        self._settings = self._settings.with_peak(peak)
        self._peaks.append(peak)  # for the scheduler's thread to apply

    def claim_buffer(self) -> None:
        """Make the source's buffer hold the delay of the whole chain.

        Otherwise a stock block that joins the input to its reconstruction would fill that buffer and stall the
        flowgraph. GNU Radio sizes a buffer by its readers' decimation, so the guards claim one until they start.
        """
        settings = self._settings
        delay = self.encoder.delay * settings.samp_rate + design(settings, "balanced").delay
        size = min(int(delay * (1.5 if settings.samp_rate > _FAST else 1.1)), _LARGEST_BUFFER)
        for guard in self.guards:
            guard.set_inverse_relative_rate(max(1, size // 2))

    def start(self) -> bool:
        for guard in self.guards:
            guard.set_inverse_relative_rate(1)
        return super().start()

    def stop(self) -> bool:
        if self.finished:  # else a guard may still be running, and would misplace tags
            self.claim_buffer()
        return super().stop()

    def take(self, inputs: list[Array]) -> list[int]:
        encoder = self.encoder
        while self._peaks:
            encoder.set_peak(self._peaks.popleft())
        count = min(encoder.chunk, *map(len, inputs))
        samples = inputs[0][:count] if len(inputs) == 1 else np.stack([port[:count] for port in inputs], axis=1)
        first, frames = encoder.samples, []
        for place, key, tag in self._tags(count):
            value = source_value(key, tag.value)
            if value is None:
                self._pass_on(first + place, key, tag)
                continue
            frames += encoder.process(samples[encoder.samples - first : place])
            if key == "rx_rate":
                frames += self._set_rate(value)
            elif key == "rx_time":
                frames += encoder.set_time(*value)
            else:
                encoder.set_frequency(value)
            encoder.add_tag(key, value)
        self.output.extend(frames + encoder.process(samples[encoder.samples - first :]))
        if (encoder.overloads and not self._reported[0]) or (encoder.invalid and not self._reported[1]):
            self._report()
        return [count] * len(inputs)

    def _tags(self, count: int) -> list[tuple[int, str, Any]]:
        """Tags of all inputs. On one sample the rate comes first, because the time depends on it.

        The inputs share one clock, so the first of them to tag a sample with a time, rate or frequency holds.
        """
        tags, said = [], set()
        for port in range(len(self.guards)):
            for place, tag in self.tags_in(port, count):
                key = pmt.write_string(tag.key)
                if key not in _SOURCE_KEYS or (place, key) not in said:
                    tags.append((place, key, tag))
                    said.add((place, key))
        return sorted(tags, key=lambda entry: (entry[0], entry[1] != "rx_rate"))

    def _pass_on(self, offset: int, key: str, tag: Any) -> None:
        if pmt.eq(tag.key, FRAME_KEY):
            raise SettingsError("its input is intervals, which are encoded already; connect samples")
        if key in _SOURCE_KEYS:
            self.warn(f"the {key} tag {tag.value} is malformed; it is passed on and not heeded", key)
        try:
            self.encoder.add_tag(key, store_tag(tag), offset)
        except (RuntimeError, ValueError, TypeError):
            self.warn(f"the tag {key} holds a value that pmt cannot serialize, and is dropped", "unserializable")

    def _set_rate(self, rate: float) -> list[Any]:
        before = self.encoder.settings
        frames = self.encoder.set_samp_rate(rate)
        after = self.encoder.settings
        if abs(after.samp_rate / before.samp_rate - 1) > 1e-6:
            narrowed = f", and the bandwidth to {after.bandwidth:g} Hz" * (after.bandwidth != before.bandwidth)
            self.warn(f"an rx_rate tag changes the rate from {before.samp_rate:g} to {rate:g} Hz{narrowed}", "rate")
        return frames

    def _report(self) -> None:
        encoder = self.encoder
        if encoder.overloads > self._reported[0]:
            peak = encoder.settings.peak
            self.warn(
                f"{encoder.overloads} samples so far were clipped at the peak of {peak:g}; raise it or use auto_gain"
            )
        if encoder.invalid > self._reported[1]:
            self.warn(f"{encoder.invalid} samples so far were NaN, infinite or over 1e30, and were taken as zero")
        self._reported = encoder.overloads, encoder.invalid

    def finish(self) -> None:
        self.output.extend(self.encoder.flush())

    def pause(self) -> None:
        self._report()


class encoder(Block):
    """Samples in; float32 firing intervals, in seconds, out, with a `tem_frame` tag on each frame.

    The settings are those of `temquant.EncoderSettings`. With `iq` the input is complex. Each of `channels`
    has an input. `frame_length` is in events; the default is about 50 ms' worth, or more if fast.
    """

    def __init__(
        self,
        samp_rate: float,
        bandwidth: float,
        peak: float = 1.0,
        bias: float | None = None,
        threshold: float | None = None,
        kappa: float = 1.0,
        no_filter: bool = False,
        auto_gain: bool = False,
        *,
        iq: bool = False,
        channels: int = 1,
        frame_length: int | None = None,
    ) -> None:
        settings = EncoderSettings(samp_rate, bandwidth, peak, bias, threshold, kappa, no_filter, auto_gain)
        worker = _Worker(settings, whole("channels", channels, 1, MOST_PORTS), bool(iq), frame_length)
        super().__init__(worker, messages_in=["command"])
        prepare()
        worker.claim_buffer()

    def set_peak(self, peak: float) -> None:
        """Change the peak, and bias and threshold with it, from the next frame boundary."""
        self._worker.set_peak(peak)

    @property
    def settings(self) -> EncoderSettings:
        return self._worker.encoder.settings

    @property
    def delay(self) -> float:
        """The most seconds of signal that follow a sample before its frame comes out."""
        return float(self._worker.encoder.delay)

    @property
    def overloads(self) -> int:
        """Samples so far that were beyond the peak, and were clipped."""
        return int(self._worker.encoder.overloads)

    @property
    def invalid(self) -> int:
        """Samples so far that were NaN or infinite."""
        return int(self._worker.encoder.invalid)
