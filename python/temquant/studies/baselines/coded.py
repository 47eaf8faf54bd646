"""What every scheme gives back."""

from typing import NamedTuple

from temquant._core.buffers import Floats

HEADER_BYTES = 16
"""What a converter with a clock says once: its rate and its length."""


class Coded(NamedTuple):
    samples: Floats
    """What the decoder gives back, as real columns."""
    size: int
    """Bytes, all side information included."""
    events: int
    """Firings or samples, over all columns."""
