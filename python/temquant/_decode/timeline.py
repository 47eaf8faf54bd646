"""Where output samples lie among the input's."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from temquant._core.frame import TICKS


@dataclass(frozen=True)
class Timeline:
    """Output sample `output` is input sample `input`, and `step` input samples lie between outputs."""

    input: int
    output: int
    step: Fraction

    def first_from(self, ticks: int) -> int:
        """The first output at or after a time."""
        return self.output - (self.input * TICKS - ticks) * self.step.denominator // (self.step.numerator * TICKS)

    def output_index(self, sample: int) -> int:
        """The first output at or after an input sample."""
        return self.first_from(sample * TICKS)

    def ticks(self, output: int) -> int:
        """The time of an output, rounded down."""
        return self.input * TICKS + (output - self.output) * self.step.numerator * TICKS // self.step.denominator


@lru_cache(maxsize=4)
def rate_ratio(samp_rate: float, output_rate: float) -> Fraction:
    """Of the rates as they are written, so that 0.1 Hz is a tenth."""
    return Fraction(repr(samp_rate)) / Fraction(repr(output_rate))
