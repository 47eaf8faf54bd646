"""How long frames are, and how they are grouped."""

import math

from temquant._core.frame import MAX_EVENTS
from temquant._core.settings import EncoderSettings
from temquant._encode.channel import Grid
from temquant._encode.frontend import plan

FILE_FRAME_LENGTH = 4096
MAX_FRAME_LENGTH = MAX_EVENTS // 4
_LEAST_TRAINING = 128
"""Events. A codebook that was trained on fewer would cost more bits than it saves."""
_SECONDS = 0.05
"""The signal that a live frame holds back, and that a damaged byte costs, if the event rate allows it."""
_LEAST_EVENTS = 256
"""Below that, headers and codebooks would outweigh the codewords."""
_LEAST_CAUSAL_GROUP = 512
"""Events. Continuation frames already add 2 to 3 bits to each event there, so headers should add at most one more."""
_LARGEST_GROUP = 1 << 14
"""Events behind one header, which is then under 1% of them."""
_STOCK_BUFFERS = (8192, 16384)
"""Complex and real samples that a stock block can queue while it waits for a reconstruction to join its input."""
_USABLE = 0.95
_DECODER = 96
"""Nyquist intervals that the default reconstructor holds back, rounded up."""


def _live_lengths(settings: EncoderSettings, longest: int) -> tuple[float, int]:
    """Events in a frame that lets the whole chain fit in a stock buffer, and in a group of such frames."""
    group = min(1 << round(math.log2(max(_SECONDS / settings.mean_interval, _LEAST_EVENTS))), _LARGEST_GROUP)
    filters = plan(settings).delay + _DECODER * settings.oversampling
    for size in _STOCK_BUFFERS:
        events = (_USABLE * size - filters) / (settings.mean_interval * settings.samp_rate)
        if events >= _LEAST_EVENTS:
            return min(events, group, longest), group
    return (_LEAST_EVENTS if filters < _STOCK_BUFFERS[-1] else min(group, FILE_FRAME_LENGTH)), group


def frame_grid(settings: EncoderSettings, frame_length: int | None, channels: int) -> tuple[Grid, int, bool]:
    """The grid for a `frame_length` (None: live), the slots in a group, and whether codebooks must be causal."""
    # With several channels each frame needs a tag of its own, so fewer frames matter more than a local codebook.
    live, group = _live_lengths(settings, _LARGEST_GROUP if channels > 1 else FILE_FRAME_LENGTH)
    grid = Grid(settings, frame_length or live)
    if settings.max_delay is not None and grid.events < _LEAST_TRAINING:  # the same in files as in the blocks
        return grid, round(max(group, _LEAST_CAUSAL_GROUP) / grid.events), True
    if settings.max_delay is None and frame_length:
        return grid, 1, False
    return grid, max(1, round((frame_length or group) / grid.events)), False
