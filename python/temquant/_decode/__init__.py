"""The last stage: events to samples."""

from temquant._decode.reconstructor import Reconstructor, describe_gap
from temquant._decode.segment import design

__all__ = ["Reconstructor", "describe_gap", "design"]
