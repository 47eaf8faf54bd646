"""Tells the next frame of a stream from a repeated or late one, and from one of another stream."""

from collections import OrderedDict

from temquant._core.frame import Frame

_REMEMBERED = 4096
"""Frames that are recognized if they come again."""
_OPENING = 3
"""Slots. A first frame that comes later than this is that of another stream."""
_MOST_LATE = 64
"""Slots. A frame that is further behind, and not remembered, means that the sender has started again."""


class Order:
    def __init__(self) -> None:
        self._seen: OrderedDict[tuple[int, int], int] = OrderedDict()
        self._oldest = (0, 0)

    def judge(self, frame: Frame, latest: Frame | None) -> str:
        """Whether a frame is "next" in its stream, "stale", or from a "new" stream."""
        key = frame.number, frame.channel
        if latest is None or (key == (0, 0) and latest.final and latest.number):
            return "new"
        if key > (latest.number, latest.channel):
            return "next"
        # A link may repeat a frame, but hardly the very first one long after: that is a file in a loop.
        opening = not frame.number or key == self._oldest
        late = latest.number - frame.number > (_OPENING if opening else _MOST_LATE)
        if key in self._seen and not (late and key == self._oldest):
            return "stale" if self._seen[key] == _fingerprint(frame) else "new"
        return "new" if late else "stale"

    def remember(self, frame: Frame, forget: bool) -> None:
        if forget:
            self._seen.clear()
            self._oldest = frame.number, frame.channel
        self._seen[frame.number, frame.channel] = _fingerprint(frame)
        if len(self._seen) > max(_REMEMBERED, 2 * frame.stream.channels):
            self._seen.popitem(last=False)


def _fingerprint(frame: Frame) -> int:
    return hash((frame.anchor, frame.span, frame.stop))
