"""The quantizer's settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from temquant._core.fields import Setting, document, setting, settings_of
from temquant._core.validation import expect, one_of, positive
from temquant._quantize.companders import COMPANDERS, Compander, from_curve, outer_widening
from temquant._quantize.density import AMPLITUDE_LAWS, Density
from temquant.errors import SettingsError

TIMINGS = ("feedback", "open-loop", "predictive")
COUNTS = "counts"
"""A quantizer, and the timing that its frames name."""
UNROUNDED = ("none", COUNTS)
"""The quantizers that have no levels."""
LISTED = "levels"
"""The quantizer's name in a frame whose codebook lists the user's own levels."""
STEP_BITS = 16
"""Codewords of a fixed `step` may be this wide; entropy coding makes the width free."""
STEPS = (1e-8, 1.0)
"""The smallest and largest step, in mean intervals. Below that, float32 intervals are the limit."""


def quantizer_names() -> tuple[str, ...]:
    return (*COMPANDERS, *UNROUNDED)


def _densities() -> tuple[str, ...]:
    return ("live", *AMPLITUDE_LAWS)


def _check_density(name: str, value: Any) -> str | Density:
    return one_of(name, value, _densities()) if isinstance(value, str) else expect(name, value, Density)


def _check_levels(name: str, value: Any) -> tuple[float, ...]:
    levels = np.asarray(value)
    if levels.ndim != 1 or levels.dtype.kind not in "iuf" or not 2 <= len(levels) <= 1 << 16:
        raise SettingsError(f"{name} must be a list of 2 to 65536 intervals, in seconds")
    if not (levels[0] >= 1e-30 and levels[-1] <= 1e30 and np.all(np.diff(levels.astype(float)) > 0)):
        raise SettingsError(f"{name} must be positive, finite and rising; they are intervals in seconds")
    return tuple(levels.astype(float).tolist())


def _check_function(name: str, value: Any) -> Any:
    if not callable(value):
        raise SettingsError(f"{name} must be a function, not {value!r}")
    return value


@dataclass(frozen=True)
class QuantizerSettings:
    """How intervals become codewords.

    Parameters
    ----------
    {settings}

    Raises
    ------
    SettingsError
        If a value is out of range, or two contradict each other.
    """

    # fmt: off
    bits: int = setting("the bits for each event", 4,
        limits=(1, 16), live=True, more="With your own levels, their number decides.")
    quantizer: str = setting("how the levels are placed", "power-law",
        choices=quantizer_names, more='The power law follows the density of the intervals to the power gamma. "none" '
        'keeps the intervals as float32. "counts" keeps the counts of the machine\'s clock, in a causal Rice code.')
    gamma: float = setting("the power law's exponent", 0.1,
        symbol="G", limits=(0, 1), live=True, more="0 gives even levels.", advice="0 is uniform, and the default 0.1")
    timing: str = setting("what is rounded", "feedback",
        choices=lambda: TIMINGS, more="Feedback carries each rounding error into the next interval. Open-loop rounds "
        "each interval alone, so that time drifts. Predictive rounds what a predictor gets wrong: less error, more "
        "work.")
    entropy: bool = setting("pack codewords at variable length", False)
    step: float | None = setting("with predictive timing and entropy coding, a fixed step in place of bits", None,
        unit="mean intervals", symbol="S", check=positive, limits=STEPS)
    density: str | Density = setting("what the codebook is designed from", "live",  # noqa: RUF009
        choices=_densities, check=_check_density, type_name='{"live", "uniform", "gaussian", "laplace"} or Density',
        more='"live" is the intervals of each frame; the other names are laws of amplitudes.')
    levels: Sequence[float] | None = setting("your own levels: 2 to 65,536 rising intervals", None,
        unit="s", check=_check_levels, type_name="sequence of float",
        more="A frame holds them to 1/65,535 of their range.")
    compander: Callable[[Any], Any] | None = setting("your own compressor curve, such as lambda x: x**3 + x", None,  # noqa: RUF009
        check=_check_function, type_name="function", more="It maps an array of values from -1 (the machine's shortest "
        "interval) to 1 (its longest) to rising ones, and the levels are even steps of the result.")
    # fmt: on

    def __post_init__(self) -> None:
        vars(self).update({name: one.checked(getattr(self, name)) for name, one in QUANTIZER_SETTINGS.items()})
        if not self.has_levels and (self.entropy or self.timing != "feedback"):
            raise SettingsError(
                f"quantizer {self.quantizer} keeps the intervals as they are; leave out timing and entropy"
            )
        if self.step is not None and (self.timing != "predictive" or not self.entropy):
            raise SettingsError("step needs predictive timing and entropy coding; otherwise use bits")
        if (self.levels is not None) + (self.compander is not None) + (not self.has_levels) > 1:
            raise SettingsError(
                "levels, compander and quantizer none or counts each say where the levels lie; give one"
            )
        if self.levels is not None:
            if self.timing == "predictive":
                raise SettingsError(
                    "levels are intervals, and predictive timing rounds errors; use feedback or open-loop"
                )
            vars(self)["bits"] = (len(self.levels) - 1).bit_length()
        if self.compander is not None:
            outer_widening(self.rule, self.gamma)  # a bad function fails here, and not in mid-stream

    @property
    def has_levels(self) -> bool:
        """If not, it rounds nothing. :meta private:"""
        return self.quantizer not in UNROUNDED

    @property
    def rule(self) -> Compander:
        """The compander that places the levels. :meta private:"""
        return COMPANDERS[self.quantizer] if self.compander is None else from_curve(self.compander)

    @property
    def name(self) -> str:
        """The quantizer as a frame names it. :meta private:"""
        return LISTED if self.levels is not None else self.quantizer if self.compander is None else "compander"


QUANTIZER_SETTINGS = settings_of(QuantizerSettings, Setting)
document(QuantizerSettings, QUANTIZER_SETTINGS.values())
