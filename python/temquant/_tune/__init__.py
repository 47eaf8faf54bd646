"""Searches for settings."""

from temquant._tune.bands import candidate_bandwidths
from temquant._tune.bench import Bench, decoded, finite_columns
from temquant._tune.calibration import Calibration, calibrate, repaired
from temquant._tune.candidates import FRAME_LENGTHS
from temquant._tune.design import (
    ALLOWANCE,
    RULE,
    Converter,
    ConverterDesign,
    Parts,
    design_converter,
    ideal_variable_rate,
    parts_for,
)
from temquant._tune.driver import confirm, descend, rank
from temquant._tune.excerpts import columns_of, cut, joined_excerpt
from temquant._tune.scalar import DB_PER_BIT, fewest_bits, largest_step
from temquant._tune.stimulus import Recorded, Tone
from temquant._tune.target import Choice, check_target, reach_target
from temquant._tune.words import chosen_keywords, encode_options, option_words

__all__ = [
    "ALLOWANCE",
    "DB_PER_BIT",
    "FRAME_LENGTHS",
    "RULE",
    "Bench",
    "Calibration",
    "Choice",
    "Converter",
    "ConverterDesign",
    "Parts",
    "Recorded",
    "Tone",
    "calibrate",
    "candidate_bandwidths",
    "check_target",
    "chosen_keywords",
    "columns_of",
    "confirm",
    "cut",
    "decoded",
    "descend",
    "design_converter",
    "encode_options",
    "fewest_bits",
    "finite_columns",
    "ideal_variable_rate",
    "joined_excerpt",
    "largest_step",
    "option_words",
    "parts_for",
    "rank",
    "reach_target",
    "repaired",
]
