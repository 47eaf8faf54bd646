"""What commands print about settings and results."""

import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from temquant._core.circuit import with_circuit
from temquant._core.encoder_fields import BY_GROUP, EncoderSetting
from temquant._core.measures import Errors, channel_label, lost_channel
from temquant._core.settings import EncoderSettings
from temquant._core.totals import Totals
from temquant._core.validation import with_unit
from temquant._quantize import COUNTS, QuantizerSettings

SCALED = ", with each channel over its own peak"
_UNSHOWN = ("samp_rate", "no_filter")
"""The recording has the first, and the line "out of band" tells of the second."""


def printable(text: object) -> str:
    """Text that a terminal shows as it is: a file's name may hold control characters."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def show(label: str, text: object) -> None:
    print(f"{label:13}{printable(text)}")


def compact(rate: float | None) -> str:
    """For a table: 1234567 gives "1.23M"."""
    return "-" if rate is None else with_unit(float(f"{rate:.3g}"), "").replace(" ", "")


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"temquant: {printable(note)}", file=sys.stderr)


def _encoder_lines(settings: EncoderSettings) -> Iterator[tuple[EncoderSetting, str, str]]:
    """Each setting that says something, with its label and its text."""
    for setting in BY_GROUP:
        name, value = setting.name, getattr(settings, setting.name)
        matters = name == "peak" or (name == "seed" and (settings.jitter or settings.threshold_noise))
        if name in _UNSHOWN or (value == setting.default and not matters):
            continue
        if name == "auto_gain":
            yield setting, "gain", "follows the signal"
        elif name == "threshold_noise":
            yield setting, "noise", f"{100 * value:.4g}% of the threshold, rms"
        else:
            yield setting, name.replace("_", " "), _value_text(setting, value)


def _value_text(setting: EncoderSetting, value: Any) -> str:
    if setting.kind is not float:
        return str(value)
    if setting.unit not in ("Hz", "s"):
        return f"{value:.10g}"
    # What was derived is shown in full, to be typed in again.
    return f"{value:.10g} {setting.unit}" if setting.derived else with_unit(value, setting.unit)


def show_machines(machines: Sequence[EncoderSettings], given: Collection[str]) -> None:
    """One for all channels, or one for each."""
    if len(machines) == 1:
        show_encoder(machines[0], given)
        return
    show("channels", f"{len(machines)}, each with settings of its own")
    texts = [{label: (getattr(m, s.name), text) for s, label, text in _encoder_lines(m)} for m in machines]
    for label in dict.fromkeys(label for own in texts for label in own):
        values = [own.get(label, (0, "0")) for own in texts]
        show(label, " to ".join(dict.fromkeys([min(values)[1], max(values)[1]])))


def show_encoder(settings: EncoderSettings, given: Collection[str] | None = None) -> None:
    """`given` names the settings that the user gave; the others are marked as derived."""
    if isinstance(given, Mapping):
        given = with_circuit(dict(given))
    for setting, label, text in _encoder_lines(settings):
        derived = setting.derived and given is not None and setting.name not in given
        show(label, f"{text} (derived)" if derived else text)


def show_quantizer(settings: Any) -> None:
    """For `QuantizerSettings`, or a frame's coding."""
    if settings is None or settings.quantizer == "none":
        show("quantizer", "none (float32 intervals)")
        return
    if settings.quantizer == COUNTS:
        show("quantizer", "counts (the clock's own, Rice coded)")
        return
    step = settings.step if isinstance(settings, QuantizerSettings) else None
    parts = [f"step {step:g}" if step else f"{settings.bits} bits"]
    name = settings.name if isinstance(settings, QuantizerSettings) else settings.quantizer
    if not step:
        own = {"levels": "your own levels", "compander": "your own compander"}
        parts.append(f"{name} (gamma {settings.gamma:g})" if name == "power-law" else own.get(name, name))
    parts.append(f"{settings.timing} timing")
    if settings.entropy:
        parts.append("entropy coded")
    show("quantizer", ", ".join(parts))


def show_rates(totals: Totals) -> None:
    show("event rate", f"{with_unit(totals.event_rate, 'events/s')} ({totals.events} events)")
    if totals.bytes:
        show(
            "bit rate",
            f"{with_unit(totals.bit_rate, 'bit/s')} ({totals.bytes} bytes: {totals.bits_per_event:.3g} bits per "
            f"event, {totals.bits_per_nyquist_sample:.3g} per Nyquist sample)",
        )


def show_errors(errors: Errors, names: Sequence[str], remark: str = "", samp_rate: float | None = None) -> None:
    """The NMSE about the mean and the worst channel; with a rate, also the worst stretch that holds signal."""
    show("NMSE", f"{errors.nmse_db:.2f} dB about the mean{remark}")
    if len(names) > 1:
        show("", f"worst channel {errors.worst_channel_db:.1f} dB ({channel_label(errors.worst_channel, names)})")
    if samp_rate:
        begin = with_unit(errors.worst_stretch / samp_rate, "s")
        show("", f"worst stretch that holds signal {errors.worst_stretch_db:.1f} dB (from {begin})")
    warn(lost_channel(errors, names))


def show_losses(totals: Totals, filtered_db: float | None = None, over_range: int = 0) -> None:
    """`over_range` counts the samples that the recording itself marks as clipped."""
    counts = {"beyond the peak": totals.overloads, "over the instrument's range": over_range}
    show("clipped", "; ".join(f"{count} samples {where}" for where, count in counts.items() if count) or "nothing")
    if totals.invalid:
        taken = "the offset" if totals.settings is not None and totals.settings.offset else "zero"
        show("not finite", f"{totals.invalid} samples were NaN or Inf (or over 1e30), and were taken as {taken}")
    if filtered_db is not None and totals.settings is not None:
        share = "less than -80" if filtered_db < -80 else f"{filtered_db:.1f}"
        fate = "not filtered, so it may alias" if totals.settings.no_filter else "filtered away"
        show("out of band", f"{share} dB of the energy, {fate}")
