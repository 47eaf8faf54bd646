"""Blocks that play files."""

import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from gnuradio.temquant._block import Block, frame_type, sample_type
from gnuradio.temquant._frames import FRAME_ITEMS, FrameWriter
from gnuradio.temquant._links import intact_frames
from gnuradio.temquant._radio import signature
from gnuradio.temquant._scheduler import buffer_items
from gnuradio.temquant._tags import restore_tag
from gnuradio.temquant._worker import LARGE, Worker
from temquant._api import prepare
from temquant._core.buffers import Array
from temquant._core.frame import Frame
from temquant.errors import SettingsError
from temquant.files import Recording, open_recording
from temquant.files.atomic import PathLike
from temquant.files.tem.reading import read_tem

_QUEUED = 0.1
"""Seconds of a recording in its buffer, if that is more than a stock buffer holds."""

played: weakref.WeakKeyDictionary[Block, Path] = weakref.WeakKeyDictionary()
"""The files that source blocks read, which sinks refuse to overwrite."""


class FramePlayer(FrameWriter):
    """Plays what `frames` yields, anew in each run."""

    def __init__(self, name: str, intervals: bool, frames: Callable[[Worker], Iterator[Frame]]) -> None:
        super().__init__(name, [], [frame_type(intervals)], 0, FRAME_ITEMS // 2)
        self._frames = frames
        self.forget()

    def reset(self) -> None:
        super().reset()
        self._playing: Iterator[Frame] | None = self._frames(self)

    def forget(self) -> None:
        super().reset()
        self._playing = None

    def take(self, inputs: list[Array]) -> list[int]:
        if self._playing is not None and not self.output.fill(self._playing):
            self._playing = None
        return []

    def input_ended(self) -> bool:
        return self._playing is None


class tem_source(Block):
    """The frames of a `.tem` file, as tagged codewords, as fast as they are taken.

    Parameters
    ----------
    path : path
        The file.

    Raises
    ------
    FormatError
        If the file cannot be read, or holds no frame.
    """

    def __init__(self, path: PathLike) -> None:
        prepare()
        next(item for item in read_tem(path) if isinstance(item, Frame))  # a bad file fails here, not in the scheduler
        super().__init__(FramePlayer("tem_source", False, lambda worker: intact_frames(worker, read_tem(path))))
        played[self] = Path(path)


class _RecordingPlayer(Worker):
    def __init__(self, recording: Recording, repeat: bool, rate_tag: bool) -> None:
        kind = sample_type(recording.is_complex)
        super().__init__("recording_source", [], [kind], 0, buffer_items(_QUEUED * recording.sample_rate, kind, LARGE))
        self._recording, self._repeat = recording, repeat
        start = recording.start_time and [int(recording.start_time[0]), float(recording.start_time[1])]
        tags = {"rx_rate": recording.sample_rate, "rx_time": start, "rx_freq": recording.frequency}
        self._tags = {key: value for key, value in tags.items() if rate_tag and value is not None}
        self.reset()

    def reset(self) -> None:
        self._blocks, self._unsent = self._play(), list(self._tags.items())
        self._block: Array | None = np.zeros(0)

    def _play(self) -> Iterator[Array]:
        yield from (block[:, 0] for block in self._recording.blocks())
        if self._repeat and self._recording.samples <= 1 << 22:  # a short file is not worth parsing again
            whole = self._recording.read()[:, 0]
            whole = np.tile(whole, -(-(1 << 16) // len(whole)))
            while True:
                yield whole
        while self._repeat:
            yield from (block[:, 0] for block in self._recording.blocks())

    def take(self, inputs: list[Array]) -> list[int]:
        self._block = next(self._blocks, None)
        return []

    def input_ended(self) -> bool:
        return self._block is None

    @property
    def pending(self) -> bool:
        return self._block is not None and len(self._block) > 0

    def give(self, outputs: list[Array]) -> int:
        assert self._block is not None
        while self._unsent:
            key, value = self._unsent.pop(0)
            name = signature(self._block)
            self.add_tag(0, 0, pmt.intern(key), restore_tag(key, value)[0], pmt.intern(name) if name else pmt.PMT_F)
        count = min(len(self._block), len(outputs[0]))
        outputs[0][:count], self._block = self._block[:count], self._block[count:]
        return count


class recording_source(Block):
    """One channel of a recording in any format that `temquant.files.open_recording` reads, as fast as it is taken.

    Parameters
    ----------
    path : path
        The recording.
    channel : int or str
        Its number from 0, or its name, such as "v(out)".
    repeat : bool
        Play it in a loop.
    rate : float, optional
        The sample rate, in Hz. It is needed if the file lacks it; a SPICE run or a logic trace is resampled at it.
    iq : bool, optional
        Insist on complex or on real output. By default it is complex if the recording is.
    rate_tag : bool
        Tag the first sample with `rx_rate`, and with `rx_time` and `rx_freq` if the file has them.
    **reading
        Further options of `open_recording`.

    Attributes
    ----------
    samp_rate : float
        The recording's rate, in Hz.

    Raises
    ------
    TemquantError
        If the file cannot be read, or is not what the options say.
    """

    def __init__(
        self,
        path: PathLike,
        channel: int | str = 0,
        repeat: bool = False,
        rate: float | None = None,
        *,
        iq: bool | None = None,
        rate_tag: bool = True,
        **reading: Any,
    ) -> None:
        if iq is False and Path(path).suffix.lower() == ".wav":  # an SDR's WAV file also plays as two real channels
            reading.setdefault("real", True)
        recording = open_recording(path, channel=channel, rate=rate, iq=bool(iq), **reading)
        if recording.is_complex and iq is False:
            raise SettingsError(f"{path} holds IQ samples; make the output complex (iq=True)")
        super().__init__(_RecordingPlayer(recording, repeat, rate_tag))
        self.samp_rate = recording.sample_rate
        played[self] = Path(path)
        for note in recording.notes:
            self._worker.warn(note)
