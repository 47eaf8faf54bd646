"""The block that plays anyone's events."""

from collections.abc import Iterator
from pathlib import Path

from gnuradio.temquant._block import Block, Worker
from gnuradio.temquant._sources import FramePlayer, played
from temquant._api import prepare
from temquant._core.frame import Frame
from temquant._core.settings import EncoderSettings
from temquant._encode import ForeignFrames, foreign_settings
from temquant.files import read_event_times
from temquant.files.atomic import PathLike


class event_source(Block):
    """Firing times or intervals from hardware or another toolbox, as the tagged intervals of an encoder.

    `events` is "times" or "intervals". Values are seconds, or ticks of a counter at `clock` Hz that
    overflows at `wrap`. `samp_rate` is the rate to reconstruct at; the default is 8 bandwidths.
    """

    def __init__(
        self,
        path: PathLike,
        bandwidth: float,
        bias: float,
        threshold: float,
        kappa: float = 1.0,
        *,
        peak: float | None = None,
        samp_rate: float | None = None,
        events: str = "times",
        clock: float | None = None,
        wrap: int | None = None,
        channel: int | None = None,
    ) -> None:
        intervals = read_event_times(path, events=events, clock=clock, wrap=wrap, channel=channel)
        machine = {"bandwidth": bandwidth, "bias": bias, "threshold": threshold, "kappa": kappa, "peak": peak}
        self.settings: EncoderSettings = foreign_settings(intervals, samp_rate, machine)
        source = ForeignFrames(intervals, intervals.first_time, self.settings)

        def frames(worker: Worker) -> Iterator[Frame]:
            yield from source
            for note in intervals.notes + source.notes:
                worker.warn(note)

        prepare()
        super().__init__(FramePlayer("event_source", True, frames))
        played[self] = Path(path)
