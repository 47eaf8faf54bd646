"""The quantizer: frames of intervals to frames of codewords."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from temquant._core.batch import ANCHOR, SIDE, SPAN, Batch, gather
from temquant._core.buffers import Ints
from temquant._core.checks import as_batch, checked, mind_the_spans
from temquant._core.frame import Coding, Frame, value_type
from temquant._core.validation import expect
from temquant._quantize import scalar
from temquant._quantize.codebooks import Codebooks, is_live
from temquant._quantize.counts import count_codewords, count_coding
from temquant._quantize.predictive import search
from temquant._quantize.settings import COUNTS, STEP_BITS, QuantizerSettings
from temquant.errors import SettingsError


class Quantizer:
    """Quantizes a stream of frames, the same however many come at a time.

    A frame's codebook travels with it, so a lost frame costs no other. Only under a short `max_delay` does anything
    carry over from frame to frame: the codebook then learns from the past, and the time error runs on.

    Parameters
    ----------
    settings : QuantizerSettings, optional
        The default is 4 bits of the power law, with feedback.

    Attributes
    ----------
    settings : QuantizerSettings
        It may be replaced between calls.
    overloads : int
        Intervals so far that lay more than half a step outside the user's own `levels`.

    Raises
    ------
    SettingsError
        If `settings` is of another type.
    """

    def __init__(self, settings: QuantizerSettings | None = None) -> None:
        self.settings = expect("settings", settings or QuantizerSettings(), QuantizerSettings)
        self.overloads = 0
        self._codebooks = Codebooks()
        self._ends: dict[int, tuple[int, int]] = {}  # by channel: its last event's exact and quantized time

    def process(self, frames: Iterable[Frame]) -> list[Frame]:
        """Take frames.

        Parameters
        ----------
        frames : iterable of Frame
            Of intervals, in the order of their stream.

        Returns
        -------
        list of Frame
            A frame of codewords for each.

        Raises
        ------
        SettingsError
            If a frame is quantized already, or the user's levels do not suit its machine.
        FormatError
            If a frame is out of bounds, such as with an interval that is not positive.
        """
        batches = map(mind_the_spans, gather(map(checked, frames)))
        return [frame for batch in batches for frame in self.process_batch(batch)]

    def process_batch(self, batch: Batch) -> Batch:
        """`process`, without a Python object for each frame. :meta private:"""
        settings = self.settings
        if batch.first.coding is not None:
            raise SettingsError("this frame is quantized already; a quantizer needs an encoder's intervals")
        if settings.quantizer == "none":
            return batch
        table = batch.table.copy()
        if settings.quantizer == COUNTS:
            coding = count_coding(batch.first.settings)
            table[:, SIDE] = len(coding.side)
            return Batch.like(batch.first.but(coding=coding), table, count_codewords(batch), coding.side * len(batch))
        bits = settings.bits if settings.step is None else STEP_BITS
        coding = Coding(bits, settings.name, settings.gamma, settings.timing, settings.entropy, b"")
        if settings.timing == "predictive":
            sides, table[:, SIDE], codewords = search.quantize(batch, settings)
            codewords = codewords.astype(value_type(coding), copy=False)
        else:
            sides, table[:, SIDE] = self._codebooks.choose(batch, settings)
            running = batch.first.stream.causal and settings.timing == "feedback"
            ends = self._running_ends(batch) if running else np.zeros(0, np.int64)
            steered = settings.timing == "feedback" and is_live(settings) and not running
            codewords = scalar.round_batch(batch, coding, table, sides, ends, steered)
            self._remember(batch, ends)
        if settings.levels is not None:
            low, second, *_ = levels = settings.levels
            beyond = (batch.values < 1.5 * low - second / 2) | (batch.values > 1.5 * levels[-1] - levels[-2] / 2)
            self.overloads += int(np.count_nonzero(beyond))
        return Batch.like(batch.first.but(coding=coding), table, codewords, sides)

    def _running_ends(self, batch: Batch) -> Ints:
        """For the first frame of each channel: where the quantized time stands, in the table's ticks."""
        first = batch.first
        anchors = batch.table[: first.stream.channels, ANCHOR].copy()
        for row, anchor in enumerate(anchors.tolist()):
            exact, quantized = self._ends.get((first.channel + row) % first.stream.channels, (None, 0))
            if exact == first.anchor + anchor and first.start is None:
                anchors[row] = quantized - first.anchor
        return anchors

    def _remember(self, batch: Batch, ends: Ints) -> None:
        first = batch.first
        for row in range(len(batch) - len(ends), len(batch)):
            exact = first.anchor + int(batch.table[row, ANCHOR]) + int(batch.table[row, SPAN])
            self._ends[(first.channel + row) % first.stream.channels] = exact, first.anchor + int(ends[row % len(ends)])

    def end_exactly(self, frames: list[Frame]) -> None:
        """Let each channel's last frame end at its exact time, for another quantizer to go on. :meta private:"""
        for index in range(len(frames) - 1, -1, -1):
            if not self._ends:
                return
            if len((frame := frames[index]).values) and frame.channel in self._ends:
                exact = self._ends.pop(frame.channel)[0]
                if frame.stop is None:
                    frames[index] = replace(frame, span=max(exact - frame.anchor, 0))


def quantize_frame(frame: Frame, settings: QuantizerSettings) -> Frame:
    """One frame on its own."""
    quantizer = Quantizer(settings)
    frames = [quantizer.process_batch(as_batch(frame)).first]
    quantizer.end_exactly(frames)
    return frames[0]


def describe_overloads(count: int) -> str:
    return f"{count} intervals lay outside the given levels, and were clipped to them; widen the levels"
