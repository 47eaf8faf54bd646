"""Whether what a fit leaves is timing noise, or the mark of a machine that is not the stated one.

Errors of bias and threshold only shift and scale the signal, so no residual shows them. A reset time distorts it: each
event hides a little of the signal, and events are more frequent where it is high. That pattern is known, so its
correlation with the residual finds it well below the jitter (a score test).
"""

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._decode.faults.findings import SHARP, Findings, Residual
from temquant._decode.faults.fit import Fit, Regression

BEYOND_BAND = 1.5
"""The rise in the residual, without the transition band, that shows a signal there."""
_BASIS_ERROR = 0.6
"""Of the fit's least noise: what exact events leave, with room to spare."""
_PROBES = 8192
"""Intervals' worth of simulated noise that goes through each fit, at least."""
_FAR_BETTER = 4
"""The factor by which another machine must lower the residual to be named."""


def measure_residual(fit: Fit, begin: float, end: float, found: Findings, closely: bool) -> None:
    """Add the intervals that end in a span; `closely`, also as a fit without the transition band leaves them."""
    regression = fit.regression
    inside = regression.within(begin, end)
    found.whole += (wide := _residual(fit, inside))
    if closely:
        sharp = _residual(Fit(regression.with_stopband(SHARP), fit.noise), inside)
        if sharp.jitter > BEYOND_BAND * wide.jitter and sharp.residual > sharp.explained:
            found.beyond_band = True
        else:
            found.sharp += sharp
    if len(regression.trains) > 1 and inside.any():
        found.pinned += np.count_nonzero(inside) - wide.degrees_of_freedom
        found.needed += float(np.ptp(regression.ends[inside])) / regression.assumed.nyquist


def _residual(fit: Fit, inside: Array) -> Residual:
    """Noise of the stated kind goes through the fit too, to show what it leaves."""
    regression, generator = fit.regression, np.random.default_rng(len(inside))
    count = int(np.clip(_PROBES // max(np.count_nonzero(inside), 1), 1, 64))
    parts = []
    for train in regression.trains:
        if len(train.times) > 1:
            machine, (starts, ends) = train.machine, train.slopes(fit.seen_by(train.machine, train.times))
            starts = 0 * starts if machine.tick else starts  # a gated machine starts on time
            stamps = generator.choice([-1.0, 1.0], (len(train.times), count))
            levels = np.roll(stamps, len(stamps) // 2, axis=0)
            levels = (levels[1:] + levels[:-1]) / 2 if machine.alternating else levels[1:]
            jitter = starts[:, None] * stamps[:-1] + ends[:, None] * stamps[1:]
            stated = machine.time_noise * jitter + machine.threshold_noise * machine.charge * levels
            parts.append((jitter, stated, starts, ends, np.zeros_like(ends) if machine.alternating else ends))
    jitter, stated, starts, ends, hidden = map(np.concatenate, zip(*parts, strict=True))

    def energy(measured: Floats) -> float:
        return float(np.sum(fit.unexplained(measured)[inside] ** 2)) / measured.shape[1] if measured.any() else 0.0

    degrees, residual, per_jitter = fit.degrees_of_freedom(inside), np.sum(fit.residuals[inside] ** 2), energy(jitter)
    # Each interval is taken for what the fit says that it gathered, or its own error would be in the pattern.
    pattern = fit.unexplained((hidden * (1 - fit.residuals / regression.charges))[:, None])[:, 0] * inside
    noise = stated
    if not any(train.machine.threshold_noise for train in regression.trains):
        noise = jitter * (residual / (per_jitter or 1)) ** 0.5
    events = np.concatenate([train.times[:-1] - train.machine.delay for train in regression.trains])
    return Residual(
        energy=np.sum(regression.measured[inside] ** 2),
        residual=residual,
        explained=energy(stated) + degrees * (_BASIS_ERROR * regression.assumed.least_noise) ** 2,
        per_jitter=per_jitter,
        degrees_of_freedom=degrees,
        correlation=pattern @ fit.residuals,
        pattern=pattern @ pattern,
        pattern_per_jitter=np.sum((pattern[1:] * starts[1:] + pattern[:-1] * ends[:-1]) ** 2),
        pattern_noise=energy(fit.signal(events, noise[:, :4])),
    )


def better_machine(fit: Fit) -> str:
    """Words for another kind of machine, if it fits. An ASDM swings over two thresholds, which is easily missed."""
    train = fit.regression.trains[0]
    for other, words in train.machine.other_kinds():
        regression = Regression(fit.regression.assumed, [train._replace(machine=other)])
        if _FAR_BETTER * Fit.at_own_noise(regression, 0.0, robust=True).noise < fit.noise:
            return f"they do fit {words}"
    return ""
