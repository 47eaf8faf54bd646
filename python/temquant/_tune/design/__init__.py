"""A converter that could be built: a fixed codebook, whole counter ticks, and limits on its parts."""

from temquant._tune.design.limits import ALLOWANCE
from temquant._tune.design.search import Design, design_converter
from temquant._tune.design.table import RULE

__all__ = ["ALLOWANCE", "RULE", "Design", "design_converter"]
