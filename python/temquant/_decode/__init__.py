"""The last stage: events to samples."""

from temquant._decode.design import design
from temquant._decode.reconstructor import Reconstructor, describe_gap

__all__ = ["Reconstructor", "describe_gap", "design"]
