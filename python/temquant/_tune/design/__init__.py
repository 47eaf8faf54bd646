"""A converter that could be built: a machine, a counter, a fixed codebook or a coder, and limits on its parts."""

from temquant._tune.design.converter import Converter
from temquant._tune.design.limits import ALLOWANCE
from temquant._tune.design.parts import Parts, parts_for
from temquant._tune.design.search import ConverterDesign, design_converter, ideal_variable_rate
from temquant._tune.design.table import RULE

__all__ = [
    "ALLOWANCE",
    "RULE",
    "Converter",
    "ConverterDesign",
    "Parts",
    "design_converter",
    "ideal_variable_rate",
    "parts_for",
]
