"""Trials of the codec: the error and the size of the file that some settings give."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from temquant._bitstream import Framer
from temquant._core.batch import Batch
from temquant._core.measures import ErrorMeter, Errors
from temquant._core.settings import EncoderSettings
from temquant._quantize import Quantizer, QuantizerSettings
from temquant._tune.bench import Bench


class Result(NamedTuple):
    """`size` is in bytes. Only a trial on the whole recording has `errors`."""

    quantizer: QuantizerSettings
    nmse_db: float
    size: int
    events: int
    errors: Errors | None = None


Measure = Callable[[QuantizerSettings], Result]
"""Tries a quantizer behind one machine."""


def _run(bench: Bench, intervals: Iterator[Batch], settings: QuantizerSettings, meter: ErrorMeter | None) -> Result:
    quantizer, framer, size = Quantizer(settings), Framer(), 0

    def coded() -> Iterator[Batch]:
        nonlocal size
        for batch in map(quantizer.process_batch, intervals):
            size += framer.size(batch)
            yield batch

    error = bench.error(coded(), meter)
    return Result(settings, error.nmse_db, size, error.events, meter.result() if meter else None)


def on_excerpt(bench: Bench, encoder: EncoderSettings, frame_length: int) -> Measure:
    """The machine fires once, and its intervals are held for all quantizers."""
    intervals = list(bench.fire(encoder, frame_length))
    return lambda quantizer: _run(bench, iter(intervals), quantizer, None)


def on_whole(bench: Bench, encoder: EncoderSettings, frame_length: int, oversampling: float) -> Measure:
    """Each trial is a stream, so that memory does not grow with the recording. `oversampling` is `ErrorMeter`'s."""
    return lambda quantizer: _run(
        bench, bench.fire(encoder, frame_length), quantizer, ErrorMeter(oversampling, bench.iq)
    )
