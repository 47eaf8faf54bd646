"""The settings of each stage. Blocks, commands and file headers all build these, and they check themselves."""

from dataclasses import dataclass, replace

from temquant._core.validation import positive, rounded, with_unit
from temquant.errors import SettingsError

ACCURACIES = ("fast", "balanced", "best")

MAX_OVERSAMPLING = 1e6
MAX_EVENTS_PER_NYQUIST = 4096
MAX_BIAS = 1e4
"""Times the peak. Float32 intervals then hold the signal to some 60 dB."""
_DEFAULT_BIAS = 2.0
"""Times the peak: room for the overshoot between samples, at 2.7 events per Nyquist interval."""
_DEFAULT_LONGEST = 0.75
"""The longest interval over the Nyquist interval."""


@dataclass(frozen=True, init=False)
class EncoderSettings:
    """An integrate-and-fire machine and the signal it is set up for.

    `samp_rate` and `bandwidth` (the highest frequency) are in Hz; `peak` and `bias` in the signal's unit.
    The machine fires each time the integral of (signal + bias) / kappa reaches `threshold`.
    A bias or threshold left out is derived. `no_filter` skips the anti-alias filter. With `auto_gain`,
    peak, bias and threshold are scaled together to follow the signal's level.
    """

    samp_rate: float
    bandwidth: float
    peak: float
    bias: float
    threshold: float
    kappa: float
    no_filter: bool
    auto_gain: bool

    def __init__(
        self,
        samp_rate: float,
        bandwidth: float,
        peak: float = 1.0,
        bias: float | None = None,
        threshold: float | None = None,
        kappa: float = 1.0,
        no_filter: bool = False,
        auto_gain: bool = False,
    ) -> None:
        given = {"samp_rate": samp_rate, "bandwidth": bandwidth, "peak": peak, "kappa": kappa}
        vars(self).update({name: positive(name, value) for name, value in given.items()})
        self._check_band()
        longest = _DEFAULT_LONGEST * self.nyquist_interval
        bias_given = bias is not None
        if bias is None and threshold is not None:
            needed = self.peak + self.kappa * positive("threshold", threshold) / longest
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
            threshold = rounded(longest * (bias - self.peak) / self.kappa, -1)
        vars(self).update(bias=bias, threshold=positive("threshold", threshold))
        vars(self).update(no_filter=bool(no_filter), auto_gain=bool(auto_gain))
        self._check_intervals()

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
        limit = self.nyquist_interval * (self.bias - self.peak) / self.kappa
        if self.threshold >= limit * (1 - 1e-12):
            raise SettingsError(
                f"threshold {self.threshold:g} allows intervals of {with_unit(self.longest_interval, 's')}, "
                f"{'over' if self.threshold > limit * (1 + 1e-12) else 'at'} the "
                f"{with_unit(self.nyquist_interval, 's')} Nyquist limit for "
                f"{with_unit(self.bandwidth, 'Hz')}; use less than {rounded(limit, -1, 4):g}"
            )
        if self.events_per_nyquist > MAX_EVENTS_PER_NYQUIST:
            least = self.threshold * self.events_per_nyquist / MAX_EVENTS_PER_NYQUIST
            fix = f"a threshold of {rounded(least, 1):g} or more" if least < limit else "a larger bias"
            raise SettingsError(
                f"threshold {self.threshold:g} with bias {self.bias:g} fires {self.events_per_nyquist:.3g} "
                f"times per Nyquist interval, over the limit of {MAX_EVENTS_PER_NYQUIST}; use {fix}"
            )

    @property
    def oversampling(self) -> float:
        """Input samples per Nyquist interval."""
        return self.samp_rate / (2 * self.bandwidth)

    @property
    def nyquist_interval(self) -> float:
        """Seconds."""
        return 0.5 / self.bandwidth

    @property
    def mean_interval(self) -> float:
        """Seconds between events while the signal is zero; the mean for any signal without an offset."""
        return self.kappa * self.threshold / self.bias

    @property
    def shortest_interval(self) -> float:
        """Seconds between events at the positive peak."""
        return self.kappa * self.threshold / (self.bias + self.peak)

    @property
    def longest_interval(self) -> float:
        """Seconds between events at the negative peak."""
        return self.kappa * self.threshold / (self.bias - self.peak)

    @property
    def events_per_nyquist(self) -> float:
        """Mean events per Nyquist interval."""
        return self.nyquist_interval / self.mean_interval

    def with_peak(self, peak: float) -> "EncoderSettings":
        """The same machine for another full scale: bias and threshold scale with the peak."""
        scale = positive("peak", peak) / self.peak
        return replace(self, peak=peak, bias=self.bias * scale, threshold=self.threshold * scale)

    def with_samp_rate(self, samp_rate: float, bandwidth: float | None = None) -> "EncoderSettings":
        """The same machine at another rate, with as much of its bandwidth (or this one) as that rate can hold."""
        return replace(
            self, samp_rate=samp_rate, bandwidth=min(bandwidth or self.bandwidth, positive("the rate", samp_rate) / 2)
        )
