"""The encoder block's settings, as its user gave them and has changed them since."""

from typing import Any

from gnuradio.temquant._log import Warn
from gnuradio.temquant._radio import describe_rate_change
from temquant._core.frame import Frame
from temquant._core.settings import EncoderSettings
from temquant._core.validation import positive
from temquant._encode import Encoder


def _at_rate(given: dict[str, Any], samp_rate: float) -> EncoderSettings:
    """With as much of the bandwidth as the rate can hold."""
    narrowed: dict[str, Any] = given | {"samp_rate": samp_rate, "bandwidth": min(given["bandwidth"], samp_rate / 2)}
    return EncoderSettings(**narrowed)


class LiveSettings:
    """What neither the user nor the circuit file gives is derived anew at each change."""

    def __init__(self, typed: dict[str, Any], circuit: dict[str, Any]) -> None:
        self._given: dict[str, Any] = dict.fromkeys(("samp_rate", "bandwidth")) | circuit | typed
        self._circuit = circuit
        EncoderSettings(**self._given)  # a bandwidth that is asked for is never narrowed

    @property
    def samp_rate(self) -> float:
        """In Hz, whatever tags have said."""
        return float(self._given["samp_rate"])

    def for_a_new_run(self) -> EncoderSettings:
        return _at_rate(self._given, self._given["samp_rate"])

    def change(self, encoder: Encoder, name: str, value: Any, warn: Warn) -> list[Frame]:
        """Returns the frames that the change ends. A bad value is a SettingsError, and changes nothing."""
        if value is None:  # as if it had been left out
            value = self._circuit.get(name)
        given, frames = self._given | {name: value}, []
        if name == "peak":
            scale = positive(name, value) / encoder.settings.peak
            encoder.set_peak(value)
            powers = {"bias": 1, "threshold": 1, "square": -1, "cube": -2}
            given |= {key: given[key] * scale**power for key, power in powers.items() if key in given}
        elif name == "samp_rate":
            if positive(name, value) != self._given[name]:
                _at_rate(given, value)  # it must suit the next run too
                frames = _set_rate(encoder, float(value), warn)
        elif value != self._given.get(name):
            frames = _derive_anew(encoder, given, name)
        self._given = given
        return frames


def _set_rate(encoder: Encoder, rate: float, warn: Warn) -> list[Frame]:
    before = encoder.settings
    frames = encoder.set_samp_rate(rate)
    if encoder.settings.bandwidth < before.bandwidth:
        warn(f"the new samp_rate {describe_rate_change(before, encoder.settings)}", "rate")
    encoder.add_tag("rx_rate", rate)
    return frames


def _derive_anew(encoder: Encoder, given: dict[str, Any], name: str) -> list[Frame]:
    old = vars(encoder.settings)
    if name == "bandwidth":  # one that is asked for is never narrowed
        EncoderSettings(**given | {"samp_rate": old["samp_rate"]})
    new = vars(_at_rate(given, old["samp_rate"]))
    return encoder.change(**{key: value for key, value in new.items() if value != old[key] or key == name})
