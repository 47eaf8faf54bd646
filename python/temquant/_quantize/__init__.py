"""The second stage: intervals to codewords, and what a codeword means."""

from temquant._quantize.codebooks import fixed_codebook
from temquant._quantize.companders import COMPANDERS
from temquant._quantize.counts import MOST_COUNT, counts_of, rest_count_of
from temquant._quantize.density import AMPLITUDE_LAWS, Density, Histogram, RigidDensity
from temquant._quantize.levels import design_levels, pack_levels, unpack_levels
from temquant._quantize.quantizer import Quantizer, describe_overloads, quantize_frame
from temquant._quantize.scalar import running_spans
from temquant._quantize.settings import (
    COUNTS,
    LISTED,
    QUANTIZER_SETTINGS,
    STEPS,
    TIMINGS,
    UNROUNDED,
    QuantizerSettings,
    quantizer_names,
)
from temquant._quantize.timings import FRAME_TIMINGS, event_times

__all__ = [
    "AMPLITUDE_LAWS",
    "COMPANDERS",
    "COUNTS",
    "FRAME_TIMINGS",
    "LISTED",
    "MOST_COUNT",
    "QUANTIZER_SETTINGS",
    "STEPS",
    "TIMINGS",
    "UNROUNDED",
    "Density",
    "Histogram",
    "Quantizer",
    "QuantizerSettings",
    "RigidDensity",
    "counts_of",
    "describe_overloads",
    "design_levels",
    "event_times",
    "fixed_codebook",
    "pack_levels",
    "quantize_frame",
    "quantizer_names",
    "rest_count_of",
    "running_spans",
    "unpack_levels",
]
