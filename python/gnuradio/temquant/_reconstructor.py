"""The reconstructor block."""

import math
from typing import Any

import numpy as np
import pmt

from gnuradio.temquant._block import MOST_PORTS, Block, frame_type, sample_type
from gnuradio.temquant._copy_blocks import OutputCopies
from gnuradio.temquant._frames import FrameReader
from gnuradio.temquant._pacing import SendWindow
from gnuradio.temquant._tags import FREQUENCIES_TAG, restore_tag
from gnuradio.temquant._worker import largest_buffer
from temquant._api import prepare
from temquant._core.buffers import SLACK, Array
from temquant._core.frame import GAP_TAG, JOIN_TAG, Stream, Tag
from temquant._core.validation import whole
from temquant._decode import Reconstructor, describe_gap
from temquant.errors import FormatError, SettingsError

REPEATED = "frames came twice or out of order, and were dropped"
_LEEWAY = 1.25
"""Windows that go out in one call. A batch is about one long, and its last bit should not need a call of its own."""


class _ReconstructorWorker(FrameReader):
    def __init__(self, options: dict[str, Any], intervals: bool, iq: bool, channels: int) -> None:
        outputs = [sample_type(iq)] * channels
        super().__init__("reconstructor", [frame_type(intervals)], outputs, largest_buffer(channels) >> iq)
        self.output_copies = OutputCopies(outputs)
        self._options, self._output_rate, self._iq = options, options["output_rate"], iq
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.reconstructor = Reconstructor(**self._options)
        self.gaps = self._discarded = 0
        self._window = SendWindow()
        self._passed = (0, 0.0)  # samples that the copy blocks have passed on, and the seconds that they cover
        self._frequencies: list[float | None] = []  # of each output, once the encoder has told them apart
        self._resumed = self._joined = False

    def resume(self) -> None:
        super().resume()
        self._resumed = True
        self._window.wake()

    def take(self, inputs: list[Array]) -> list[int]:
        for batch in self.input.take(inputs[0]):
            self._check(batch.first.stream)
            if self.input.skip:
                self.reconstructor.skip()
            try:
                self.reconstructor.push_batch(batch)
            except FormatError as error:
                self.warn(f"frame {batch.first.number} is lost: {error}", "refused")
        if self.reconstructor.discarded > 10 * self._discarded:
            self.pause()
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

    def _room(self, rate: float) -> int:
        """Samples that may be queued for the copy blocks now. It has slept if there are none."""
        window = self._window
        queued = self.nitems_written(0) - self.output_copies.passed_on()
        if self._passed[0] != self.reconstructor.position - queued:
            self._passed = self.reconstructor.position - queued, window.sent - queued / rate
        # Enough for the next block to join this output with that of a slower reconstructor.
        window.least = max(window.least, self.reconstructor.delay)
        return 0 if window.closed(self._passed[1], rate) else math.ceil(window.size * rate)

    def give(self, outputs: list[Array]) -> int:
        source, latest = self.reconstructor, self.reconstructor.latest
        assert latest is not None
        rate = self._output_rate or latest.settings.samp_rate
        first, count, room = source.position, min(source.available, len(outputs[0]) - SLACK), self._room(rate)
        count = count if count <= _LEEWAY * room else room
        if not count:
            return 0
        self._window.add(count / rate)
        tags = [Tag(first, JOIN_TAG, source.input_index(first))] if self._resumed else []
        if self._iq:
            parts = np.empty((len(outputs), 2, count + SLACK), np.float32)[:, :, :count]
            source.read_into([part for pair in parts for part in pair], spare=True)
            for out, (real, imaginary) in zip(outputs, parts, strict=True):
                out.real[:count], out.imag[:count] = real, imaginary
        else:
            source.read_into([out[:count] for out in outputs], spare=True)
        tags, self._resumed = tags + source.take_tags(), False
        if not first and rate != latest.settings.samp_rate and not any(tag[:2] == (0, "rx_rate") for tag in tags):
            tags.insert(0, Tag(0, "rx_rate", rate))
        for tag in tags:
            if tag.key == FREQUENCIES_TAG:
                self._tune(tag.value, tag.sample - first)
            else:
                self._emit(tag, tag.sample - first)
        return count

    def _tune(self, value: Any, place: int) -> None:
        """Give each output the `rx_freq` of its own input."""
        known = self._frequencies = self._frequencies or [None] * len(self.output_types)
        match value:
            case {"input": int(port), "hz": float(frequency)} if 0 <= port < len(known):
                news = [(port, frequency)]
            case {"all": list(values)}:
                news = [(n, f) for n, f in enumerate(values[: len(known)]) if isinstance(f, float) and f != known[n]]
            case _:
                news = []
        for port, known[port] in news:
            self.add_tag(port, place, pmt.intern("rx_freq"), pmt.from_double(known[port]))

    def _emit(self, tag: Tag, place: int) -> None:
        value = float(self._output_rate) if tag.key == "rx_rate" and self._output_rate else tag.value
        ports = range(len(self.output_types))
        self._joined |= tag.key == JOIN_TAG
        if tag.key == GAP_TAG:
            self.gaps += 1
            self.warn(describe_gap(tag), "gap")
        elif tag.key == "rx_freq" and isinstance(value, float):  # the first input's; after a join, others may differ
            ports = ports[: 0 if self._frequencies else 1 if self._joined else None]
        try:
            parts = restore_tag(tag.key, value)
        except (ValueError, TypeError, RuntimeError, MemoryError):
            self.warn(f"the tag {tag.key!r} cannot be read, and is dropped", "unreadable")
            return
        for port in ports:
            self.add_tag(port, place, pmt.intern(tag.key), *parts)

    def finish(self) -> None:
        super().finish()
        self.reconstructor.flush()

    def pause(self) -> None:
        if self.reconstructor.discarded > self._discarded:
            self._discarded = self.reconstructor.discarded
            self.warn(f"{self._discarded} {REPEATED}")


class reconstructor(Block):
    """Tagged codewords or intervals in; samples out, each where it went in.

    Parameters
    ----------
    output_rate : float, optional
        In Hz, and at least twice the bandwidth. The default is the encoder's rate.
    accuracy : {"fast", "balanced", "best"}
        Against speed and delay. It matters only with many bits, or with unquantized intervals.
    intervals : bool
        The input is an encoder's floats, and not codewords.
    iq : bool
        The outputs are complex. It must be as at the encoder.
    channels : int
        Outputs, as many as the encoder has inputs.
    denoise : bool
        Pass the output through a Wiener filter, which lowers the quantizer's noise where the signal is weak. It
        adds delay.

    Raises
    ------
    SettingsError
        If a value is out of range. What only the frames can show is logged, and kept in `error`.
    """

    def __init__(
        self,
        output_rate: float | None = None,
        accuracy: str = "balanced",
        *,
        intervals: bool = False,
        iq: bool = False,
        channels: int = 1,
        denoise: bool = False,
    ) -> None:
        options = {"output_rate": output_rate, "accuracy": accuracy, "denoise": denoise}
        super().__init__(_ReconstructorWorker(options, intervals, bool(iq), whole("channels", channels, 1, MOST_PORTS)))
        prepare("usual")

    @property
    def delay(self) -> float:
        """Seconds of later events that each sample waits for. Known once a frame has arrived."""
        return float(self._worker.reconstructor.delay)

    @property
    def gaps(self) -> int:
        """`tem_gap` tags so far."""
        return int(self._worker.gaps)
