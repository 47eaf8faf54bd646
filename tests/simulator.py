"""Time encoding machines, slowly and plainly: step the integrator's exact solution, and bisect. No product code."""

import numpy as np
from scipy.optimize import brentq

MACHINES = {
    "ideal": {"bias": 2.0, "threshold": 0.0075},
    "leak": {"bias": 2.0, "threshold": 0.0075, "leak": 0.01125},
    "reset": {"bias": 2.0, "threshold": 0.0075, "reset_time": 9e-4},
    "leak and reset": {"bias": 2.02, "threshold": 0.00765, "leak": 0.075, "reset_time": 1.875e-4},
    "asdm": {"bias": 2.0, "threshold": 0.00375, "machine": "asdm"},
}
"""For a peak of 1 and a bandwidth of 50 Hz: some 2.5 events in each Nyquist interval."""


class Sines:
    """A synthetic signal: a sum of cosines."""

    def __init__(self, frequencies, amplitudes, phases):
        self.omega = 2 * np.pi * np.asarray(frequencies, float)
        self.phasors = np.asarray(amplitudes) * np.exp(1j * np.asarray(phases))

    @classmethod
    def random(cls, seed=0, highest=46.0, peak=1.0, seconds=3.0):
        generator = np.random.default_rng(seed)
        signal = cls(generator.uniform(2, highest, 12), generator.uniform(0.6, 1, 12), generator.uniform(0, 7, 12))
        signal.phasors *= peak / np.abs(signal(np.arange(0, seconds, 1e-3))).max()
        return signal

    def __call__(self, t):
        return (np.exp(1j * np.multiply.outer(t, self.omega)) @ self.phasors).real

    def distorted(self, delay=0.0, offset=0.0, square=0.0, cube=0.0):
        """u + square u**2 + cube u**3 for u = x(t - delay) - offset, exactly: it is a sum of cosines again."""
        omega, phasors = np.r_[self.omega, 0], np.r_[self.phasors * np.exp(-1j * self.omega * delay), -offset]
        both = np.r_[omega, -omega], np.r_[phasors, phasors.conj()] / 2
        powers = [(omega, phasors)]
        for _ in range(2 if square or cube else 0):
            powers.append((np.add.outer(powers[-1][0], both[0]).ravel(), np.outer(powers[-1][1], both[1]).ravel()))
        omega = np.concatenate([omega for omega, _ in powers])
        phasors = np.concatenate([a * phasors for a, (_, phasors) in zip((1, square, cube), powers, strict=False)])
        phasors = np.where(omega < 0, phasors.conj(), phasors)
        omega, places = np.unique(np.abs(omega).round(9), return_inverse=True)
        merged = np.bincount(places, phasors.real) + 1j * np.bincount(places, phasors.imag)
        return Sines(np.maximum(omega, 1e-12) / (2 * np.pi), np.abs(merged), np.angle(merged))

    def gathered(self, start, t, decay):
        """The integral from `start` to t of f(u) exp(-decay (t - u))."""
        rates = 1j * self.omega + decay
        return (np.exp(1j * self.omega * t) * -np.expm1(-rates * (t - start)) / rates @ self.phasors).real


def fire(signal, seconds, bias, threshold, machine="if", leak=None, reset_time=0.0, level=0.0, thresholds=None):
    """Firing times. y' = f + z bias - y / leak, from y = `level` thresholds and z = 1 at t = 0.

    Integrate-and-fire fires when y reaches the threshold, and holds y at 0 for the reset time. An ASDM fires when y
    reaches z thresholds, and flips z. `thresholds` yields a factor on the threshold for each event.
    """
    decay, times, start, y, z = 1 / leak if leak else 0.0, [], 0.0, level * threshold, 1
    step = threshold / bias / 3

    def shortfall(t, goal):
        seconds = -np.expm1(-decay * (t - start)) / decay if decay else t - start
        return z * (y * np.exp(-decay * (t - start)) + signal.gathered(start, t, decay)) + bias * seconds - goal

    while True:
        goal, t = threshold * (next(thresholds) if thresholds else 1), start
        while shortfall(t + step, goal) < 0:
            t += step
        t = brentq(shortfall, t, t + step, (goal,), xtol=1e-15)
        if t > seconds:
            return np.array(times)
        times.append(t)
        start, y, z = (t, z * goal, -z) if machine == "asdm" else (t + reset_time, 0.0, 1)


def gated_counts(signal, seconds, bias, threshold, clock, dead_ticks=0):
    """The gated machine, tick by tick: it reads its integrator on each edge, and rests `dead_ticks` after an event."""
    counts, start = [], dead_ticks
    while start < seconds * clock:
        count = 1
        while signal.gathered(start / clock, (start + count) / clock, 0.0) + bias * count / clock <= threshold:
            count += 1
        counts.append(count)
        start += count + dead_ticks
    return np.array(counts)


def error_db(signal, rebuilt, rate, start=0.0):
    """The NMSE without the first and last tenth. No gain, offset or delay is fitted."""
    inner = np.arange(len(rebuilt) // 10, len(rebuilt) * 9 // 10)
    truth = signal(start + inner / rate)
    return 10 * np.log10(np.sum((rebuilt[inner] - truth) ** 2) / np.sum(truth**2))


def as_options(keywords):
    return [word for name, value in keywords.items() for word in (f"--{name.replace('_', '-')}", value)]
