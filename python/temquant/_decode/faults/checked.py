"""Lists of events after the search for faults, kept on disk so that they can be read again."""

import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from temquant._core.buffers import Array, Floats
from temquant._core.settings import MAX_INTERVAL, EncoderSettings
from temquant._core.validation import expect, rising_times, whole, with_unit
from temquant._decode.ensemble import Ensemble, for_machine
from temquant._decode.faults.census import Census
from temquant._decode.faults.findings import Findings
from temquant.errors import FormatError, warn

_IN_MEMORY = 1 << 22
"""Bytes, beyond which the events go to a temporary file."""
_EVENT = np.dtype([("time", "<f8"), ("gap", "?")])
_LATEST_START = 7
"""Nyquist intervals. The reconstructor reaches that far before the first event."""
_POOR_DB = -10
"""The residual from which a fit is poor, unless the stated timing explains it."""
_BLOCK = 1 << 16


class CheckedEvents:
    """Iterates, span by span and for each machine, times since sample 0 and whether a gap comes before each.

    Each list is its first firing time and its blocks of intervals, in seconds. Sample 0 is at t = 0 if the first event
    could have followed a start there, and otherwise at the first event. A polarity is that of an ASDM's first
    interval, as in a `Frame`; None stands for a machine that started at t = 0 as the encoder's does.

    Attributes
    ----------
    ensemble : Ensemble
        With the peak that the events show, if none was given, and any jitter beyond what was stated.
    origin : float
        The lists' time at sample 0.
    last : float
        Seconds from there to the last event.
    longest : float
        The longest interval that is no gap, in seconds.
    """

    def __init__(
        self,
        lists: Sequence[tuple[float, Iterable[Floats]]],
        ensemble: Ensemble,
        *,
        polarities: Sequence[int | None] | None = None,
        names: Sequence[str] | None = None,
        repair: bool = True,
    ) -> None:
        from temquant._decode.faults.scan import FaultScan  # it brings scipy, which a stream never needs

        self._count, nyquist = len(lists), ensemble.settings.nyquist_interval
        names = names or ([f" on machine {n}" for n in range(len(lists))] if len(lists) > 1 else [""])
        first = min(time for time, _ in lists)
        epoch = 0.0 if 0 <= first <= MAX_INTERVAL * nyquist else first  # small times keep their precision
        polarities = [for_machine("polarity", polarities, n, len(lists)) for n in range(len(lists))]
        polarities = [p if p is None else whole("polarity", p, 0, 1) for p in polarities]
        self.polarities = [1 if polarity is None else polarity for polarity in polarities]
        clock, noise = ensemble.clock, max(machine.time_noise for machine in ensemble.machines)
        noisy = any(machine.threshold_noise for machine in ensemble.machines)
        self.findings = Findings(1 / (12 * (clock * noise) ** 2) if clock else 0.0, noisy)
        self._spool, self._lock = tempfile.SpooledTemporaryFile(_IN_MEMORY), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        self._spans, self._shift = 0, 0.0
        times = [_times(time - epoch, intervals) for time, intervals in lists]
        for pieces in FaultScan(times, ensemble, self.findings, polarities, names, epoch, repair):
            for piece in pieces:
                self._spool.write(len(piece[0]).to_bytes(8, "little") + np.rec.fromarrays(piece, _EVENT).tobytes())
            self._spans += 1
        self._census = census = Census(
            ensemble.machines, ensemble.showing(0.0, self.findings.whole.jitter).settings, names, epoch
        )
        for number, pieces in enumerate(self, 1):
            census.add(pieces, final=number == self._spans)
        if not census.intervals:
            raise FormatError(
                f"no two events lie within a few Nyquist intervals of {with_unit(nyquist, 's')}; "
                "check that times are in seconds (or give the clock rate), and check the bandwidth"
            )
        self.ensemble = ensemble.showing(census.peak, self.findings.excess)
        self.origin = first if epoch or not _could_follow_a_start(first, census.longest, ensemble) else 0.0
        self._shift = self.origin - epoch
        self.sparsity, self.longest, self.last = census.sparsity, census.longest, census.last - self._shift

    def __iter__(self) -> Iterator[list[tuple[Floats, Array]]]:
        place = 0
        for _ in range(self._spans):
            with self._lock:
                self._spool.seek(place)
                pieces = [self._piece() for _ in range(self._count)]
                place = self._spool.tell()
            yield pieces

    def _piece(self) -> tuple[Floats, Array]:
        size = int.from_bytes(self._spool.read(8), "little") * _EVENT.itemsize
        events: Array = np.frombuffer(self._spool.read(size), _EVENT)
        return events["time"] - self._shift, events["gap"]

    @property
    def is_poor(self) -> bool:
        """Whether the events are so unlike their machine's that the signal is of no use. `notes` has the reason."""
        found = self.findings
        return self._census.contradicts_machines or (found.excess > 0 and found.residual_db > _POOR_DB)

    @property
    def notes(self) -> list[str]:
        notes = self._census.notes + self.findings.notes + self.sparsity.notes
        if self.origin:
            origin = np.format_float_positional(self.origin, 15, trim="-")  # a late one needs all its digits
            notes.insert(0, f"sample 0 is at the first event, t = {origin} s")
        return notes


def _could_follow_a_start(first: float, longest: float, ensemble: Ensemble) -> bool:
    """Whether machines whose `longest` interval is so long could have fired their `first` event since t = 0."""
    nyquist = ensemble.settings.nyquist_interval
    if len(ensemble.machines) == 1 and ensemble.peak_given:
        longest = max(longest, ensemble.settings.longest_interval)
    return first <= nyquist or (longest > nyquist and first < min(1.25 * longest, _LATEST_START * nyquist))


def _times(first: float, intervals: Iterable[Floats]) -> Iterator[Floats]:
    yield np.array([first])
    for block in filter(len, intervals):
        # An interval under the last digit of the time would otherwise leave two events at one instant.
        times = first + np.cumsum(np.maximum(block, 2 * np.spacing(first + block.sum())))
        first = float(times[-1])
        yield times


def as_list(times: ArrayLike) -> tuple[float, Iterable[Floats]]:
    """Firing times as `CheckedEvents` takes them."""
    array = rising_times(times)
    return float(array[0]), (np.diff(array[n : n + _BLOCK + 1]) for n in range(0, len(array) - 1, _BLOCK))


def repair_times(times: ArrayLike, settings: EncoderSettings) -> Floats:
    """Put missed events back and take spurious ones out, as `decode` does with a list of events.

    Each repair gives a `TemquantWarning` that says where, and so does a residual that the timing does not explain.

    Parameters
    ----------
    times : array
        Firing times in seconds, rising.
    settings : EncoderSettings
        The machine that fired them. The jitter need not be stated.

    Returns
    -------
    array
        Firing times in seconds, for `frames_from_times`.

    Raises
    ------
    TemquantError
        If the times are not two or more finite numbers that rise.
    """
    events = CheckedEvents([as_list(times)], Ensemble.of(expect("settings", settings, EncoderSettings)))
    for note in events.findings.notes:
        warn(note)
    return np.concatenate([pieces[0][0] for pieces in events]) + events.origin
