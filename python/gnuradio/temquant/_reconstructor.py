"""The reconstructor block."""

import pmt

from gnuradio.temquant._block import MOST_PORTS, Block, Worker, frame_type, sample_type
from gnuradio.temquant._tags import FrameInput, restore_tag
from temquant._api import prepare
from temquant._core.buffers import SLACK, Array
from temquant._core.frame import GAP_TAG, Stream, Tag
from temquant._core.validation import whole
from temquant._decode import Reconstructor, describe_gap
from temquant.errors import FormatError, SettingsError


class _Worker(Worker):
    def __init__(self, output_rate: float | None, accuracy: str, intervals: bool, iq: bool, channels: int) -> None:
        super().__init__("reconstructor", [frame_type(intervals)], [sample_type(iq)] * channels)
        self._output_rate, self._accuracy, self._iq = output_rate, accuracy, iq
        self.reset()

    def reset(self) -> None:
        self._input = FrameInput(self)
        self.reconstructor = Reconstructor(output_rate=self._output_rate, accuracy=self._accuracy)
        self.gaps = 0

    def take(self, inputs: list[Array]) -> list[int]:
        for frame in self._input.take(inputs[0]):
            self._check(frame.stream)
            try:
                self.reconstructor.push(frame)
            except FormatError as error:
                self.warn(f"frame {frame.number} is lost: {error}", "refused")
        return [len(inputs[0])]

    def _check(self, stream: Stream) -> None:
        channels = stream.signals
        if (stream.iq, channels) != (self._iq, len(self.output_types)):
            raise SettingsError(
                f"the frames hold {channels} {'complex' if stream.iq else 'real'} channel(s); "
                f"build this block with iq={stream.iq} and channels={channels}"
            )

    @property
    def pending(self) -> bool:
        return self.reconstructor.available > 0

    def give(self, outputs: list[Array]) -> int:
        first, count = self.reconstructor.position, min(self.reconstructor.available, len(outputs[0]) - SLACK)
        if self._iq:
            for out, column in zip(outputs, self.reconstructor.read(count).reshape(count, -1).T, strict=True):
                out[:count] = column
        else:
            self.reconstructor.read_into([out[:count] for out in outputs])
        tags, latest = self.reconstructor.take_tags(), self.reconstructor.latest
        resampled = not first and latest and self._output_rate not in (None, latest.settings.samp_rate)
        if resampled and not any(tag[:2] == (0, "rx_rate") for tag in tags):
            tags.insert(0, Tag(0, "rx_rate", self._output_rate))
        for tag in tags:
            self._emit(tag, tag.sample - first)
        return count

    def _emit(self, tag: Tag, place: int) -> None:
        value = float(self._output_rate) if tag.key == "rx_rate" and self._output_rate else tag.value
        if tag.key == GAP_TAG:
            self.gaps += 1
            self.warn(describe_gap(tag), "gap")
        try:
            parts = restore_tag(tag.key, value)
        except (ValueError, TypeError, RuntimeError, MemoryError):
            self.warn(f"the tag {tag.key!r} cannot be read, and is dropped", "unreadable")
            return
        for port in range(len(self.output_types)):
            self.add_tag(port, place, pmt.intern(tag.key), *parts)

    def finish(self) -> None:
        self._input.finish()
        self.reconstructor.flush()

    def pause(self) -> None:
        if self.reconstructor.discarded:
            self.warn(f"{self.reconstructor.discarded} frames came twice or out of order, and were dropped")


class reconstructor(Block):
    """Tagged codewords in (or, with `intervals`, an encoder's floats); samples out, each where it went in.

    `output_rate` is in Hz; the default is the encoder's. `accuracy` is "fast", "balanced" or "best".
    `iq` and `channels` shape the outputs, and must be the encoder's.
    """

    def __init__(
        self,
        output_rate: float | None = None,
        accuracy: str = "balanced",
        *,
        intervals: bool = False,
        iq: bool = False,
        channels: int = 1,
    ) -> None:
        super().__init__(
            _Worker(output_rate, accuracy, intervals, bool(iq), whole("channels", channels, 1, MOST_PORTS))
        )
        prepare()

    @property
    def delay(self) -> float:
        """Seconds of later events that each sample waits for. Known once a frame has arrived."""
        return float(self._worker.reconstructor.delay)

    @property
    def gaps(self) -> int:
        """`tem_gap` tags so far."""
        return int(self._worker.gaps)
