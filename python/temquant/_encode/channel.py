"""One channel of an encoder: from samples to the intervals of each slot."""

import math
from fractions import Fraction

import numpy as np

from temquant._core.band import allowance
from temquant._core.batch import ANCHOR, COLUMNS, INVALID, OVERLOADS, POLARITY, SPAN
from temquant._core.buffers import Array, Fifo, Floats
from temquant._core.frame import MAX_SPAN, TICKS
from temquant._core.settings import GAIN_LOOK_AHEAD, EncoderSettings
from temquant._dsp.basis import TAPS, weights_at
from temquant._dsp.jit import helper, kernel
from temquant._dsp.simd import at, put
from temquant._encode import agc
from temquant._encode.frontend import Frontend, early_cells, plan
from temquant._machines.firing import Blocks, Firings, integrator
from temquant._machines.firing.noise import noise_key, stamp

LARGEST_BLOCK = 1 << 16
"""Cells that are solved at once: few enough to stay in the cache, and to keep the integral's precision."""
SHORTEST = 1e-6
"""Mean intervals. Events that coincide are parted by this much."""

Gains = tuple[tuple[int, float], ...]


@helper
def _round(times: Floats, n: int, anchor: float, seconds: float, least: float, elapsed: float, out: Array) -> float:
    put(out, n, max((at(times, n) - anchor) * seconds - elapsed, least))
    return elapsed + at(out, n)


@helper
def _round_frame(times: Floats, anchor: float, seconds: float, least: float, intervals: Array) -> float:
    """Intervals in seconds as float32, each making up for the rounding before it. Returns their sum.

    Four parts are rounded side by side, for speed. What the last rounding of each leaves is in the sum, so the
    next frame makes up for it.
    """
    part = len(times) // 4
    a, b, c, d = 0.0, 0.0, 0.0, 0.0
    if part:
        b, c, d = times[part - 1] - anchor, times[2 * part - 1] - anchor, times[3 * part - 1] - anchor
        b, c, d = b * seconds, c * seconds, d * seconds
    skipped = b + c + d
    for n in range(part):
        a = _round(times, n, anchor, seconds, least, a, intervals)
        b = _round(times, n + part, anchor, seconds, least, b, intervals)
        c = _round(times, n + 2 * part, anchor, seconds, least, c, intervals)
        d = _round(times, n + 3 * part, anchor, seconds, least, d, intervals)
    for n in range(4 * part, len(times)):
        d = _round(times, n, anchor, seconds, least, d, intervals)
    return a + b + c + d - skipped


@kernel("f8[] f8 f8 f8 f4[w]")
def round_intervals(times: Floats, anchor: float, seconds: float, least: float, intervals: Array) -> float:
    """`_round_frame`, for callers that are no kernels."""
    return _round_frame(times, anchor, seconds, least, intervals)


@kernel("f8[] f8[] i8[] i8 i8 f8 f8 f8 i8[w] f4[w]")
def _round_slots(
    times: Floats,
    counts: Floats,
    places: Array,
    anchor: int,
    slot: int,
    cell: float,
    samp_rate: float,
    least: float,
    rows: Array,
    intervals: Array,
) -> int:
    """Write each slot's intervals at its place, and its anchor and span. Ticks count from the first slot's start."""
    first = 0
    for n in range(len(counts)):
        count, cells = int(counts[n]), (anchor - n * slot * TICKS) / TICKS / cell
        out = intervals[places[n] : places[n] + count]
        elapsed = _round_frame(times[first : first + count], cells, cell / samp_rate, least, out)
        span = int(np.rint(elapsed * samp_rate * TICKS))
        rows[n * COLUMNS + ANCHOR], rows[n * COLUMNS + SPAN] = anchor, span
        anchor, first = anchor + span, first + count
    return anchor


