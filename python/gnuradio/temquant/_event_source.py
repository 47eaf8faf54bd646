"""The block that plays anyone's events."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gnuradio.temquant._block import Block
from gnuradio.temquant._sources import FramePlayer, played
from gnuradio.temquant._worker import Worker
from temquant._api import prepare
from temquant._core.circuit import CIRCUIT_SETTINGS
from temquant._core.encoder_fields import ENCODER_SETTINGS
from temquant._core.fields import takes
from temquant._core.frame import Frame
from temquant._core.settings import ONE, EncoderSettings, typed_settings
from temquant.files.atomic import PathLike
from temquant.files.event_lists import EventList, open_list


@takes([ENCODER_SETTINGS[name] for name in CIRCUIT_SETTINGS])
class event_source(Block):
    """Firing times or intervals from hardware or another toolbox, as the tagged intervals of an encoder.

    The list is checked when the block is built. Missed and spurious events are repaired; the log says where, and
    warns of a residual that the timing does not explain. Jitter and threshold noise are not added, but weigh the fit.

    Parameters
    ----------
    path : path
        A text or .npy list of events, or with `edges` a waveform or a logic trace.
    bandwidth : float
        The signal's highest frequency, in Hz.
    bias : float
        What the machine adds before its integrator, in the signal's unit.
    threshold : float
        The integral that fires an event, in the signal's unit times seconds.
    peak : float, optional
        The signal's largest magnitude. The default is the largest that the intervals show.
    samp_rate : float, optional
        The rate to reconstruct at, in Hz. The default is 8 bandwidths.
    events : {"times", "intervals"}
        What the values are.
    clock : float, optional
        The rate, in Hz, of the counter whose ticks the values are. Without it they are seconds.
    wrap : int, optional
        The count at which the counter overflows to 0.
    channel : int or str, optional
        Which list or wire to read, by number or name, where several hold events.
    edges : {"rising", "falling", "both"}, optional
        The file is a waveform or a logic trace, and these edges are the events.
    level : float, optional
        Where an edge is timed, in the waveform's unit. The default is midway between its two states.
    reading : dict, optional
        Keywords of `open_recording` for what the file does not say, such as a waveform's `rate`.
    {settings}
    circuit : path, optional
        A file from `calibrate` or `design`. It gives the settings that are left out, such as bias and threshold.
    polarity : {1, 0}, optional
        For an ASDM: 1 if the integrator falls between the first two events, 0 if it rises. The default is 1, or
        with both edges 0 if the first of them rises.
    repair : bool
        Put missed events back and take spurious ones out.

    Attributes
    ----------
    settings : EncoderSettings
        With what was derived from the events.
    missed, spurious : int
        Events that were put back, and taken out.
    residual_db : float
        What the fit leaves, over what the intervals measure.
    notes : list of str
        The warnings that each run logs.

    Raises
    ------
    TemquantError
        If the file holds no events, or a setting is missing or bad.
    """

    def __init__(
        self,
        path: PathLike,
        bandwidth: float | None = None,
        bias: float | None = None,
        threshold: float | None = None,
        kappa: float = ONE,
        *,
        peak: float | None = None,
        samp_rate: float | None = None,
        events: str = "times",
        clock: float | None = None,
        wrap: int | None = None,
        channel: int | str | None = None,
        edges: str | None = None,
        level: float | None = None,
        reading: dict[str, Any] | None = None,
        circuit: PathLike | None = None,
        polarity: int | None = None,
        repair: bool = True,
        **settings: Any,
    ) -> None:
        keywords = typed_settings(locals() | settings) | {"circuit": circuit}
        keywords.pop("samp_rate", None)  # it is the output's, and no part of the machine
        own = {"events": events, "wrap": wrap, "channel": channel, "edges": edges, "level": level}
        times = open_list(path, keywords, **own | (reading or {}))
        source = EventList({channel or 0: times}, samp_rate, keywords, polarities=[polarity], repair=repair)
        found, sparsity = source.events.findings, source.events.sparsity
        self.settings: EncoderSettings = source.settings
        self.missed, self.spurious, self.residual_db = found.missed, found.spurious, found.residual_db
        self.notes = source.notes

        def frames(worker: Worker) -> Iterator[Frame]:
            for line in filter(None, (f"the residual is {found.summary}", sparsity.summary)):
                logging.getLogger("temquant").info("temquant event_source: %s", line)
            for note in source.notes:
                worker.warn(note)
            yield from source

        prepare()
        super().__init__(FramePlayer("event_source", True, frames))
        played[self] = Path(path)
