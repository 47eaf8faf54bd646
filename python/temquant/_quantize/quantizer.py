"""The quantizer: frames of intervals to frames of codewords."""

from dataclasses import replace

from temquant._core.frame import Coding, Frame, value_type
from temquant._core.validation import expect
from temquant._quantize.settings import STEP_BITS, QuantizerSettings
from temquant._quantize.timings import timing
from temquant.errors import SettingsError


def quantize_frame(frame: Frame, settings: QuantizerSettings) -> Frame:
    """The frame with codewords for its intervals.

    A frame's anchor is exact and its codebook travels with it, so nothing carries over to the next frame:
    settings may change at any frame, and a lost frame costs no other.
    """
    expect("settings", settings, QuantizerSettings)
    if expect("each frame", frame, Frame).coding is not None:
        raise SettingsError("this frame is quantized already; a quantizer needs an encoder's intervals")
    if settings.quantizer == "none":
        return frame
    side, codewords = timing(settings.timing).quantize(frame, settings)
    bits = settings.bits if settings.step is None else STEP_BITS
    coding = Coding(bits, settings.quantizer, settings.gamma, settings.timing, settings.entropy, side)
    return replace(frame, values=codewords.astype(value_type(coding), copy=False), coding=coding)
