"""Searches for settings."""

from temquant._tune.bands import candidate_bandwidths
from temquant._tune.calibration import Calibration, calibrate, repaired
from temquant._tune.design import ALLOWANCE, RULE, Design, design_converter
from temquant._tune.stimulus import Recorded, Tone
from temquant._tune.target import Choice, check_target, reach_target
from temquant._tune.trials import best_of, fewest_bits, finite_samples, largest_step, rank, take_excerpt, walk
from temquant._tune.words import chosen_keywords, encode_options, option_words

__all__ = [
    "ALLOWANCE",
    "RULE",
    "Calibration",
    "Choice",
    "Design",
    "Recorded",
    "Tone",
    "best_of",
    "calibrate",
    "candidate_bandwidths",
    "check_target",
    "chosen_keywords",
    "design_converter",
    "encode_options",
    "fewest_bits",
    "finite_samples",
    "largest_step",
    "option_words",
    "rank",
    "reach_target",
    "repaired",
    "take_excerpt",
    "walk",
]
