"""The encoder's settings. Blocks, commands and file headers all build these, and they check themselves."""

import math
import os
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, replace
from functools import lru_cache
from typing import Any

from temquant._core.circuit import with_circuit
from temquant._core.encoder_fields import ENCODER_SETTINGS, Always, EncoderFields, check_each
from temquant._core.fields import takes
from temquant._core.validation import positive, rounded, with_unit
from temquant._machines.equations import MACHINES, TIME_OUT, Machine
from temquant.errors import SettingsError

ACCURACIES = ("fast", "balanced", "best")

CACHED_SETTINGS = 512
"""Settings whose derived values are kept. Each channel of an EEG may have its own."""
MAX_OVERSAMPLING = 1e6
MAX_EVENTS_PER_NYQUIST = 4096
MAX_BIAS = 1e4
"""Times the peak. Float32 intervals then hold the signal to some 60 dB."""
MAX_INTERVAL = 32
"""Nyquist intervals: half of what a `.tem` frame may span for each event, which leaves room for overshoot."""
MAX_INPUT_DELAY = 2
"""Nyquist intervals, early or late. The reconstructor takes that from how far it continues a signal past its events."""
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


class _Default(float):
    """A default that can be told from the same number typed by the user, which overrides a circuit file."""


ONE = _Default(1.0)
_DEFAULTS = {name: None if one.default is MISSING else one.default for name, one in ENCODER_SETTINGS.items()}


