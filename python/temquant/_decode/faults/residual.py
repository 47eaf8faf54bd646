"""Whether what a fit leaves is timing noise, or the mark of a machine that is not the stated one.

Errors of bias and threshold only shift and scale the signal, so no residual shows them. A reset time distorts it: each
event hides a little of the signal, and events are more frequent where it is high. That pattern is known, so its
correlation with the residual finds it well below the jitter (a score test).
"""

from dataclasses import replace

import numpy as np

from temquant._decode.faults.findings import SHARP, Findings
from temquant._decode.faults.fit import CELLS, Fit, Window

_BASIS_ERROR = 0.6
"""Of the fit's least noise: what exact events leave, with room to spare."""
_PROBES = 8192
"""Intervals' worth of simulated noise that goes through each fit, at least."""
_SKIRT_SHOWS = 3.0
"""The rise in chi squared, for each degree of freedom that the skirt had, that shows a signal there. Noise gives 1."""
_FAR_BETTER = 4
"""The factor by which another machine must lower the residual to be named."""


def measure_residual(fit: Fit, begin: float, end: float, found: Findings, generator: np.random.Generator) -> None:
    """Add the intervals that end in a span. Noise of the stated kind goes through the fit, to show what it leaves."""
    window = fit.window
    inside = (window.ends > begin) & (window.ends <= end) & (window.used > 0)
    count = int(np.clip(_PROBES // max(np.count_nonzero(inside), 1), 1, 64))
    parts = []
    for which, train in enumerate(window.trains):
        if len(train.times) > 1:
            machine, (starts, ends) = train.machine, fit.slopes(which, 0, len(train.times) - 1)
            stamps = generator.choice([-1.0, 1.0], (len(train.times), count))
            levels = np.roll(stamps, len(stamps) // 2, axis=0)
            levels = (levels[1:] + levels[:-1]) / 2 if machine.alternating else levels[1:]
            jitter = starts[:, None] * stamps[:-1] + ends[:, None] * stamps[1:]
            stated = machine.time_noise * jitter + machine.threshold_noise * machine.charge * levels
            parts.append((jitter, stated, starts, ends, ends * (not machine.alternating)))
    jitter, stated, starts, ends, hidden = map(np.concatenate, zip(*parts, strict=True))
    freedom = float(fit.freedom[inside].sum())
    found.per_jitter += float(np.sum(fit.unexplained(jitter)[inside] ** 2)) / count
    if stated.any():
        found.explained += float(np.sum(fit.unexplained(stated)[inside] ** 2)) / count
    found.explained += freedom * (_BASIS_ERROR * window.space.least_noise) ** 2
    found.residual += float(np.sum(fit.residuals[inside] ** 2))
    found.energy += float(np.sum(window.measured[inside] ** 2))
    found.freedom += freedom
    # Each interval is taken for what the fit says that it gathered, or its own error would be in the pattern.
    pattern = fit.unexplained((hidden * (1 - fit.residuals / window.charges))[:, None])[:, 0] * inside
    found.correlation += float(pattern @ fit.residuals)
    found.pattern += float(pattern @ pattern)
    found.pattern_per_jitter += float(np.sum((pattern[1:] * starts[1:] + pattern[:-1] * ends[:-1]) ** 2))
    noises = np.stack([jitter[:, 0], stated[:, 0]][: 1 + any(t.machine.threshold_noise for t in window.trains)], axis=1)
    found.pattern_noise[: noises.shape[1]] += np.sum(fit.unexplained(fit.response(noises))[inside] ** 2, axis=0)
    if len(window.trains) > 1 and inside.any():
        sharp = Fit(Window(window.space._replace(skirt=SHARP), window.trains), fit.noise)
        found.skirted |= sharp.cost - fit.cost > _SKIRT_SHOWS * max(sharp.freedom.sum() - fit.freedom.sum(), 10)
        found.pinned += np.count_nonzero(inside) - freedom
        found.needed += float(np.ptp(window.ends[inside])) / window.space.cell / CELLS


def better_machine(fit: Fit) -> str:
    """Words for the other kind of machine, if it fits. An ASDM swings over two thresholds, which is easily missed."""
    train = fit.window.trains[0]
    alternating = not train.machine.alternating
    for factor in (2.0 if alternating else 0.5, 1.0):
        other = replace(train.machine, alternating=alternating, charge=factor * train.machine.charge)
        window = Window(fit.window.space, [train._replace(machine=other)])
        if _FAR_BETTER * Fit.at_own_noise(window, 0.0, robust=True).noise < fit.noise:
            threshold = f", with {'half' if alternating else 'twice'} the threshold" * (factor == 1)
            return f"they do fit machine {'asdm' if alternating else 'if'}{threshold}"
    return ""
