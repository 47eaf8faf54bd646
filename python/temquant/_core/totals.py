"""Running figures of a stream of frames."""

from dataclasses import dataclass

from temquant._core.batch import INVALID, OVERLOADS, SPAN, Batch
from temquant._core.frame import TICKS
from temquant._core.settings import EncoderSettings


@dataclass
class Totals:
    """Counts over all channels. Rates count every byte of a frame, not only its codewords."""

    frames: int = 0
    events: int = 0
    bytes: int = 0
    overloads: int = 0
    invalid: int = 0
    beyond_levels: int = 0
    """Intervals that the user's own levels did not reach."""
    seconds: float = 0.0
    """Of signal that the frames cover; the channels run side by side."""
    nyquist_samples: float = 0.0
    settings: EncoderSettings | None = None

    def add(self, batch: Batch, size: int = 0) -> None:
        """Count a batch that takes `size` bytes."""
        frame, sums = batch.first, batch.table.sum(axis=0, dtype=float).tolist()
        ticks = sums[SPAN] + (frame.anchor - frame.begin)
        ticks += 0 if frame.stop is None else frame.stop * TICKS - frame.anchor - frame.span
        seconds = ticks / TICKS / frame.settings.samp_rate
        self.frames += len(batch)
        self.events += len(batch.values)
        self.bytes += size
        self.overloads += int(sums[OVERLOADS])
        self.invalid += int(sums[INVALID])
        self.seconds += seconds / frame.stream.channels
        self.nyquist_samples += seconds / frame.settings.nyquist_interval
        self.settings = frame.settings

    @property
    def event_rate(self) -> float:
        return self.events / self.seconds if self.seconds > 0 else 0.0

    @property
    def bit_rate(self) -> float:
        return 8 * self.bytes / self.seconds if self.seconds > 0 else 0.0

    @property
    def bits_per_event(self) -> float:
        return 8 * self.bytes / self.events if self.events else 0.0

    @property
    def bits_per_nyquist_sample(self) -> float:
        return 8 * self.bytes / self.nyquist_samples if self.nyquist_samples > 0 else 0.0
