"""Judges events by where they are scarce, and not by the longest interval that their machine could fire.

Events pin a band-limited signal down if they keep up with the Nyquist rate on average (Beurling; Landau). A long
interval does no harm when short ones beside it make up for it. So what counts is the shortfall,

    D[n] = max(0, D[n - 1] + T[n] / Nyquist interval - 1),

the events that the latest stretch lacks. The fit's error there grows some thirtyfold with each.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from temquant._core.batch import COUNT, Batch
from temquant._core.buffers import Array
from temquant._core.frame import TICKS
from temquant._core.settings import EncoderSettings
from temquant._core.validation import with_unit

_WEAK = (2.0, 1.4)
"""The shortfall beyond which exact events lose some 30 dB, and noisy ones 15.
benchmarks/circuits.py measures both."""
_NOISY = 1e-4
"""Mean intervals of timing error from which noise, and not the basis, limits the fit."""
_LISTED = 10


class Sparsity:
    """Counts long intervals, and finds the stretches where the fit is weak."""

    def __init__(self, settings: EncoderSettings, quantized: bool = False) -> None:
        noise = settings.equations.time_noise / settings.mean_interval + settings.threshold_noise
        self._nyquist, self._limit = settings.nyquist_interval, _WEAK[quantized or noise > _NOISY]
        self.intervals = self.long = self.weak = 0
        self._shortfalls: dict[int, tuple[float, bool]] = {}  # by channel, and whether its stretch was counted
        self._places: list[float] = []

    def add(self, intervals: Array, begin: float, channel: int = 0) -> None:
        """Take intervals in seconds, which follow an event at `begin`."""
        shortfall, counted = self._shortfalls.get(channel, (0.0, False))
        long = int(np.count_nonzero(intervals > self._nyquist))
        self.intervals, self.long = self.intervals + len(intervals), self.long + long
        if not len(intervals) or not (long or shortfall):
            return
        elapsed = np.cumsum(intervals, dtype=float)
        sums = shortfall + elapsed / self._nyquist - np.arange(1, len(elapsed) + 1)
        shortfalls = sums - np.minimum.accumulate(np.minimum(sums, 0))
        stretches, weak = np.cumsum(shortfalls == 0), np.flatnonzero(shortfalls > self._limit)
        firsts = weak[np.diff(stretches[weak], prepend=0 if counted else -1) > 0]
        self.weak += len(firsts)
        self._places += (begin + elapsed - intervals / 2)[firsts[: _LISTED - len(self._places)]].tolist()
        counted = stretches[-1] == (stretches[weak[-1]] if len(weak) else 0 if counted else -1)
        self._shortfalls[channel] = float(shortfalls[-1]), bool(counted)

    def watch(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Pass an encoder's frames on, and take their intervals."""
        for batch in batches:
            if batch.values.max(initial=0) > self._nyquist or any(s for s, _ in self._shortfalls.values()):
                for frame in batch:
                    self.add(frame.values, frame.anchor / TICKS / frame.settings.samp_rate, frame.channel)
            else:
                self.intervals += int(batch.table[:, COUNT].sum())
            yield batch

    @property
    def summary(self) -> str:
        """Empty if no interval is long."""
        if not self.long:
            return ""
        limit, share = with_unit(self._nyquist, "s"), 100 * self.long / self.intervals
        return f"{self.long} of {self.intervals} intervals ({share:.2g}%) exceed the Nyquist interval of {limit}"

    @property
    def notes(self) -> list[str]:
        if not self.weak:
            return []
        places = ", ".join(f"{time:.9g}" for time in np.round(self._places, 2 - int(np.log10(self._nyquist))))
        more = f", and in {self.weak - _LISTED} more places" if self.weak > _LISTED else ""
        return [
            f"the fit is weak near {places} s{more}: too many intervals there are beyond the Nyquist limit of "
            f"{with_unit(self._nyquist, 's')}; a larger bias or a smaller threshold would fire more often"
        ]
