"""The quantizer's settings."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from temquant._core.validation import expect, one_of, positive, whole
from temquant._quantize.companders import COMPANDERS, Compander, from_curve, outer_widening
from temquant._quantize.density import AMPLITUDE_LAWS, Density
from temquant.errors import SettingsError

TIMINGS = ("feedback", "open-loop", "predictive")
LISTED = "levels"
"""The quantizer's name in a frame whose codebook lists the user's own levels."""
STEP_BITS = 16
"""Codewords of a fixed `step` may be this wide; entropy coding makes the width free."""
STEPS = (1e-8, 1.0)
"""The smallest and largest step, in mean intervals. Below that, float32 intervals are the limit."""


def quantizer_names() -> tuple[str, ...]:
    return (*COMPANDERS, "none")


@dataclass(frozen=True)
class QuantizerSettings:
    """How intervals become codewords.

    Parameters
    ----------
    bits : int
        Per event, 1 to 16. With `levels`, their number decides.
    quantizer : {"power-law", "uniform", "lloyd-max", "none"}
        How levels are placed. "none" keeps the intervals as float32.
    gamma : float
        The power law's exponent, from 0 (even levels) to 1.
    timing : {"feedback", "open-loop", "predictive"}
        What is rounded: each interval plus the error before it, each interval alone, or a prediction's error.
    entropy : bool
        Pack codewords at variable length.
    step : float, optional
        With predictive timing and entropy coding: the step in mean intervals, in place of a number of bits.
    density : {"live", "uniform", "gaussian", "laplace"} or Density
        What the codebook is designed from: the signal's own intervals, a law of amplitudes, or a trained density.
    levels : sequence of float, optional
        Your own levels: 2 to 65,536 rising intervals, in seconds. A frame holds them to 1/65,535 of their range.
    compander : function, optional
        Your own compressor curve. It maps an array of values from -1 (the machine's shortest interval) to 1 (its
        longest) to rising ones, and the levels are even steps of the result.

    Raises
    ------
    SettingsError
        If a value is out of range, or two contradict each other.
    """

    bits: int = 4
    quantizer: str = "power-law"
    gamma: float = 0.1
    timing: str = "feedback"
    entropy: bool = False
    step: float | None = None
    density: str | Density = "live"
    levels: Sequence[float] | None = None
    compander: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        one_of("quantizer", self.quantizer, quantizer_names())
        one_of("timing", self.timing, TIMINGS)
        if isinstance(self.density, str):
            one_of("density", self.density, ("live", *AMPLITUDE_LAWS))
        else:
            expect("density", self.density, Density)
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
        if (self.levels is not None) + (self.compander is not None) + (self.quantizer == "none") > 1:
            raise SettingsError("levels, compander and quantizer none each say where the levels lie; give one")
        if self.levels is not None:
            self._check_levels()
        if self.compander is not None:
            if not callable(self.compander):
                raise SettingsError(f"compander must be a function, not {self.compander!r}")
            outer_widening(self.rule, self.gamma)  # a bad function fails here, and not in mid-stream

    def _check_levels(self) -> None:
        levels = np.asarray(self.levels)
        if levels.ndim != 1 or levels.dtype.kind not in "iuf" or not 2 <= len(levels) <= 1 << 16:
            raise SettingsError("levels must be a list of 2 to 65536 intervals, in seconds")
        if not (levels[0] >= 1e-30 and levels[-1] <= 1e30 and np.all(np.diff(levels.astype(float)) > 0)):
            raise SettingsError("levels must be positive, finite and rising; they are intervals in seconds")
        if self.timing == "predictive":
            raise SettingsError("levels are intervals, and predictive timing rounds errors; use feedback or open-loop")
        vars(self).update(levels=tuple(levels.astype(float).tolist()), bits=(len(levels) - 1).bit_length())

    @property
    def rule(self) -> Compander:
        """The compander that places the levels. :meta private:"""
        return COMPANDERS[self.quantizer] if self.compander is None else from_curve(self.compander)

    @property
    def name(self) -> str:
        """The quantizer as a frame names it. :meta private:"""
        return LISTED if self.levels is not None else self.quantizer if self.compander is None else "compander"
