"""The frame: the unit that passes between stages, through tags, and into `.tem` files."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._core.settings import EncoderSettings

TICKS = 1 << 32
"""Ticks per sample. Absolute times are Python integers, so that precision does not decay with uptime."""

MAX_EVENTS = 1 << 20
MAX_SPAN = 1 << 27
"""Samples that one frame may cover."""
MAX_CHANNELS = 1 << 16
MAX_GAP = 1 << 28
"""Samples of a gap, over all channels, that are filled with zeros unless the user allows more."""

_INTERVAL, _BYTE, _WORD = map(np.dtype, ("<f4", "u1", "<u2"))

GAP_TAG = "tem_gap"
LABELS_TAG = "tem_channels"
JOIN_TAG = "tem_sample"


class Tag(NamedTuple):
    """A note on one sample. `value` is anything that JSON can hold."""

    sample: int
    key: str
    value: Any


class Clock(NamedTuple):
    """Sample number `sample` was taken at `seconds` + `fraction` on the source's clock."""

    sample: int
    seconds: int
    fraction: float

    @classmethod
    def reading(cls, sample: int, time: Fraction) -> "Clock":
        """The clock that shows `time` seconds at that sample."""
        seconds, fraction = divmod(time, 1)
        return cls(sample, seconds + 1, 0.0) if float(fraction) == 1 else cls(sample, seconds, float(fraction))

    @property
    def time(self) -> Fraction:
        return self.seconds + Fraction(self.fraction)

    def at(self, sample: int, samp_rate: float) -> "Clock":
        """The same clock, read at another sample."""
        return self.reading(sample, self.time + (sample - self.sample) / Fraction(samp_rate))


@dataclass(frozen=True)
class Stream:
    """What all channels share. With `iq`, channels 2k and 2k + 1 are the I and Q of complex channel k."""

    channels: int = 1
    iq: bool = False
    length: int | None = None
    """Samples per channel, where the encoder knew it beforehand."""
    clock: Clock | None = None
    frequency: float | None = None
    group: int = 1
    """Slots that are packed behind one full header. Over 1 only where frames were made short for a low delay."""
    causal: bool = False
    """Frames are too short to train a codebook on, so the quantizer learns from the past alone."""

    @property
    def signals(self) -> int:
        """Channels as a user counts them: an IQ pair is one."""
        return self.channels // (2 if self.iq else 1)


@dataclass(frozen=True)
class Coding:
    """How a frame's codewords map to times. `side` holds the codebook, or the predictor's parameters."""

    bits: int
    quantizer: str
    gamma: float
    timing: str
    entropy: bool
    side: bytes

    @property
    def kind(self) -> tuple[Any, ...]:
        """All but the side information."""
        return self.bits, self.quantizer, self.gamma, self.timing, self.entropy

    def with_side(self, side: bytes) -> "Coding":
        return (
            self
            if side == self.side
            else Coding(self.bits, self.quantizer, self.gamma, self.timing, self.entropy, side)
        )


@dataclass(frozen=True, eq=False)
class Frame:
    """One channel's events in one slot of time, with all that is needed to decode them.

    Frames come from the stages. To try an idea, change one with `dataclasses.replace`; whatever takes a frame
    checks it. The last event always lies at `anchor + span`, so change `span` along with the sum of `values`.

    Parameters
    ----------
    settings : EncoderSettings
        The machine that fired the events.
    stream : Stream
        What all channels share: their number, the source's clock and its frequency.
    number : int
        Of the slot, from 0.
    channel : int
        The real channel, from 0. I and Q are two.
    anchor : int
        The time of the event before the first, in ticks of 2**-32 sample.
    span : int
        Ticks from the anchor to the last event.
    values : array
        Intervals in seconds, of any real type; or whole codewords, if there is a `coding`.
    coding : Coding, optional
        What the codewords mean.
    gains : tuple of (int, float)
        (n, g): from interval n on, peak, bias and threshold are g times their settings. It starts at 1.
    start : int, optional
        In the first frame of an unbroken run of samples: its first sample.
    stop : int, optional
        In the last frame of a run: the sample after its last.
    final : bool
        No run follows.
    overloads : int
        Samples beyond the peak, which were clipped.
    invalid : int
        Samples that were NaN or infinite.
    tags : tuple of Tag
        Notes on single samples.
    polarity : int
        For an ASDM: 0 if the integrator rises during the first interval, 1 if it falls.
    fired : bool
        The anchor is an event that no earlier frame holds.
    """

    settings: EncoderSettings
    stream: Stream
    number: int
    channel: int
    anchor: int
    span: int
    values: Array
    coding: Coding | None = None
    gains: tuple[tuple[int, float], ...] = ()
    start: int | None = None
    stop: int | None = None
    final: bool = False
    overloads: int = 0
    invalid: int = 0
    tags: tuple[Tag, ...] = ()
    polarity: int = 0
    fired: bool = False

    def but(self, **changes: Any) -> "Frame":
        """`dataclasses.replace`, several times quicker. :meta private:"""
        frame = object.__new__(Frame)
        vars(frame).update(vars(self), **changes)
        return frame

    @property
    def plain(self) -> bool:
        """It has events, and nothing that marks it out from the frames around it. :meta private:"""
        special = self.gains or self.tags or self.fired or self.start is not None or self.stop is not None
        return len(self.values) > 0 and not special

    @property
    def place(self) -> int:
        """Its index among all frames of its stream. :meta private:"""
        return self.number * self.stream.channels + self.channel

    @property
    def begin(self) -> int:
        """The tick at which its signal begins: a run's first sample, or else the anchor. :meta private:"""
        return self.anchor if self.start is None else self.start * TICKS

    @property
    def seconds(self) -> float:
        """The signal that it covers, as its share of a stream of several channels. :meta private:"""
        return self.span / TICKS / self.settings.samp_rate / self.stream.channels

    @property
    def duration(self) -> float:
        """The span in mean intervals, the unit of time of all quantizers."""
        return self.span / TICKS / (self.settings.samp_rate * self.settings.mean_interval)

    def gain_per_interval(self) -> Floats:
        """`gains`, spelt out. :meta private:"""
        gains = np.ones(len(self.values))
        ends = [n for n, _ in self.gains[1:]] + [len(gains)]
        for (n, gain), end in zip(self.gains, ends, strict=False):
            gains[n:end] = gain
        return gains


def value_type(coding: Coding | None) -> np.dtype[Any]:
    """The type of a frame's values."""
    return _INTERVAL if coding is None else _BYTE if coding.bits <= 8 else _WORD
