"""A design in a builder's units: an integrator of one resistor and one capacitor, a comparator, and a reset."""

from typing import NamedTuple

from temquant._core.settings import EncoderSettings
from temquant._core.validation import positive


class Parts(NamedTuple):
    """In volts, farads, ohms and amperes."""

    full_scale: float
    """The input at the design's peak, about its offset."""
    capacitor: float
    resistor: float
    comparator_level: float
    """The integrator's swing. It equals the full scale; for k times as much, divide the resistor by k."""
    comparator_noise: float
    bias_voltage: float
    """Added to the input."""
    bias_current: float
    """The same, into the summing node."""
    reset_current: float | None
    """What empties the capacitor in time, against the largest input. None for a machine that is never reset."""


def parts_for(encoder: EncoderSettings, full_scale: float, capacitor: float, reset_time: float | None) -> Parts:
    """The integrator reaches its level when  integral of (input + bias) dt = resistor * capacitor * level."""
    level, capacitor = positive("the full scale", full_scale), positive("the capacitor", capacitor)
    bias = encoder.bias * level / encoder.peak
    resistor = encoder.equations.charge / encoder.peak / capacitor
    reset = None if reset_time is None else capacitor * level / reset_time + (bias + level) / resistor
    return Parts(level, capacitor, resistor, level, encoder.threshold_noise * level, bias, bias / resistor, reset)
