"""One channel's reconstruction over an unbroken sequence of frames."""

from temquant._core.buffers import Array, Fifo
from temquant._core.frame import TICKS
from temquant._decode.denoise import Denoiser
from temquant._decode.design import MARGIN, DecoderDesign
from temquant._decode.solver import Frames, Solver
from temquant._decode.timeline import Timeline
from temquant._dsp.basis import TAPS, evaluate
from temquant._dsp.fir import Fir

_MARK = 1 << 20
"""Outputs. Positions count from multiples of this, so that their rounding does not depend on the reads."""
_STEP = (1 << 14, 1 << 17)
"""The fewest and the most cells that are fitted, filtered and evaluated together. Python is slow to start again after
each kernel, which has swept it from the cache."""


class Segment:
    """Takes frames that follow each other, and gives the output samples from `position` up to `ready`.

    Its first cell is centred on the tick `origin`, and `offset` is added to its output. The work is done in `read`.
    """

    def __init__(self, design: DecoderDesign, origin: int, offset: float, timeline: Timeline, position: int) -> None:
        self.design, self.offset, self.timeline = design, offset, timeline
        self.position = self.ready = position
        self.closed = False
        self.end = self._origin = origin
        """The time of the last event."""
        self._shown = origin - design.shift  # the time of the signal that the first cell shows
        self._coefficients = Fifo()
        self._dropped = 0  # cells that have left `_coefficients`
        self._filter = design.taps and Fir(design.taps, self._coefficients, MARGIN + TAPS // 2, patience=0)
        fitted = self._filter.input if self._filter else self._coefficients
        self._denoiser = Denoiser(design.cells, design.cell, design.terms, fitted) if design.denoise else None
        fitted = self._denoiser.input if self._denoiser else fitted
        self._solver: Solver | None = Solver(design.model, design.prior, fitted)
        self._step = float(timeline.step * TICKS / design.cell)

    def add(self, frames: Frames, anchor: int, end: int, design: DecoderDesign) -> None:
        """Take frames whose table counts from the tick `anchor`, and whose last event is at `end`."""
        assert self._solver
        self._solver.add(frames, anchor - self._origin, end - self._origin, design.terms)
        if self._denoiser:
            self._denoiser.add(frames, anchor - self._origin, end - self._origin, design.terms)
        self.end, cell = end, design.cell
        if (cells := self._solver.settled) > design.opening:
            self.ready = max(
                self.ready, self.timeline.first_from(self._shown + cells * cell - int(design.behind * cell))
            )

    def close(self, stop: int) -> None:
        """No frame follows; the output runs up to `stop`."""
        self.ready, self.closed = max(self.position, stop), True

    def _fit(self, wanted: int) -> bool:
        """Make about so many more coefficients, if there are any to come."""
        solver, cell = self._solver, self.design.cell
        if solver is None or (solver.idle and not self.closed):
            return False
        solver.solve(max(wanted, _STEP[0]))
        if self._denoiser:
            self._denoiser.run()
        if self._filter:
            self._filter.run()
        if solver.idle and self.closed:
            if self._filter:  # cells whose centres lie before the last event; the filter continues from them
                solver.finish((self.end - self._origin) // cell + 1)
                if self._denoiser:
                    self._denoiser.flush()
                self._filter.flush(MARGIN + 2 * TAPS)
            else:
                solver.finish((self.timeline.ticks(self.ready) - self._shown) // cell + 2)
            self._solver = self._filter = self._denoiser = None
        return True

    def read(self, out: Array) -> None:
        """Fill `out`, which has slack after it, from `position` on."""
        design, done = self.design, 0
        # With a filter, coefficient j is centred on cell j - margin, and a kernel's cell starts 3 coefficients in.
        # Without, each cell has its own eight, and starts half a cell before its centre.
        stride, margin, shift = (1, MARGIN + 1, 0) if design.taps else (TAPS, 0, design.cell // 2)
        while done < len(out):
            first = self.position % _MARK
            whole, rest = divmod(self.timeline.ticks(self.position - first) + shift - self._shown, design.cell)
            origin = rest / design.cell
            count = min(len(out) - done, _MARK - first, int(_STEP[1] / self._step) + 1)
            base = whole + margin - self._dropped
            low, high = (base + int(origin + n * self._step) for n in (first, first + count - 1))
            while (lacking := high * stride + TAPS - len(self._coefficients)) > 0 and self._fit(lacking // stride):
                pass
            if low < 0 or lacking > 0:
                raise AssertionError("output outside the fitted cells")  # the kernel checks no bounds
            piece = out[done : done + count]
            evaluate(
                design.output, self._coefficients.values, base, stride, origin, self._step, first, self.offset, piece
            )
            done += count
            self.position += count
            used = max(0, high - 2)
            self._coefficients.drop(used * stride)
            self._dropped += used
