"""Tags on their way from input samples to output samples."""

import heapq
from fractions import Fraction
from typing import Any

from temquant._core.frame import GAP_TAG, TICKS, Clock, Frame, Tag
from temquant._decode.timeline import Timeline


class TagQueue:
    """Gives tags in the order of their samples, and those of one sample in the order in which they came."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, Tag]] = []
        self._count = 0

    def add(self, tag: Tag) -> None:
        self._count += 1
        heapq.heappush(self._heap, (tag.sample, self._count, tag))

    def take(self, stop: int) -> list[Tag]:
        """The tags before that sample."""
        tags = []
        while self._heap and self._heap[0][0] < stop:
            tags.append(heapq.heappop(self._heap)[2])
        return tags


def restart_tag(output: int) -> Tag:
    return Tag(output, GAP_TAG, {"cause": "restart", "samples": 0})


def source_tags(frame: Frame, sample: int) -> list[Tag]:
    """What the source last said, said again at a sample, in case its tags were in frames that did not arrive."""
    stream, tags = frame.stream, []
    if stream.clock is not None:
        tags.append(Tag(sample, "rx_time", list(stream.clock.at(sample, frame.settings.samp_rate)[1:])))
    if stream.frequency is not None:
        tags.append(Tag(sample, "rx_freq", stream.frequency))
    return tags


def at_output(tag: Tag, timeline: Timeline, samp_rate: float, stop: int | None = None) -> Tag:
    """An input's tag on the first output at or after its sample, with a value that is true there.

    The end of a burst goes on the burst's last output, and so does a tag that would fall past the sample `stop`.
    """
    output, value = timeline.output_index(tag.sample), tag.value
    if tag.key == "tx_eob":
        output = timeline.output_index(tag.sample + 1) - 1
    elif stop is not None and tag.sample < stop:
        output = min(output, timeline.output_index(stop) - 1)
    later = Fraction(timeline.ticks(output) - tag.sample * TICKS, TICKS)
    match tag.key, value:
        case "rx_time", [int(seconds), float(fraction)] if later and 0 <= fraction < 1:
            time = Clock(0, seconds, fraction).time + later / Fraction(samp_rate)
            value = list(Clock.reading(0, time)[1:])
        case _, {"pmt": str(), "length": int(length)} if 0 <= length < 1 << 62:
            value = value | {"length": timeline.output_index(tag.sample + length) - timeline.output_index(tag.sample)}
        case "tem_gap", _ if not _is_gap(value):
            return restart_tag(output)
    return Tag(output, tag.key, value)


def _is_gap(value: Any) -> bool:
    """Whether a `tem_gap` tag from a frame holds what an encoder writes."""
    return isinstance(value, dict) and all(
        type(v) is int and abs(v) < 1 << 62 for n, v in value.items() if n != "cause"
    )
