"""From frames to a file of samples. The `decode` command and the reconstruction sink share this."""

import copy
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from temquant._bitstream import Damage
from temquant._core.batch import Batch
from temquant._core.buffers import Array
from temquant._core.frame import GAP_TAG, JOIN_TAG, MAX_GAP, TICKS, Frame, Tag
from temquant._core.settings import ACCURACIES
from temquant._core.threads import Behind
from temquant._core.validation import one_of, positive, whole
from temquant._decode import Reconstructor
from temquant.errors import FormatError
from temquant.files.atomic import PathLike
from temquant.files.labels import Labels
from temquant.files.recording import open_recording
from temquant.files.tem.reading import describe_damage, labels_of
from temquant.files.writer import LiveWriter, Writer, check_output, open_live_writer, open_writer

_BLOCK = 1 << 18
_MOST_MESSAGES = 1000


class SampleFile:
    """Rebuilds frames into a recording, which appears at `close`.

    A file has no tags, so its time is the count of its samples: an overflow at the source is filled with
    zeros, and a change of rate is resampled to the first rate. `losses` name what is missing, `notes` the rest.
    `live` frames may start anywhere and jump; others are held to the limit `max_gap`. Their samples cannot be taken
    again, so they go to a `LiveWriter`.
    """

    def __init__(
        self,
        path: PathLike,
        *,
        output_rate: float | None = None,
        accuracy: str = "balanced",
        denoise: bool = False,
        max_gap: int = MAX_GAP,
        live: bool = False,
        inputs: Iterable[PathLike] = (),
    ) -> None:
        self.path = Path(path)
        self.rate = None if output_rate is None else positive("output_rate", output_rate)
        self.samples = self.gaps = 0
        self.losses: list[str] = []
        self.notes: list[str] = []
        self._accuracy, self._live, self._inputs = one_of("accuracy", accuracy, ACCURACIES), live, inputs
        self._denoise = denoise
        self._max_gap = whole("max_gap", max_gap, 0, 1 << 53)
        self._reconstructor: Reconstructor | None = None
        self._writer: Writer | None = None
        self._epoch: Fraction | None = None  # the source's clock at sample 0 of the file
        self._frequency: float | None = None
        self._damaged = False
        self._writing = Behind(threaded=not live)
        self._kept = 0  # samples of the last checkpoint that more frames would not change
        self._published = 0  # all samples of the last checkpoint
        self._origin: dict[str, Any] = {}
        self._labels = Labels([], [])
        check_output(self.path, inputs)

    def push(self, item: Batch | Damage) -> None:
        if isinstance(item, Damage):
            self._damaged = True
            self._say(self.losses, describe_damage(item))
            return
        reconstructor = self._reconstructor or self._begin(item.first)
        try:
            reconstructor.push_batch(item)
        except FormatError as error:
            self._damaged = True
            others = " or one after it" if len(item) > 1 else ""
            self._say(self.losses, f"frame {item.first.number}{others} was refused: {error}")
            if reconstructor.latest is None:
                return
        self._reconstructor = reconstructor
        self._drain()

    def close(self) -> None:
        """Write the rest, at full length, and give the file its name. Without a frame there is no file."""
        if self._reconstructor is None:
            return
        self._reconstructor.flush()
        self._drain()
        latest = self._reconstructor.latest
        assert latest is not None and self._writer is not None
        if not latest.final and not self._live:
            self.losses.append(f"the stream has no last frame; the output ends at {self._time(self.samples)}")
        if self._reconstructor.discarded:
            self.notes.append(f"{self._reconstructor.discarded} frames came twice or out of order, and were dropped")
        self._writing.wait()
        self._writer.close()
        self.notes += self._writer.notes

    def checkpoint(self) -> None:
        """Make the file appear as `close` would, and stay ready for more frames."""
        if self._writer is not None:
            reconstructor, samples = copy.deepcopy(self._reconstructor), self.samples
            self.close()
            self._reconstructor, self._kept, self._writer = reconstructor, samples, None
            self._published = self.samples

    def begin_stream(self) -> None:
        """The frames to come are a new stream, which is appended to the last checkpoint."""
        self._reconstructor, self._epoch = None, None
        self.samples = self._kept = self._published
        if not self._published:
            self._origin = {}

    def abort(self) -> str | None:
        """Give up the file that is being written. If a partial file is kept, returns a message that says where."""
        self._writing.cancel()
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.abort()
        if isinstance(writer, LiveWriter) and writer.kept:
            path, samples = writer.kept
            return f"the first {self._time(samples)} ({samples} samples) are kept in {path}"
        return None

    @property
    def discarded(self) -> int:
        return self._reconstructor.discarded if self._reconstructor else 0

    @property
    def delay(self) -> float:
        return self._reconstructor.delay if self._reconstructor else 0.0

    def _begin(self, frame: Frame) -> Reconstructor:
        self._labels = labels_of(frame)
        # A stream of known length was recorded from its start, and so was one whose first bytes are damaged.
        near = frame.anchor // TICKS <= self._max_gap
        from_zero = not self._live and (frame.stream.length is not None or (self._damaged and near))
        return Reconstructor(
            output_rate=self.rate or frame.settings.samp_rate,
            accuracy=self._accuracy,
            first_sample=0 if from_zero else None,
            max_gap=self._max_gap,
            rejoin=self._live,
            denoise=self._denoise,
        )

    def _open(self, frame: Frame, first_sample: int) -> Writer:
        stream, rate = frame.stream, frame.settings.samp_rate
        self.rate = self.rate or rate
        if not self._origin:
            start = None if stream.clock is None else stream.clock.at(first_sample, rate)
            self._epoch = None if start is None else start.time
            self._frequency = stream.frequency
            self._origin = {"frequency": stream.frequency, "start_time": start and start[1:]}
            self._origin |= {"names": self._labels.names, "units": self._labels.units}
        opener = open_live_writer if self._live else open_writer
        writer = opener(
            self.path,
            sample_rate=self.rate,
            channels=stream.signals,
            is_complex=stream.iq,
            inputs=self._inputs,
            time_from_file=stream.length is not None,
            **self._origin,
        )
        self.samples = 0
        if self._kept:
            assert isinstance(writer, LiveWriter)
            self._copy_checkpoint(writer, stream.iq)
        return writer

    def _copy_checkpoint(self, writer: LiveWriter, iq: bool) -> None:
        try:
            for block in open_recording(self.path, rate=self.rate, iq=iq, real=not iq, skip_bytes=0).blocks():
                writer.write(block := block[: self._kept - self.samples])
                self.samples += len(block)
        except FormatError as error:
            writer.discard()
            raise FormatError(f"{error}; nothing was added to {self.path}") from error

    def _drain(self) -> None:
        source = self._reconstructor
        assert source is not None and source.latest is not None
        if self._writer is None:
            self._writer = self._open(source.latest, source.first_sample or 0)
        while source.available:
            begin = source.position
            block = source.read(max(1, _BLOCK // source.latest.stream.channels))
            done = 0
            for tag in source.take_tags():
                if tag.key in (GAP_TAG, JOIN_TAG, "rx_time", "rx_freq"):
                    self._write(block[done : tag.sample - begin])
                    done = tag.sample - begin
                    self._heed(tag, block)
            self._write(block[done:])

    def _write(self, block: Array) -> None:
        assert self._writer is not None
        self._writing.call(self._writer.write, block)
        self.samples += len(block)

    def _heed(self, tag: Tag, like: Array) -> None:
        now = self._time(self.samples)
        self.gaps += tag.key == GAP_TAG
        match tag.key, tag.value:
            case "tem_gap", {"cause": "lost", "samples": int(count), "channel": int(channel)}:
                self._report_gap(channel, count, like.ndim > 1 or like.dtype.kind == "c")
            case "tem_gap", {"cause": "restart"}:
                self._say(self.losses, f"the stream starts again at {now}; what follows is not aligned in time")
            case "tem_sample", int(sample):
                self._say(self.notes, f"the output at {now} is sample {sample} of the stream")
            case "rx_freq", float(frequency) if frequency != self._frequency:
                self._frequency = frequency
                self._say(self.notes, f"the source was tuned to {frequency:.10g} Hz at {now}")
            case "rx_time", [int(seconds), float(fraction)] if 0 <= fraction < 1 and abs(seconds) < 1 << 62:
                self._keep_time(seconds + Fraction(fraction), like)

    def _report_gap(self, channel: int, count: int, several: bool) -> None:
        start, stop = self.samples, self.samples + count
        where = f" of real channel {channel}" if several else ""
        self._say(
            self.losses,
            f"damaged from {self._time(start)} to {self._time(stop)}: samples {start} to {stop}{where} are zeros",
        )

    def _keep_time(self, time: Fraction, like: Array) -> None:
        rate = Fraction(self.rate or 1)
        missing = 0 if self._epoch is None else round((time - self._epoch) * rate) - self.samples
        now = self._time(self.samples)
        if 0 < missing * like[:1].size <= self._max_gap:
            self._say(self.notes, f"the source overflowed at {now}: {missing} samples are zeros")
            zeros = np.zeros((max(1, _BLOCK // like[:1].size), *like.shape[1:]), like.dtype)
            for done in range(0, missing, len(zeros)):
                self._write(zeros[: missing - done])
            return
        if missing:
            self._say(self.losses, f"the source's clock jumps by {float(missing / rate):.9g} s at {now}; not filled")
        self._epoch = time - self.samples / rate

    def _time(self, sample: int) -> str:
        return f"{sample / (self.rate or 1):.7g} s"

    @staticmethod
    def _say(messages: list[str], message: str) -> None:
        if len(messages) <= _MOST_MESSAGES:
            messages.append(message if len(messages) < _MOST_MESSAGES else "and more of the kind")
