"""Channels whose machines differ, as one stream of frames."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from temquant._core.batch import Batch, gather
from temquant._core.buffers import Array
from temquant._core.frame import Frame
from temquant._core.settings import EncoderSettings
from temquant._encode.encoder import Encoder
from temquant._encode.frame_sizes import MAX_FRAME_LENGTH

_MOST_AHEAD = 2
"""Slots by which one signal may lead another."""


class EncoderBank:
    """An `Encoder` for each signal, with the methods of one. Every frame carries its own settings.

    Their frames last about equally long, and hold `frame_length` events on average. A signal whose frame is not due
    yet has an empty one in that slot.
    """

    def __init__(self, machines: Sequence[EncoderSettings], *, iq: bool, frame_length: int, length: int) -> None:
        rates = np.array([1 / machine.mean_interval for machine in machines])
        lengths = np.clip(np.rint(frame_length * rates / rates.mean()), min(16, frame_length), MAX_FRAME_LENGTH)
        self._encoders = [
            Encoder(machine, iq=iq, frame_length=int(own), length=length)
            for machine, own in zip(machines, lengths, strict=True)
        ]
        self.chunk = max(1, min(encoder.chunk for encoder in self._encoders) // len(machines))
        self._width, self._number = 1 + iq, 0
        self._waiting: list[deque[Frame]] = [deque() for _ in range(self._width * len(machines))]
        self._latest: dict[int, Frame] = {}

    def add_tag(self, key: str, value: Any) -> None:
        self._encoders[0].add_tag(key, value)

    def set_time(self, seconds: int, fraction: float) -> None:
        """Only before the first sample."""
        for encoder in self._encoders:
            encoder.set_time(seconds, fraction)

    def set_frequency(self, frequency: float) -> None:
        for encoder in self._encoders:
            encoder.set_frequency(frequency)

    def process_batches(self, samples: Array) -> list[Batch]:
        for signal, encoder in enumerate(self._encoders):
            self._take(signal, encoder.process(samples[:, signal]))
        frames: list[Frame] = []
        while all(self._waiting) or (self._number and max(map(len, self._waiting)) > _MOST_AHEAD):
            frames += self._slot(last=False)
        return list(gather(frames))

    def flush(self) -> list[Frame]:
        for signal, encoder in enumerate(self._encoders):
            self._take(signal, encoder.flush())
        slots = max(map(len, self._waiting))
        return [frame for slot in range(slots) for frame in self._slot(last=slot == slots - 1)]

    def _take(self, signal: int, frames: list[Frame]) -> None:
        for frame in frames:
            self._waiting[self._width * signal + frame.channel].append(frame)

    def _slot(self, last: bool) -> Iterator[Frame]:
        for channel, waiting in enumerate(self._waiting):
            frame = waiting.popleft() if waiting else _empty_after(self._latest[channel])
            stream = replace(frame.stream, channels=len(self._waiting))
            self._latest[channel] = frame.but(stream=stream, number=self._number, channel=channel, final=last)
            yield self._latest[channel]
        self._number += 1


def _empty_after(frame: Frame) -> Frame:
    polarity = frame.settings.equations.polarity_after(frame.polarity, len(frame.values))
    end, values = frame.anchor + frame.span, frame.values[:0]
    return Frame(frame.settings, frame.stream, 0, 0, end, 0, values, stop=frame.stop, polarity=polarity)
