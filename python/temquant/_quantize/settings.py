"""The quantizer's settings."""

import numbers
from dataclasses import dataclass

from temquant._core.validation import one_of, positive, whole
from temquant._quantize.density import AMPLITUDE_LAWS, Density
from temquant.errors import SettingsError

QUANTIZERS = ("power-law", "uniform", "lloyd-max", "none")
TIMINGS = ("feedback", "open-loop", "predictive")
STEP_BITS = 16
"""Codewords of a fixed `step` may be this wide; entropy coding makes the width free."""
STEPS = (1e-8, 1.0)
"""The smallest and largest step, in mean intervals. Below that, float32 intervals are the limit."""


@dataclass(frozen=True)
class QuantizerSettings:
    """How intervals become codewords of `bits` bits.

    `density` is what the codebook is designed from: "live" (each frame's own intervals), the name of an
    amplitude law, or a `Density`. `step`, with predictive timing and entropy coding, fixes the quantizer's
    step as a fraction of the mean interval, in place of a number of bits.
    """

    bits: int = 4
    quantizer: str = "power-law"
    gamma: float = 0.1
    timing: str = "feedback"
    entropy: bool = False
    step: float | None = None
    density: str | Density = "live"

    def __post_init__(self) -> None:
        one_of("quantizer", self.quantizer, QUANTIZERS)
        one_of("timing", self.timing, TIMINGS)
        if isinstance(self.density, str):
            one_of("density", self.density, ("live", *AMPLITUDE_LAWS))
        if not isinstance(self.gamma, numbers.Real) or not 0 <= self.gamma <= 1:
            raise SettingsError(f"gamma must lie between 0 (uniform) and 1, not {self.gamma!r}; the default is 0.1")
        vars(self).update(bits=whole("bits", self.bits, 1, 16), gamma=float(self.gamma), entropy=bool(self.entropy))
        if self.quantizer == "none" and (self.entropy or self.timing != "feedback"):
            raise SettingsError("quantizer none keeps the intervals as they are; leave out timing and entropy")
        if self.step is not None:
            vars(self)["step"] = positive("step", self.step)
            if not STEPS[0] <= self.step <= STEPS[1]:
                raise SettingsError(f"step is in mean intervals and must lie between 1e-8 and 1, not {self.step:g}")
            if self.timing != "predictive" or not self.entropy:
                raise SettingsError("step needs predictive timing and entropy coding; otherwise use bits")
