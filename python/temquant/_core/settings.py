"""The encoder's settings. Blocks, commands and file headers all build these, and they check themselves."""

import math
import os
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

from temquant._core.circuit import with_circuit
from temquant._core.validation import finite, not_negative, one_of, positive, rounded, whole, with_unit
from temquant._machines.equations import MACHINES, Machine
from temquant.errors import SettingsError

ACCURACIES = ("fast", "balanced", "best")

MAX_OVERSAMPLING = 1e6
MAX_EVENTS_PER_NYQUIST = 4096
MAX_BIAS = 1e4
"""Times the peak. Float32 intervals then hold the signal to some 60 dB."""
MAX_INTERVAL = 32
"""Nyquist intervals: half of what a `.tem` frame may span for each event, which leaves room for overshoot."""
GAIN_LOOK_AHEAD = 3
"""Nyquist intervals that `auto_gain` looks ahead. A change waits for the next event, so the old gain must reach."""
_LEAST_DELAY = (9, 6)
"""Nyquist intervals for the shortest filter, frame and fit that still work; and the same with no filter at all."""
DIRECT_OVERSAMPLING = 8
"""From here on, eight samples interpolate to 120 dB without a filter."""
_DEFAULT_BIAS = 2.0
"""Times the peak: room for the overshoot between samples, at 2.7 events per Nyquist interval."""
_DEFAULT_LONGEST = 0.75
"""The longest interval over the Nyquist interval."""
_MOST_THRESHOLD_NOISE = 0.2
"""Beyond it, a Gaussian threshold would now and then be negative."""


class _Default(float):
    """A default that can be told from the same number typed by the user, which overrides a circuit file."""


ONE = _Default(1.0)
DEFAULTS: dict[str, Any] = {
    **{"max_delay": None, "machine": "if", "leak": None, "reset_time": 0.0, "jitter": 0.0},
    **{"threshold_noise": 0.0, "clock": None, "seed": 0, "offset": 0.0},
}
"""The settings beyond those of an ideal machine, at the values that leave it ideal."""


