"""A converter that could be built: a fixed codebook, whole counter ticks, and limits on its parts."""

from temquant._tune.design.limits import ALLOWANCE
from temquant._tune.design.search import ConverterDesign, design_converter
from temquant._tune.design.table import RULE

__all__ = ["ALLOWANCE", "RULE", "ConverterDesign", "design_converter"]