class Grid:
    """Where blocks and frames are cut. Cuts depend on the settings alone, never on how input arrives."""

    def __init__(self, settings: EncoderSettings, frame_length: float) -> None:
        filters = plan(settings)
        self.cell = filters.cell
        unit = max(2, self.cell.denominator)  # a slot is whole samples
        cells = min(frame_length * settings.mean_interval * settings.samp_rate, MAX_SPAN / 4) / self.cell
        most = (allowance(settings).encoder - filters.delay) / self.cell
        self.blocks = math.ceil(min(cells, most) / LARGEST_BLOCK)
        """In a slot."""
        units = max(8 // unit, round(cells / self.blocks / unit))
        self.block = unit * max(1, int(min(units, most / self.blocks / unit)))
        """Cells."""
        self.slot = int(self.blocks * self.block * self.cell)
        """Samples per frame."""
        per_nyquist = settings.oversampling / self.cell
        self.period = math.ceil(agc.PERIOD * per_nyquist) if settings.auto_gain else LARGEST_BLOCK + unit
        self.ahead = int(GAIN_LOOK_AHEAD * per_nyquist) if settings.auto_gain else 0
        self.early = early_cells(settings)
        self.delay = self.slot + filters.delay + self.ahead * float(self.cell)
        """The most samples that follow an event before its frame is complete."""
        self.events = self.slot / (settings.mean_interval * settings.samp_rate)
        """In a frame, on average."""


class Channel:
    """One channel's unbroken run of samples, which begins at sample `start`."""

    def __init__(self, settings: EncoderSettings, grid: Grid, index: int, start: int) -> None:
        self.frontend = Frontend(settings, grid.slot, grid.early)
        self._first, self._grid, self._machine = settings, grid, settings.equations
        self._seconds = float(grid.cell) / settings.samp_rate
        noisy = settings.jitter or settings.threshold_noise
        self._keys = [noise_key(settings.seed, index, start, use) if noisy else 0 for use in range(2)]
        self._zero = grid.early - settings.delay / self._seconds  # the cell that the machine sees as it starts
        self._integrator = integrator(self._machine, self.frontend.plan.table, self._seconds, self._keys[0], self._zero)
        self._times = Fifo()  # in cells since their slot began
        self._counts = Fifo()  # of each slot's events; the last may be open
        self._cells = 0  # of the open slot
        self._slot_start, self._anchor = start, start * TICKS
        self._events = 0  # that have left in frames
        self._peak, self._gain = settings.peak, 0.0
        self._changes: list[tuple[int, float]] = []  # of gain, by event of the run; the first holds now
        self._unmeasured = not self._machine.starts_as_after_an_event

    def fire(self, settings: EncoderSettings, size: int, count: int) -> None:
        """Run the machine over `count` blocks of `size` cells. Several blocks must each be a slot."""
        grid, fifo = self._grid, self.frontend.cells
        cells = fifo.values[: size * count + grid.ahead + TAPS]
        gains = np.ones(count * -(-size // grid.period))
        if settings.peak != self._peak:  # the interval under way keeps the old peak
            self._gain, self._peak = self._gain * self._peak / settings.peak, settings.peak
            self._changes.append((self._events + len(self._times), self._gain or 1.0))
        if settings.auto_gain:
            edge = weights_at(self.frontend.plan.table, -0.5)
            agc.control_gain(cells, edge, size, count, grid.period, grid.ahead, settings.peak, self._gain, gains)
        if not self._gain:
            self._gain = float(gains[0])
            self._changes = [(0, self._gain)]
        # Overshoot between samples can fire faster than the peak does, though not twice as fast.
        held, most = len(self._times), int(2 * (size + 8) * self._seconds / settings.shortest_interval) + 8
        out = Firings(self._times.grow(most * count), np.zeros(count), np.zeros(2 + 2 * len(gains)))
        out.gain[0] = self._gain
        blocks = Blocks(cells, size, count, self._cells - self._zero, gains, grid.period)
        self._times.truncate(held + self._integrator.fire(blocks, settings.peak / self._first.peak, out))
        self._gain, changes = float(out.gain[0]), out.gain[2 : 2 + 2 * int(out.gain[1])].reshape(-1, 2).tolist()
        self._changes += [(self._events + held + int(n), gain) for n, gain in changes]
        if self._cells:
            self._counts.values[-1] += out.counts[0]
        else:
            self._counts.append(out.counts)
        fifo.drop(size * count)
        self._cells += size * count

    def end_slot(self) -> None:
        self._cells = 0

    def stamp(self, slots: int) -> tuple[Floats, bool]:
        """Finish the times of some slots. Returns their counts, and whether the first anchor is an event."""
        settings, counts = self._first, self._counts.values[:slots]
        if (settings.jitter or settings.clock) and not self._machine.tick:  # a gated machine fires on its clock
            rate = Fraction(settings.clock or 0) / Fraction(settings.samp_rate)
            starts = range(self._slot_start, self._slot_start + slots * self._grid.slot, self._grid.slot)
            phases = np.array([n * rate.numerator % rate.denominator / rate.denominator for n in starts])
            jitter, ticks = settings.jitter / self._seconds, float(rate * self._grid.cell)
            stamp(counts, jitter, self._keys[1], self._events, ticks, phases, self._times.values)
        if fired := self._unmeasured and bool(counts[0]):
            time = max(float(self._times.values[0]), 0.0)
            self._anchor = self._slot_start * TICKS + round(time * float(self._grid.cell) * TICKS)
            self._times.drop(1)
            self._events, self._unmeasured = 1, False
            counts[0] -= 1
        return counts, fired

    @property
    def opening(self) -> bool:
        """Whether slots must be closed one by one, as the first event is still to come."""
        return self._unmeasured

    def close(self, places: Array, intervals: Array, last: bool) -> tuple[Array, list[Gains] | None]:
        """Write the intervals of the stamped slots at `places`. Returns their rows of a batch, and any gains."""
        slots, settings, grid = len(places), self._first, self._grid
        counts, rows = self._counts.values[:slots], np.zeros((slots, COLUMNS), np.int64)
        anchor = _round_slots(
            *(self._times.values, counts, places, self._anchor - self._slot_start * TICKS, grid.slot),
            *(float(grid.cell), settings.samp_rate, SHORTEST * settings.mean_interval, rows.ravel(), intervals),
        )
        faults = self.frontend.faults.values.reshape(-1, 2)
        rows[:, OVERLOADS : INVALID + 1] = faults.sum(axis=0) if last else faults[:slots]
        ends = counts.cumsum() + self._events
        rows[:, POLARITY] = self._machine.polarity_after(0, (ends - counts).astype(np.int64))
        steady, events = len(self._changes) == 1 and self._changes[0][1] == 1, int(ends[-1])
        gains = None if steady else [self._gains(int(end - n), int(end)) for n, end in zip(counts, ends, strict=True)]
        self._times.drop(events - self._events)
        self._counts.drop(slots)
        self.frontend.faults.drop(2 * slots)
        self._events, self._anchor = events, self._slot_start * TICKS + anchor
        self._slot_start += slots * grid.slot
        return rows, gains

    def _gains(self, first: int, stop: int) -> Gains:
        """A frame's gains, for those events of the run."""
        changes = self._changes
        while len(changes) > 1 and changes[1][0] <= first:
            del changes[0]
        inside = {max(n - first, 0): gain for n, gain in changes[: stop - first + 2] if n < stop and first < stop}
        return tuple((n, gain) for n, gain in inside.items() if n or gain != 1)