@dataclass(frozen=True, init=False)
class EncoderSettings:
    """A time encoding machine, and the signal that it is set up for.

    The machine fires each time the integral of (signal - offset + bias) / kappa reaches the threshold.

    Parameters
    ----------
    samp_rate : float
        The input's sample rate, in Hz.
    bandwidth : float
        The highest frequency to keep, in Hz. For IQ, half the channel's width.
    peak : float
        The largest magnitude about the offset, in the signal's unit. Input beyond it is clipped.
    bias : float, optional
        Added before the integrator, in the signal's unit; it must exceed the peak. The default is twice the
        peak, or what a given threshold needs.
    threshold : float, optional
        In the signal's unit times seconds. The default makes the longest interval 3/4 of a Nyquist interval.
    kappa : float
        The integrator's scale; it has no unit.
    no_filter : bool
        Skip the anti-alias filter.
    auto_gain : bool
        Scale peak, bias and threshold together to follow the signal's level.
    max_delay : float, optional
        The most seconds of signal that encoder, quantizer and reconstructor together may hold back.
    machine : {"if", "asdm"}, optional
        Integrate-and-fire (the default), or the asynchronous sigma-delta modulator.
    leak : float, optional
        The integrator's time constant, in seconds. The default is no leak.
    reset_time : float, optional
        Seconds that the integrator is held at zero after an event. The default is 0.
    jitter : float, optional
        The rms error of each time stamp, in seconds. The default is 0.
    threshold_noise : float, optional
        The rms error of the threshold at each event, as a share of it. The default is 0.
    clock : float, optional
        The rate, in Hz, of the counter that stamps the events. The default is exact times.
    seed : int, optional
        The seed of jitter and threshold noise. The default is 0.
    offset : float, optional
        Taken off before the machine and put back by the reconstructor, in the signal's unit; of I and Q alike.
    circuit : path, optional
        A file from `calibrate` or `design`. It gives the settings that are left out here.

    Raises
    ------
    SettingsError
        If a value is out of range, or two contradict each other. The message names a value that would do.
    FormatError
        If the circuit file cannot be read.
    """

    samp_rate: float
    bandwidth: float
    peak: float
    bias: float
    threshold: float
    kappa: float
    no_filter: bool
    auto_gain: bool
    max_delay: float | None
    machine: str
    leak: float | None
    reset_time: float
    jitter: float
    threshold_noise: float
    clock: float | None
    seed: int
    offset: float

    def __init__(
        self,
        samp_rate: float,
        bandwidth: float,
        peak: float = ONE,
        bias: float | None = None,
        threshold: float | None = None,
        kappa: float = ONE,
        no_filter: bool = False,
        auto_gain: bool = False,
        *,
        max_delay: float | None = None,
        machine: str | None = None,
        leak: float | None = None,
        reset_time: float | None = None,
        jitter: float | None = None,
        threshold_noise: float | None = None,
        clock: float | None = None,
        seed: int | None = None,
        offset: float | None = None,
        circuit: str | os.PathLike[str] | None = None,
    ) -> None:
        typed = {name: value for name, value in locals().items() if name != "self" and value is not ONE}
        given = DEFAULTS | {"peak": 1.0, "kappa": 1.0} | with_circuit(typed)
        self._set(**{name: positive(name, given.get(name)) for name in ("samp_rate", "bandwidth", "peak", "kappa")})
        self._set(no_filter=bool(no_filter), auto_gain=bool(auto_gain))
        self._check_band()
        self._set_faults(given)
        self._set_machine(given.get("bias"), given.get("threshold"))
        self._check_intervals()
        self._check_stamps()
        self._check_delay()

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _set_faults(self, given: dict[str, Any]) -> None:
        for name in ("max_delay", "leak", "clock"):
            self._set(**{name: None if given[name] is None else positive(name, given[name])})
        self._set(**{name: not_negative(name, given[name]) for name in ("reset_time", "jitter", "threshold_noise")})
        self._set(machine=one_of("machine", given["machine"], MACHINES), offset=finite("offset", given["offset"]))
        self._set(seed=whole("seed", given["seed"], 0, 1 << 53))
        if MACHINES[self.machine].alternating and (self.leak or self.reset_time):
            raise SettingsError(
                f"machine {self.machine} is modelled without a leak and is never reset; leave out leak and reset_time"
            )
        if self.threshold_noise > _MOST_THRESHOLD_NOISE:
            raise SettingsError(
                f"threshold_noise is a share of the threshold, and {self.threshold_noise:g} is over the limit of "
                f"{_MOST_THRESHOLD_NOISE:g}; for 1%, use 0.01"
            )
        if self.reset_time >= self.nyquist_interval:
            raise SettingsError(
                f"reset_time {with_unit(self.reset_time, 's')} leaves no time to fire within the "
                f"{with_unit(self.nyquist_interval, 's')} Nyquist interval; it is in seconds: use less"
            )

    def _threshold_for(self, interval: float, drive: float) -> float:
        return Machine.of(vars(self)).threshold_for(interval, drive)

    def _set_machine(self, bias: float | None, threshold: float | None) -> None:
        longest = max(_DEFAULT_LONGEST * self.nyquist_interval, (self.reset_time + self.nyquist_interval) / 2)
        bias_given = bias is not None
        if bias is None and threshold is not None:
            needed = self.peak + positive("threshold", threshold) / self._threshold_for(longest, 1.0)
            bias = max(_DEFAULT_BIAS * self.peak, rounded(needed, 1))
        bias = positive("bias", _DEFAULT_BIAS * self.peak if bias is None else bias)
        if bias <= self.peak:
            raise SettingsError(
                f"bias {bias:g} must exceed the peak {self.peak:g}, or the integrator stalls; "
                f"use more than {self.peak:g}, for instance {_DEFAULT_BIAS * self.peak:g}"
            )
        if bias > MAX_BIAS * self.peak:
            cause = f"bias {bias:g} is" if bias_given else f"threshold {threshold:g} needs a bias of {bias:g},"
            fix = f"a bias of {MAX_BIAS * self.peak:g} or less" if bias_given else "a smaller threshold"
            raise SettingsError(
                f"{cause} over {MAX_BIAS:g} times the peak {self.peak:g}, where the signal hardly moves the "
                f"intervals; use {fix}"
            )
        if threshold is None:
            threshold = rounded(self._threshold_for(longest, bias - self.peak), -1)
        self._set(bias=bias, threshold=positive("threshold", threshold))

    def _check_band(self) -> None:
        if self.oversampling < 1 - 1e-9:
            raise SettingsError(
                f"bandwidth {with_unit(self.bandwidth, 'Hz')} is over half the sample rate of "
                f"{with_unit(self.samp_rate, 'Hz')}; use {self.samp_rate / 2:.10g} or less "
                "(bandwidth is the highest frequency: for IQ, half the width of the channel)"
            )
        if self.oversampling > MAX_OVERSAMPLING:
            raise SettingsError(
                f"bandwidth {with_unit(self.bandwidth, 'Hz')} is too narrow for a sample rate of "
                f"{with_unit(self.samp_rate, 'Hz')}; it is in Hz: "
                f"use {self.samp_rate / 2 / MAX_OVERSAMPLING:g} or more, or decimate first"
            )

    def _check_intervals(self) -> None:
        """Single intervals may exceed the Nyquist interval, as long as the mean rate suffices."""
        nyquist, spare = self.nyquist_interval, self.bias - self.peak
        limit = self._threshold_for(nyquist, self.bias)
        if self.threshold >= limit * (1 - 1e-12):
            mean = self.mean_interval
            raise SettingsError(
                f"threshold {self.threshold:g} "
                + (f"fires every {with_unit(mean, 's')} on average" if mean < math.inf else "is never reached")
                + f", and {with_unit(self.bandwidth, 'Hz')} needs intervals under the {with_unit(nyquist, 's')} "
                f"Nyquist limit; use less than {rounded(limit, -1, 4):g}, or less than "
                f"{rounded(self._threshold_for(nyquist, spare), -1, 4):g} to keep every interval under it"
            )
        if self.longest_interval > MAX_INTERVAL * nyquist:
            raise SettingsError(
                f"at the negative peak of {self.peak:g}, bias {self.bias:g}"
                + (f" and leak {with_unit(self.leak, 's')}" if self.leak else "")
                + f" would not reach threshold {self.threshold:g} within {MAX_INTERVAL} Nyquist intervals; use a "
                f"larger bias, or a threshold under {rounded(self._threshold_for(nyquist, spare), -1, 4):g}"
            )
        if self.events_per_nyquist > MAX_EVENTS_PER_NYQUIST:
            least = self.threshold * self.events_per_nyquist / MAX_EVENTS_PER_NYQUIST
            raise SettingsError(
                f"threshold {self.threshold:g} with bias {self.bias:g} fires {self.events_per_nyquist:.3g} times per "
                f"Nyquist interval, over the limit of {MAX_EVENTS_PER_NYQUIST}; use a threshold of "
                f"{rounded(least, 1):g} or more"
            )

    def _check_stamps(self) -> None:
        shortest = self.shortest_interval
        if self.jitter > shortest / 4:
            raise SettingsError(
                f"jitter of {with_unit(self.jitter, 's')} would swap events that are {with_unit(shortest, 's')} "
                f"apart; it is in seconds: use {rounded(shortest / 4, -1):g} or less"
            )
        if self.clock is not None and self.clock * shortest < 1:
            raise SettingsError(
                f"a clock of {with_unit(self.clock, 'Hz')} would give events that are {with_unit(shortest, 's')} "
                f"apart the same tick; it is in Hz: use {rounded(1 / shortest, 1):g} or more"
            )

    def _check_delay(self) -> None:
        unfiltered = self.no_filter and self.oversampling >= DIRECT_OVERSAMPLING
        least = _LEAST_DELAY[unfiltered] * self.nyquist_interval + self.unavoidable_delay
        if self.max_delay is not None and self.max_delay < least * (1 - 1e-9):
            raise SettingsError(
                f"max_delay of {with_unit(self.max_delay, 's')} cannot be met at a bandwidth of "
                f"{with_unit(self.bandwidth, 'Hz')}; the least is {rounded(least, 1):g} seconds"
            )

    @property
    def equations(self) -> Machine:
        """The machine as the stages use it. :meta private:"""
        return _equations(self)

    @property
    def unavoidable_delay(self) -> float:
        """Seconds of waiting for the next event and sample, and of the gain's look-ahead. :meta private:"""
        return self.longest_interval + 2 / self.samp_rate + GAIN_LOOK_AHEAD * self.nyquist_interval * self.auto_gain

    def given(self) -> dict[str, Any]:
        """Keywords that build these settings again, less the switches and faults that are off. :meta private:"""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {n: v for n, v in values.items() if v is not False and (n not in DEFAULTS or v != DEFAULTS[n])}

    @property
    def oversampling(self) -> float:
        """Input samples per Nyquist interval."""
        return self.samp_rate / (2 * self.bandwidth)

    @property
    def nyquist_interval(self) -> float:
        """1 / (2 bandwidth), in seconds."""
        return 0.5 / self.bandwidth

    @property
    def mean_interval(self) -> float:
        """Seconds between events while the signal is zero; for an ideal machine, the mean without an offset."""
        return self.equations.mean_interval

    @property
    def shortest_interval(self) -> float:
        """Seconds between events at the positive peak."""
        return float(self.equations.interval(self.peak))

    @property
    def longest_interval(self) -> float:
        """Seconds between events at the negative peak."""
        return float(self.equations.interval(-self.peak))

    @property
    def events_per_nyquist(self) -> float:
        """Mean events per Nyquist interval."""
        return self.nyquist_interval / self.mean_interval

    def with_peak(self, peak: float) -> "EncoderSettings":
        """The same machine for another full scale.

        Parameters
        ----------
        peak : float
            In the signal's unit.

        Returns
        -------
        EncoderSettings
            With bias and threshold scaled as the peak is.

        Raises
        ------
        SettingsError
            If the peak is not a positive number.
        """
        scale = positive("peak", peak) / self.peak
        return replace(self, peak=peak, bias=self.bias * scale, threshold=self.threshold * scale)

    def with_samp_rate(self, samp_rate: float, bandwidth: float | None = None) -> "EncoderSettings":
        """The same machine at another rate.

        Parameters
        ----------
        samp_rate : float
            In Hz.
        bandwidth : float, optional
            In Hz; the default is the present one.

        Returns
        -------
        EncoderSettings
            With as much of the bandwidth as that rate can hold.

        Raises
        ------
        SettingsError
            If the machine does not suit that rate.
        """
        return replace(
            self, samp_rate=samp_rate, bandwidth=min(bandwidth or self.bandwidth, positive("the rate", samp_rate) / 2)
        )


@lru_cache(maxsize=16)
def _equations(settings: EncoderSettings) -> Machine:
    return Machine.of(vars(settings))
