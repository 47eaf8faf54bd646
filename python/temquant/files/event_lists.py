"""From a file of events to frames: read, search for faults, derive what was left out."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from temquant._core.batch import Batch
from temquant._core.buffers import Floats
from temquant._core.circuit import with_circuit
from temquant._core.frame import TICKS, Frame
from temquant._core.validation import whole
from temquant._decode import CheckedEvents, Ensemble, for_machine
from temquant._encode import FILE_FRAME_LENGTH, foreign_frames
from temquant._quantize import QuantizerSettings, event_times, quantize_frame
from temquant.errors import SettingsError
from temquant.files.atomic import PathLike
from temquant.files.channel_names import split_names
from temquant.files.events import EventTimes, NotTicksError, event_channels, read_event_times
from temquant.files.options import ReadOptions


def open_list(path: PathLike, given: dict[str, Any], **reading: Any) -> EventTimes:
    """A `clock` among the settings says that the list holds ticks. One that only a circuit file states need not.

    Edges are in seconds, and a clock says only how finely they were timed.
    """
    if reading.get("edges") is not None:
        return read_event_times(path, **reading)
    if given.get("clock") is not None:
        return read_event_times(path, clock=given["clock"], **reading)
    circuit = given.get("circuit")
    clock = with_circuit({"circuit": circuit[0] if isinstance(circuit, list) else circuit}).get("clock")
    try:
        return read_event_times(path, clock=clock, **reading)
    except NotTicksError:
        return read_event_times(path, **reading)


def open_channels(path: PathLike, given: dict[str, Any], **reading: Any) -> dict[int | str, EventTimes]:
    """The lists or wires that `channel` names, with commas, or else every one that holds events."""
    channels: Sequence[int | str]
    if reading.get("channel") is not None:
        channels = [int(word) if word.isdecimal() else word for word in split_names(str(reading["channel"]))]
    else:
        options = ReadOptions(**{name: value for name, value in reading.items() if hasattr(ReadOptions, name)})
        channels = event_channels(path, reading["events"], reading.get("edges"), options)
    lists = {}
    for index, channel in enumerate(channels):  # each counts the ticks of its own machine's clock
        own = {name: for_machine(name, value, index, len(channels)) for name, value in given.items()}
        lists[channel] = open_list(path, own, **reading | {"channel": channel})
    return lists


class EventList:
    """Repaired events of one machine, or of several that saw one signal. Iterating gives a lone machine's frames.

    `given` are keywords of `EncoderSettings`.
    """

    def __init__(
        self,
        lists: dict[int | str, EventTimes],
        samp_rate: float | None,
        given: dict[str, Any],
        *,
        samples: int | None = None,
        polarities: Sequence[int | None] | None = None,
        repair: bool = True,
        frame_length: int = FILE_FRAME_LENGTH,
    ) -> None:
        self.samples = None if samples is None else whole("samples", samples, 1, 1 << 53)
        self._frame_length = frame_length
        ensemble = Ensemble.from_keywords(len(lists), samp_rate, given)
        names = [f" on channel {channel}" if len(lists) > 1 else "" for channel in lists]
        sources = [(events.first_time, events) for events in lists.values()]
        stated = [for_machine("polarity", polarities, n, len(lists)) for n in range(len(lists))]
        shown = [events.polarity for events in lists.values()]
        self.polarity_from_edges = any(
            own is None and seen is not None for own, seen in zip(stated, shown, strict=True)
        )
        polarities = [seen if own is None else own for own, seen in zip(stated, shown, strict=True)]
        self.events = CheckedEvents(sources, ensemble, polarities=polarities, names=names, repair=repair)
        self.settings = self.events.ensemble.settings
        self.notes = [*dict.fromkeys(note for events in lists.values() for note in events.notes), *self.events.notes]

    def quantized(self, quantizer: QuantizerSettings) -> CheckedEvents:
        """Several machines' events, each through a quantizer. The residual then gives the fit their error."""
        events = self.events

        def through(which: int) -> tuple[float, Iterator[Floats]]:
            own = events.ensemble.settings_of(which)
            frames = foreign_frames((pieces[which] for pieces in events), own, None, events.polarities[which])
            first = next(frames)

            def intervals() -> Iterator[Floats]:
                end = first.anchor
                for frame in chain([first], frames):
                    if frame.anchor != end:
                        raise SettingsError(
                            "events with gaps cannot be quantized for a joint fit; leave the quantizer out"
                        )
                    end = frame.anchor + frame.span
                    times, _ = event_times(Batch.of(quantize_frame(frame, quantizer)))
                    yield np.diff(times, prepend=0) * own.mean_interval

            return first.anchor / TICKS / own.samp_rate, intervals()

        lists = [through(which) for which in range(len(events.polarities))]
        return CheckedEvents(lists, events.ensemble, polarities=events.polarities, repair=False)

    def __iter__(self) -> Iterator[Frame]:
        pieces = (pieces[0] for pieces in self.events)
        return foreign_frames(pieces, self.settings, self.samples, self.events.polarities[0], self._frame_length)
