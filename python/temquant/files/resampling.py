"""From values at uneven times to samples at t = n / rate, without aliasing or delay.

The points are joined into a curve x(t), and with t counted in samples

    y[n] = integral of x(t) h(t - n) dt,

where h is a Kaiser-windowed sinc. Within each cell [c, c + 1), h is a short sum of Legendre polynomials P_k. So the
curve is needed only through its moments m[c, k], the integrals of x P_k over each cell, and y is a sum of FIR filters
over those: a transposed Farrow structure. The work is linear in the points plus the samples.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from temquant.errors import FormatError, SettingsError
from temquant.files.source import Points, Source, listing, regroup
from temquant.files.timebase import TimeAxis, roundest_rate

_REACH = 64  # samples on each side of the kernel's centre
_CUTOFF = 0.475  # of the rate: flat to 0.45, and 100 dB down from 0.5
_KAISER_BETA = 10.0
_DEGREE = 7  # of the kernel in a cell
_NODES = 6  # Gauss-Legendre: exact for that degree times a cubic
_CONTEXT = 2  # points on each side of a step that bear on its curvature
_SPREAD = 4.0
_PIECE = 1 << 15  # values worked on at a time
_SLACK = 0.01  # of a sample, by which the grid may overhang the points: SPICE starts just after 0


def evenly_sampled(source: Source, rate: float | None) -> Source:
    """A source with a timeline as samples: its own if they are even and `rate` agrees, else resampled at `rate`."""
    assert source.timeline is not None
    if source.timeline.refusal is not None:
        raise FormatError(source.timeline.refusal)
    axis = TimeAxis("point")
    for times, _ in source.points():
        axis.add(times, axis.count + 1 + np.arange(len(times)))
    if axis.count == 0 or axis.last == axis.first:
        raise FormatError("the file holds no samples: it spans no time")
    own = _even_rate(axis)
    if own is not None and (rate is None or math.isclose(rate, own, rel_tol=1e-9)):

        def stored(frames: int) -> Iterator[np.ndarray]:
            return regroup((values for _, values in source.points()), frames)

        return replace(source, samples=axis.count, blocks=stored, rate=own, origin=axis.first, timeline=None)

    found = f"{axis.count} points from {axis.first:.6g} to {axis.last:.6g} s"
    if rate is None:
        named = f" of {listing(source.names)}" if any(source.names) else ""
        raise FormatError(f"the time steps are uneven ({found}{named}); give --rate HZ to resample at that rate")
    first, last = math.ceil(axis.first * rate - _SLACK), math.floor(axis.last * rate + _SLACK)
    if last <= first:
        raise SettingsError(f"--rate {rate:.10g} gives fewer than two samples of the {found}; raise it")

    def blocks(frames: int) -> Iterator[np.ndarray]:
        points = ((times * rate - first, values) for times, values in source.points())
        return regroup(_resample(points, last - first, source.channels, source.is_logic), frames)

    source.notes.append(f"{found} are resampled at {rate:.10g} Hz; what lies above {0.45 * rate:.6g} Hz is removed")
    return replace(source, samples=last - first + 1, blocks=blocks, rate=rate, origin=first / rate, timeline=None)


def _even_rate(axis: TimeAxis) -> float | None:
    try:
        step = axis.step()
    except FormatError:
        return None
    return None if step.coarse else roundest_rate(step.size, step.tolerance + 2 * math.ulp(1.0))


def _resample(points: Iterator[Points], cells: int, channels: int, is_logic: bool) -> Iterator[np.ndarray]:
    """The samples at 0, 1, ... `cells`, of points whose times are counted in samples."""
    held = np.empty((0, _DEGREE + 1, channels))
    for moments in _continued(_moments(_Curve(points, channels, is_logic), cells, channels)):
        held = np.concatenate([held, moments])
        if len(held) >= 2 * _REACH:
            columns = [sum(map(np.correlate, channel, _kernel())) for channel in held.T]
            yield np.column_stack(columns)
            held = held[1 - 2 * _REACH :]


@cache
def _kernel() -> np.ndarray:
    """The Legendre coefficients of h, as (degree, cell), for the cells from -_REACH on. Its gain at DC is 1."""
    nodes = legendre.leggauss(_DEGREE + 1)[0]
    t = np.arange(-_REACH, _REACH) + (nodes[:, None] + 1) / 2
    h = np.sinc(2 * _CUTOFF * t) * np.i0(_KAISER_BETA * np.sqrt(1 - (t / _REACH) ** 2))
    coefficients = legendre.legfit(nodes, h, _DEGREE)
    return np.asarray(coefficients / coefficients[0].sum())


class _Curve:
    """The steps between points, in batches of (times, start, slope, bend, twist), and one more at each end.

    In step i, with a = t - times[i] and b = t - times[i + 1], x(t) = start + a (slope + b (bend + a twist)).
    """

    def __init__(self, points: Iterator[Points], channels: int, is_logic: bool) -> None:
        self._points, self._is_logic = points, is_logic
        self._most = max(1, _PIECE // channels)

    def __iter__(self) -> Iterator[tuple[np.ndarray, ...]]:
        held: Points | None = None
        for times, values in self._padded():
            if held is not None:
                times, values = np.concatenate([held[0], times]), np.concatenate([held[1], values])
            held = times[-2 * _CONTEXT - 1 :], values[-2 * _CONTEXT - 1 :]
            if len(times) > 2 * _CONTEXT + 1:
                yield self._steps(times, values)

    def _padded(self) -> Iterator[Points]:
        """The points in small pieces, with the outermost values held beyond both ends."""
        margin, last = np.arange(1.0, _CONTEXT + 2), None
        for times, values in self._points:
            if last is None:
                yield times[0] - margin[::-1], np.repeat(values[:1], len(margin), axis=0)
            for start in range(0, len(times), self._most):
                yield times[start : start + self._most], values[start : start + self._most]
            last = times[-1], values[-1:]
        if last is not None:
            yield last[0] + margin, np.repeat(last[1], len(margin), axis=0)

    def _steps(self, times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
        inner = slice(_CONTEXT, -_CONTEXT)
        start = values[inner][:-1]
        if self._is_logic:
            return times[inner], start, *np.zeros((3, *start.shape))
        slope = _ratio(np.diff(values, axis=0), np.diff(times))
        second = _ratio(np.diff(slope, axis=0), times[2:] - times[:-2])
        third = _ratio(np.diff(second, axis=0), times[3:] - times[:-3])
        # Where the divided differences of either order agree, the signal is smooth, and a step follows the cubic
        # through its four nearest points. Elsewhere it is straight, so that corners stay corners.
        is_smooth = _agree(second, 4) | _agree(third, 3)
        twist = third[1:-1]
        bend = second[1:-2] + twist * np.diff(times)[1:-3, None]
        return times[inner], start, slope[inner], np.where(is_smooth, bend, 0), np.where(is_smooth, twist, 0)


def _agree(differences: np.ndarray, count: int) -> np.ndarray:
    """Whether each `count` neighbouring rows have one sign, and sizes within a factor of _SPREAD."""
    near = np.stack([differences[shift : len(differences) - count + 1 + shift] for shift in range(count)])
    low, high = near.min(axis=0), near.max(axis=0)
    return np.asarray((high < _SPREAD * low) | (low > _SPREAD * high))


def _ratio(rise: np.ndarray, run: np.ndarray) -> np.ndarray:
    """0 where two points have the same time."""
    return np.asarray(rise / np.where(run > 0, run, np.inf)[:, None])


def _moments(curve: _Curve, cells: int, channels: int) -> Iterator[np.ndarray]:
    """The moments of one cell after another, in blocks of (cells, degree, channels)."""
    nodes, weights = legendre.leggauss(_NODES)
    done, unfinished = 0.0, np.zeros((_DEGREE + 1, channels))
    for times, start, slope, bend, twist in curve:
        while (stop := min(times[-1], cells, math.floor(done) + max(1, _PIECE // channels))) > done:
            # Cut at every point and at every cell's edge: between two cuts, both x and h are polynomials.
            edges = np.arange(math.floor(done) + 1, math.ceil(stop))
            cuts = np.unique(np.concatenate([[done, stop], edges, times[(times > done) & (times < stop)]]))
            step, cell, half = np.searchsorted(times, cuts[:-1], "right") - 1, np.floor(cuts[:-1]), np.diff(cuts) / 2
            t = cuts[:-1, None] + half[:, None] * (nodes + 1)
            since, until = (t - times[step, None])[..., None], (t - times[step + 1, None])[..., None]
            x = start[step, None] + since * (slope[step, None] + until * (bend[step, None] + since * twist[step, None]))
            basis = legendre.legvander(2 * (t - cell[:, None]) - 1, _DEGREE)
            parts = np.einsum("pnk,pnc->pkc", basis, x * (half[:, None] * weights)[..., None])
            moments = np.add.reduceat(parts, np.flatnonzero(np.diff(cell, prepend=-1)))
            moments[0] += unfinished
            whole = math.floor(stop) - math.floor(done)
            done, unfinished = stop, moments[whole:].sum(axis=0)
            if whole:
                yield moments[:whole]


def _continued(blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """The moments, with _REACH cells more at each end, in which the curve goes on with its value and slope."""
    held: np.ndarray | None = None
    is_open = False
    for moments in blocks:
        held = moments if held is None else np.concatenate([held, moments])
        if len(held) > _REACH:
            if not is_open:
                yield _before(held)
                is_open = True
            yield held[:-_REACH]
            held = held[-_REACH:]
    if held is not None:
        if not is_open:
            yield _before(held)
        yield held
        yield _reversed(_before(_reversed(held)))


def _reversed(moments: np.ndarray) -> np.ndarray:
    """The moments of x(-t)."""
    return np.asarray(moments[::-1] * (-1.0) ** np.arange(_DEGREE + 1)[:, None])


def _before(moments: np.ndarray) -> np.ndarray:
    """The _REACH cells before the first, by odd reflection: x(-t) = 2 x(0) - x(t).

    x(0) is read off the parabola that fits the first cell, so that a brief transient at 0 does not count for much.
    """
    whole = moments[:_REACH]
    count = len(whole)
    while len(whole) < count + _REACH:  # A short curve is reflected again and again.
        mirror = -_reversed(whole)
        mirror[:, 0] += 2 * (whole[0, 0] - 3 * whole[0, 1] + 5 * whole[0, 2])
        whole = np.concatenate([mirror, whole])
    return whole[-count - _REACH : -count]
