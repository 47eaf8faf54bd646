"""Bounds on what missing frames may cost, so that a few bytes cannot claim much memory or time."""

from dataclasses import dataclass

from temquant._core.frame import MAX_SPAN, Tag
from temquant.errors import FormatError

_INITIAL_BUDGET = 4096
_BUDGET_PER_FRAME = 16
"""Frames that may be missing from the slots that arrive: at first, and for each frame that does."""


@dataclass(frozen=True)
class GapLimit:
    """Gaps of up to `samples`, over all channels, are filled with zeros. A longer one is left out, or refused."""

    samples: int
    rejoin: bool
    """Leave it out."""

    def allows(self, gap: float, channels: int) -> bool:
        return gap * channels <= self.samples

    def check_frame(self, gap: float, channels: int) -> None:
        """For the gap that a frame claims before itself."""
        if not (self.rejoin or self.allows(gap, channels)):
            raise FormatError(
                f"it claims a gap of {gap:.0f} samples, over the limit of {self.samples // channels}; "
                "if the gap is real, raise max_gap"
            )

    def check_zeros(self, count: int, channel: int, channels: int) -> None:
        """For any zeros. A channel that catches up with the others may lack their gap and their frame as well."""
        if not self.rejoin and count * channels > 2 * self.samples + MAX_SPAN:
            raise FormatError(f"channel {channel} lacks {count} samples; if that is real, raise max_gap")


class SlotBudget:
    """Closing a slot takes time for each channel, whether its frame came or not. The frames that come pay for that."""

    def __init__(self) -> None:
        self._left = _INITIAL_BUDGET

    def earn(self, frames: int) -> None:
        self._left += _BUDGET_PER_FRAME * frames

    def check(self, channels: int) -> None:
        if self._left < channels:
            raise FormatError(f"the stream claims {channels} channels, and nearly all their frames are missing")

    def spend(self, channels: int) -> None:
        """Close a slot."""
        self.check(channels)
        self._left -= channels


def describe_gap(tag: Tag) -> str:
    match tag.value:
        case {"cause": "lost", "samples": count, "channel": channel}:
            return f"frames are missing: {count} samples of channel {channel} from sample {tag.sample} on are zeros"
        case {"cause": "overflow", "samples": count}:
            return f"the source's clock jumps by {count} samples at sample {tag.sample}"
    return f"the stream starts again at sample {tag.sample}"
