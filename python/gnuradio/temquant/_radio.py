"""What the tags of a radio mean to the encoder: its rate, and the frequency of each input."""

import math
import zlib

import numpy as np

from gnuradio.temquant._log import Warn
from gnuradio.temquant._tags import FREQUENCIES_TAG
from temquant._core.buffers import Array
from temquant._core.settings import EncoderSettings
from temquant._encode import Encoder

RATE_TAGS = ("auto", "follow", "scale")
_DECIMATED = 2 * (1 - 1e-6)
"""A first tag of this many times the typed rate is taken to have passed through a decimator."""
_REPEAT = 1.0
"""Seconds of signal after which the inputs' frequencies are said again, for a receiver that joins late."""
_SIGNED = 32
"""Samples in a signature: enough to vary, and few enough to arrive in one call."""


def signature(samples: Array) -> str | None:
    """A name for a stream's first samples, which a recording source gives as its tags' `srcid`.

    Where the samples under such a tag still have that name, no decimator lies between. None if they vary too little.
    """
    first = samples[:_SIGNED].astype(np.complex64)
    return f"recording_{zlib.crc32(first.tobytes()):08x}" if len(np.unique(first)) > 2 else None


def describe_rate_change(before: EncoderSettings, after: EncoderSettings) -> str:
    text = f"changes the rate from {before.samp_rate:g} to {after.samp_rate:g} Hz"
    if after.bandwidth != before.bandwidth:
        text += f", and the bandwidth to {after.bandwidth:g} Hz"
    return text


class RateTags:
    """Stock decimators pass `rx_rate` on as it was, so the tag may be the radio's rate and not the input's."""

    def __init__(self, policy: str, warn: Warn) -> None:
        self.policy, self._warn = policy, warn
        self._ratio: tuple[float, float] | None = None  # the input's rate, and the tag that stood for it

    def rate(self, tagged: float, typed: float, direct: bool) -> float:
        """The input's rate, in Hz, that a tag stands for. It is `direct` if it is known to have passed no decimator."""
        if self._ratio is None:
            decimated = not direct and tagged >= _DECIMATED * typed
            scale = self.policy == "scale" or (self.policy == "auto" and decimated)
            self._ratio = (typed, tagged) if scale else (tagged, tagged)
            if scale and self.policy == "auto":
                self._warn(
                    f"the first rx_rate tag says {tagged:g} Hz, {tagged / typed:.6g} times the samp_rate of "
                    f"{typed:g} Hz, as behind a decimator. The samp_rate is kept, and later tags are scaled alike. "
                    'If the tag is right, set rate_tags to "follow"; "scale" silences this'
                )
        rate, first = self._ratio
        return tagged if rate == first else rate * (tagged / first)


class Frequencies:
    """The centre frequency of each of several inputs. A frame's header has room for the first input's only."""

    def __init__(self, inputs: int) -> None:
        self._values: list[float | None] = [None] * inputs
        self.due: float = math.inf
        """The sample at which they are said again."""

    def tune(self, encoder: Encoder, port: int, frequency: float) -> None:
        """Heed an `rx_freq` tag on the encoder's next sample."""
        if len(self._values) > 1:
            self._values[port] = frequency
            encoder.add_tag(FREQUENCIES_TAG, {"input": port, "hz": frequency})
            self.due = min(self.due, encoder.samples + self._period(encoder))
        if not port:
            encoder.set_frequency(frequency)
            encoder.add_tag("rx_freq", frequency)

    def repeat(self, encoder: Encoder) -> None:
        encoder.add_tag(FREQUENCIES_TAG, {"all": self._values})
        self.due = encoder.samples + self._period(encoder)

    @staticmethod
    def _period(encoder: Encoder) -> int:
        return max(math.ceil(_REPEAT * encoder.settings.samp_rate), 4096)
