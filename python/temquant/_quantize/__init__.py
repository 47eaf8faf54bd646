"""The second stage: intervals to codewords, and what a codeword means."""

from temquant._quantize.density import AMPLITUDE_LAWS, Density, Histogram, RigidDensity
from temquant._quantize.levels import design_levels
from temquant._quantize.quantizer import quantize_frame
from temquant._quantize.scalar import fixed_codebook, pack_levels, unpack_levels
from temquant._quantize.settings import QUANTIZERS, STEPS, TIMINGS, QuantizerSettings
from temquant._quantize.timings import event_times

__all__ = [
    "AMPLITUDE_LAWS",
    "QUANTIZERS",
    "STEPS",
    "TIMINGS",
    "Density",
    "Histogram",
    "QuantizerSettings",
    "RigidDensity",
    "design_levels",
    "event_times",
    "fixed_codebook",
    "pack_levels",
    "quantize_frame",
    "unpack_levels",
]