def typed_settings(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The settings among a constructor's arguments, less those that the caller left out."""
    values = {name: arguments.get(name) for name in ENCODER_SETTINGS}
    return {name: value for name, value in values.items() if value is not None and value is not ONE}


def check_rising(machine: Machine, peak: float) -> None:
    """Two inputs within the peak must not look the same to the machine."""
    if (turn := machine.turning_point) <= peak:
        raise SettingsError(
            f"with square {machine.square:g} and cube {machine.cube:g}, the machine's input stops rising at a "
            f"magnitude of {turn:.4g}, within the peak {peak:g}; use a peak of {rounded(0.999 * turn, -1):g} or less"
        )


def check_input_delay(machine: Machine, nyquist_interval: float) -> None:
    if abs(machine.delay) > (most := MAX_INPUT_DELAY * nyquist_interval):
        raise SettingsError(
            f"delay {with_unit(machine.delay, 's')} is over {MAX_INPUT_DELAY} Nyquist intervals; it is in seconds: "
            f"use {rounded(most, -1):g} or less, and take the rest off the times"
        )


@takes(ENCODER_SETTINGS.values())
@dataclass(frozen=True, init=False)
class EncoderSettings(EncoderFields):
    """A time encoding machine, and the signal that it is set up for.

    The machine fires each time the integral of (signal - offset + bias) / kappa reaches the threshold.

    Parameters
    ----------
    {settings}
    circuit : path, optional
        A file from `calibrate` or `design`. It gives the settings that are left out here.

    Raises
    ------
    SettingsError
        If a value is out of range, or two contradict each other. The message names a value that would do.
    FormatError
        If the circuit file cannot be read.
    """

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
        circuit: str | os.PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        given = with_circuit(typed_settings(locals() | settings) | {"circuit": circuit})
        vars(self).update(check_each(_DEFAULTS | given))
        self._check_band()
        self._check_machine()
        self._derive(self.bias, self.threshold)
        self._check_intervals()
        self._check_stamps()
        self._check_delay()

    def _check_machine(self) -> None:
        lacks = MACHINES[self.machine].lacks
        if MACHINES[self.machine].gated and self.clock is None:
            raise SettingsError(f"machine {self.machine} counts the ticks of a clock; give clock, in Hz")
        if any(getattr(self, name) for name in lacks):
            raise SettingsError(
                f"machine {self.machine} is modelled without a {' or a '.join(lacks)}; leave out {' and '.join(lacks)}"
            )
        machine = Machine.of(vars(self))
        if machine.tick and self.reset_time < self.nyquist_interval <= machine.reset_time + machine.tick:
            raise SettingsError(
                f"a clock of {with_unit(1 / machine.tick, 'Hz')} has no tick to count within the "
                f"{with_unit(self.nyquist_interval, 's')} Nyquist interval; it is in Hz: use a faster one"
            )
        if self.reset_time >= self.nyquist_interval:
            raise SettingsError(
                f"reset_time {with_unit(self.reset_time, 's')} leaves no time to fire within the "
                f"{with_unit(self.nyquist_interval, 's')} Nyquist interval; it is in seconds: use less"
            )
        check_rising(machine, self.peak)
        check_input_delay(machine, self.nyquist_interval)

    @property
    def _depth(self) -> float:
        """The most that the signal takes from the bias: the peak, unless the machine has a square or a cube."""
        return float(-Machine.of(vars(self)).drives(-1.0, self.peak))

    def _threshold_for(self, interval: float, drive: float) -> float:
        return Machine.of(vars(self)).threshold_for(interval, drive)

    def _derive(self, bias: float | None, threshold: float | None) -> None:
        """Choose whichever of the two was left out."""
        dead_time = Machine.of(vars(self)).reset_time
        longest = max(_DEFAULT_LONGEST * self.nyquist_interval, (dead_time + self.nyquist_interval) / 2)
        bias_given = bias is not None
        if bias is None and threshold is not None:
            needed = self._depth + threshold / self._threshold_for(longest, 1.0)
            bias = max(_DEFAULT_BIAS * self.peak, rounded(needed, 1))
        bias = positive("bias", _DEFAULT_BIAS * self.peak if bias is None else bias)
        if bias <= self.peak:
            raise SettingsError(
                f"bias {bias:g} must exceed the peak {self.peak:g}, or the integrator stalls; "
                f"use more than {self.peak:g}, for instance {_DEFAULT_BIAS * self.peak:g}"
            )
        if bias <= self._depth:
            raise SettingsError(
                f"square {self.square:g} and cube {self.cube:g} turn the peak {self.peak:g} into {self._depth:.4g}, "
                f"where the integrator stalls; use a bias of more than that, not {bias:g}, or a smaller peak"
            )
        if bias > MAX_BIAS * self.peak:
            cause = f"bias {bias:g} is" if bias_given else f"threshold {threshold:g} needs a bias of {bias:g},"
            fix = f"a bias of {MAX_BIAS * self.peak:g} or less" if bias_given else "a smaller threshold"
            raise SettingsError(
                f"{cause} over {MAX_BIAS:g} times the peak {self.peak:g}, where the signal hardly moves the "
                f"intervals; use {fix}"
            )
        if threshold is None:
            threshold = rounded(self._threshold_for(longest, bias - self._depth), -1)
        vars(self).update(bias=bias, threshold=positive("threshold", threshold))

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
        nyquist, spare = self.nyquist_interval, self.bias - self._depth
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
        if self.longest_interval > self.equations.time_out:
            raise SettingsError(
                f"at the negative peak of {self.peak:g}, bias {self.bias:g} would count past the gated machine's "
                f"limit of {TIME_OUT} times its count at rest; use a bias of "
                f"{rounded(1.15 * self._depth + self.equations.decay * self.equations.charge, 1):g} or more"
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
        """Seconds of waiting for the input, the next event and sample, and the gain's look-ahead. :meta private:"""
        waiting = abs(self.delay) + self.longest_interval + 2 / self.samp_rate
        return waiting + GAIN_LOOK_AHEAD * self.nyquist_interval * self.auto_gain

    def given(self) -> dict[str, Any]:
        """Keywords that build these settings again, less the switches and faults that are off. :meta private:"""
        return {
            name: value
            for name, value in vars(self).items()
            if value != _DEFAULTS[name] or isinstance(ENCODER_SETTINGS[name].header, Always)
        }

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
        return float(self.equations.interval(self.equations.drives(1.0, self.peak)))

    @property
    def longest_interval(self) -> float:
        """Seconds between events at the negative peak."""
        return float(self.equations.interval(self.equations.drives(-1.0, self.peak)))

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
            With bias and threshold scaled as the peak is, and the same distortion at the peak.

        Raises
        ------
        SettingsError
            If the peak is not a positive number.
        """
        scale = positive("peak", peak) / self.peak
        shape: dict[str, Any] = {"square": self.square / scale, "cube": self.cube / scale**2}
        return replace(self, peak=peak, bias=self.bias * scale, threshold=self.threshold * scale, **shape)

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


@lru_cache(maxsize=CACHED_SETTINGS)
def _equations(settings: EncoderSettings) -> Machine:
    return Machine.of(vars(settings))
