"""Blocks that write files."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import pmt

from gnuradio.temquant._block import Block, frame_type
from gnuradio.temquant._frames import FrameReader
from gnuradio.temquant._reconstructor import REPEATED
from gnuradio.temquant._sources import played
from gnuradio.temquant._tags import to_dict
from temquant._api import prepare
from temquant._bitstream import SYNC, Framer, pack_frame
from temquant._core.batch import Batch
from temquant._core.buffers import Array
from temquant._core.frame import TICKS, Frame
from temquant._core.totals import Totals
from temquant._core.validation import positive
from temquant.errors import FormatError
from temquant.files.atomic import PartialFiles, PathLike, check_writable, write_error
from temquant.files.tem.decoding import SampleFile
from temquant.files.tem.encoding import check_tem_name

_STATUS = "status"


class _FileWorker(FrameReader):
    """GNU Radio ends a sink without a last call for work, so a sink finishes its file in `pause`."""

    def __init__(self, name: str, path: PathLike, intervals: bool) -> None:
        super().__init__(name, [frame_type(intervals)], [])
        self.path = Path(path)
        check_writable(self.path, played.values())
        self._framer = Framer()

    def reset(self) -> None:
        super().reset()
        check_writable(self.path, played.values())
        self._framer = Framer()

    def forget(self) -> None:
        super().reset()

    def take(self, inputs: list[Array]) -> list[int]:
        for batch in self.input.take(inputs[0]):
            self.write(batch)
        return [len(inputs[0])]

    def pause(self) -> None:
        self.close()
        if self.error is None and all(self.input_copies.ended()):
            self.input.finish()

    def write(self, batch: Batch) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError


class _TemWriter(_FileWorker):
    """A `.tem` file opens at any length, so it is written in place, unless that would harm an older one."""

    def __init__(self, path: PathLike, intervals: bool) -> None:
        super().__init__("tem_sink", path, intervals)
        check_tem_name(self.path)
        self._file: BinaryIO | None = None  # opened at the first frame
        self._partial: PartialFiles | None = None
        self._size = 0  # up to the last whole frame
        self._latest: dict[int, Frame] = {}

    @property
    def _place(self) -> Path:
        return self._partial.paths[0] if self._partial else self.path

    def reset(self) -> None:
        super().reset()
        if self._size:  # a second run follows the first, with its ending
            self._size = self._place.stat().st_size if self._place.is_file() else 0
        self._latest = {}

    def _append(self, data: bytes) -> None:
        """Unbuffered, so that a writer that is killed leaves every frame that it was given."""
        done, view = 0, memoryview(data)
        try:
            if self._file is None:
                if not (self._size or self._partial) and self.path.is_file() and self.path.stat().st_size:
                    self._partial = PartialFiles([self.path])
                self._file = self._place.open("ab", buffering=0)
                self._cut_back()
            while done < len(data):
                done += self._file.write(view[done:])
        except OSError as error:
            self._size += max(0, data.rfind(SYNC, 0, done + len(SYNC)))
            self._cut_back()
            raise self._failure(error) from None

    def _cut_back(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # a pipe or a device cannot be cut
                self._file.truncate(self._size)

    def _failure(self, error: OSError) -> FormatError:
        failure = write_error(self.path, error)
        if self._size and self._place.is_file():
            return FormatError(f"{failure}; the frames so far are kept in {self._place}")
        return failure

    def write(self, batch: Batch) -> None:
        self._append(data := self._framer.pack(batch))
        self._size += len(data)
        for frame in map(batch.frame, range(-min(len(batch), batch.first.stream.channels), 0)):
            self._latest[frame.channel] = frame

    def close(self) -> None:
        """A stream that was stopped gets an ending, which is cut off again if it goes on."""
        if self._file is None:
            if not self._size and self.error is None and all(self.input_copies.ended()):
                self.warn(f"no frames arrived, so {self.path} was not written")
            return
        try:
            frames = [self._latest[channel] for channel in sorted(self._latest)]
            if self.error is None and not all(frame.final for frame in frames):
                self._append(b"".join(map(pack_frame, _ending(frames))))
        finally:
            self._file.close()
            self._file = None
            if self._partial and not self._size:
                self._partial.discard()
                self._partial = None
        if self._partial:
            self._publish(self._partial)

    def _publish(self, partial: PartialFiles) -> None:
        if self.error is not None:
            self.warn(f"{self.path} is left as it was; the new frames are in {self._place}")
            return
        try:
            partial.publish()
        except OSError as error:
            raise self._failure(error) from None
        self._partial = None


def _ending(frames: list[Frame]) -> list[Frame]:
    """Frames without events that end the stream at the last sample that all channels cover."""
    stop = min((frame.anchor + frame.span) // TICKS if frame.stop is None else frame.stop for frame in frames)
    common: dict[str, Any] = {
        "number": max(frame.number for frame in frames) + 1,
        "stop": stop,
        "final": True,
    }
    return [
        Frame(
            frame.settings,
            replace(frame.stream, length=None),
            channel=frame.channel,
            anchor=frame.anchor + frame.span,
            span=0,
            values=frame.values[:0],
            **common,
        )
        for frame in frames
    ]


class tem_sink(Block):
    """Writes tagged codewords or intervals to a `.tem` file, as they arrive.

    Parameters
    ----------
    path : path
        The file. An older one is replaced when the flowgraph ends or is stopped; until then, and after a failure,
        the frames are in NAME.partial.tem.
    intervals : bool
        The input is an encoder's floats, and not codewords.

    Raises
    ------
    TemquantError
        If the file cannot be written, is being played, or is named like a recording.
    """

    def __init__(self, path: PathLike, *, intervals: bool = False) -> None:
        super().__init__(_TemWriter(path, intervals))
        prepare()


class _SampleWriter(_FileWorker):
    def __init__(self, path: PathLike, intervals: bool, status_interval: float, **options: Any) -> None:
        super().__init__("reconstruction_sink", path, intervals)
        self.file = SampleFile(path, live=True, **options)
        self._totals = Totals()
        self._interval = self._due = status_interval
        self._said = [0, 0]
        self._discarded = 0

    def reset(self) -> None:
        super().reset()
        self.file.begin_stream()

    def forget(self) -> None:
        super().forget()
        self.file.begin_stream()

    def write(self, batch: Batch) -> None:
        if len(batch) > 1 and batch.seconds > self._interval:  # so that each interval gets its status
            for frame in batch:
                self.write(Batch.of(frame))
            return
        frame = batch.first
        self._totals.add(batch, self._framer.size(batch))
        with self._saying_what_is_kept():
            self.file.push(batch)
        if self.file.discarded > 10 * self._discarded:
            self._discarded = self.file.discarded
            self.warn(f"{self._discarded} {REPEATED}")
        if frame.final and frame.channel == frame.stream.channels - 1:
            with self._saying_what_is_kept():
                self.file.checkpoint()  # here, because a message sent while the flowgraph stops may not arrive
            self._publish("done")
        elif self._totals.seconds >= self._due:
            self._due = (self._totals.seconds // self._interval + 1) * self._interval
            self._publish("running")

    def close(self) -> None:
        try:
            if self.error is None or not self.path.exists():  # a run that failed replaces no older file
                with self._saying_what_is_kept():
                    self.file.checkpoint()
        finally:
            if kept := self.file.abort():
                self.warn(kept)
        self._log()
        if not self.file.samples and self.error is None and all(self.input_copies.ended()):
            self.warn(f"no samples arrived, so {self.path} was not written")

    @contextmanager
    def _saying_what_is_kept(self) -> Iterator[None]:
        try:
            yield
        except FormatError as error:
            if kept := self.file.abort():
                raise FormatError(f"{error}; {kept}") from error
            raise

    def _log(self) -> None:
        for index, messages in enumerate((self.file.notes, self.file.losses)):
            for message in messages[self._said[index] :]:
                self.warn(message, "file")
            self._said[index] = len(messages)

    def _publish(self, state: str) -> None:
        self._log()
        totals = self._totals
        status = {
            "state": state,
            "path": str(self.path),
            "samples": self.file.samples,
            "delay": self.file.delay,
        }
        status |= {
            name: getattr(totals, name) for name in ("seconds", "event_rate", "bit_rate", "overloads", "invalid")
        }
        self.message_port_pub(pmt.intern(_STATUS), to_dict(status | {"gaps": self.file.gaps}))


class reconstruction_sink(Block):
    """Rebuilds tagged codewords or intervals into a file of samples, with all their channels.

    The file appears, whole, when the flowgraph ends or is stopped. Until then the samples are in NAME.partial.wav
    (for NAME.wav), which opens at any time, and stays if a write fails or the process is killed.

    Parameters
    ----------
    path : path
        The file. Its suffix picks the format.
    output_rate : float, optional
        In Hz, and at least twice the bandwidth. The default is the encoder's first rate.
    accuracy : {"fast", "balanced", "best"}
        Against speed. It matters only with many bits, or with unquantized intervals.
    intervals : bool
        The input is an encoder's floats, and not codewords.
    status_interval : float
        Seconds of signal between the dicts on the message port `status`. One more goes out at the end.
    denoise : bool
        Pass the output through a Wiener filter, which lowers the quantizer's noise where the signal is weak. It
        adds delay.

    Raises
    ------
    TemquantError
        If a value is out of range, or the file cannot be written or is being played.
    """

    def __init__(
        self,
        path: PathLike,
        output_rate: float | None = None,
        accuracy: str = "balanced",
        *,
        intervals: bool = False,
        status_interval: float = 1.0,
        denoise: bool = False,
    ) -> None:
        interval = positive("status_interval", status_interval)
        worker = _SampleWriter(path, intervals, interval, output_rate=output_rate, accuracy=accuracy, denoise=denoise)
        super().__init__(worker, messages_out=[_STATUS])
        prepare()
