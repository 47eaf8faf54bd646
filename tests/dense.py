"""A dense least-squares decoder in a Fourier basis, slowly and plainly. No product code."""

import numpy as np

from simulator import Sines

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def dense_fit(lists, machines, bandwidth, peak=1.0, jitter=0.0, steps=5):
    """The signal that best explains some machines' events. With `jitter` it weighs them by that; otherwise alike."""
    period = 1.15 * max(times[-1] for times in lists)
    omega = 2 * np.pi * np.arange(int(bandwidth * period) + 1) / period
    ridge = np.eye(2 * len(omega)) * len(omega) / (0.5 * peak) ** 2
    c = np.zeros(2 * len(omega))
    for step in range(steps):
        matrix, right = ridge.copy(), np.zeros(len(c))
        for times, machine in zip(lists, machines, strict=True):
            rows, values = _linearized(times, omega, c, jitter, step == steps - 1, **machine)
            matrix, right = matrix + rows.T @ rows, right + rows.T @ values
        c = np.linalg.solve(matrix, right)
    phasors = c[: len(omega)] - 1j * c[len(omega) :]
    return Sines(omega / (2 * np.pi), np.abs(phasors), np.angle(phasors))


def _linearized(times, omega, c, jitter, last, bias, threshold, machine="if", leak=np.inf, reset_time=0.0, **stage):
    delay, offset, square, cube = (stage.get(name, 0.0) for name in ("delay", "offset", "square", "cube"))
    begins, ends = times[:-1] + reset_time, times[1:]
    z = -((-1.0) ** np.arange(len(ends))) if machine == "asdm" else np.ones(len(ends))
    charge = threshold * (2 if machine == "asdm" else 1)
    t = begins[:, None] + np.outer(ends - begins, _NODES + 1) / 2
    weights = np.outer(ends - begins, _WEIGHTS) / 2 * np.exp((t - ends[:, None]) / leak)
    phases = np.multiply.outer(t - delay, omega)
    basis = np.concatenate([np.cos(phases), np.sin(phases)], axis=-1)
    u = basis @ c - offset
    drive = z[:, None] * (u + square * u**2 + cube * u**3) + bias
    rows = np.einsum("nk,nkj->nj", z[:, None] * weights * (1 + 2 * square * u + 3 * cube * u**2), basis)
    values = charge - (weights * drive).sum(axis=1) + rows @ c
    if not (jitter and last):
        noise = max(1e-5 * charge, bias * jitter)
        return rows / noise, values / noise
    slopes, n = np.zeros((len(ends), len(times))), np.arange(len(ends))
    slopes[n, n], slopes[n, n + 1] = -drive[:, 0] * np.exp((begins - ends) / leak), drive[:, -1] - charge / leak
    whitened = np.linalg.solve(np.linalg.cholesky(slopes @ slopes.T) * jitter, np.c_[rows, values])
    return whitened[:, :-1], whitened[:, -1]
