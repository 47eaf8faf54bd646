"""What commands print about settings and results."""

import sys
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from temquant._core.circuit import with_circuit
from temquant._core.measures import Errors
from temquant._core.settings import EncoderSettings
from temquant._core.totals import Totals
from temquant._core.validation import with_unit
from temquant._quantize import QuantizerSettings

_CIRCUIT = {"leak": "s", "reset_time": "s", "jitter": "s", "clock": "Hz", "max_delay": "s"}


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


def _derived(name: str, given: Collection[str] | None) -> bool:
    return given is not None and name not in given


def show_encoder(settings: EncoderSettings, given: Collection[str] | None = None) -> None:
    """`given` names the settings that the user gave; the others are marked as derived."""
    if isinstance(given, Mapping):
        given = with_circuit(dict(given))
    if settings.machine != "if":
        show("machine", settings.machine)
    for name in ("bandwidth", "peak", "bias", "threshold"):
        text = f"{getattr(settings, name):.10g}" + " Hz" * (name == "bandwidth")
        show(name, text + " (derived)" * _derived(name, given))
    if settings.offset:
        show("offset", f"{settings.offset:.10g}" + " (derived)" * _derived("offset", given))
    if settings.kappa != 1:
        show("kappa", f"{settings.kappa:.10g}")
    if settings.auto_gain:
        show("gain", "follows the signal")
    for name, unit in _CIRCUIT.items():
        if value := getattr(settings, name):
            show(name.replace("_", " "), with_unit(value, unit))
    if settings.threshold_noise:
        show("noise", f"{100 * settings.threshold_noise:.4g}% of the threshold, rms")
    if settings.jitter or settings.threshold_noise:
        show("seed", settings.seed)


def show_quantizer(settings: Any) -> None:
    """For `QuantizerSettings`, or a frame's coding."""
    if settings is None or settings.quantizer == "none":
        show("quantizer", "none (float32 intervals)")
        return
    step = settings.step if isinstance(settings, QuantizerSettings) else None
    parts = [f"step {step:g}" if step else f"{settings.bits} bits"]
    name = settings.name if isinstance(settings, QuantizerSettings) else settings.quantizer
    if not step:
        own = {"levels": "your own levels", "compander": "your own compander"}
        parts.append(own.get(name, name) + f" (gamma {settings.gamma:g})" * (name == "power-law"))
    show("quantizer", ", ".join([*parts, f"{settings.timing} timing", *["entropy coded"] * settings.entropy]))


def show_rates(totals: Totals) -> None:
    show("event rate", f"{with_unit(totals.event_rate, 'events/s')} ({totals.events} events)")
    if totals.bytes:
        show(
            "bit rate",
            f"{with_unit(totals.bit_rate, 'bit/s')} ({totals.bytes} bytes: {totals.bits_per_event:.3g} bits per "
            f"event, {totals.bits_per_nyquist_sample:.3g} per Nyquist sample)",
        )


def show_errors(errors: Errors, samp_rate: float, channels: int, remark: str = "") -> None:
    """The NMSE about the mean, and beside it the worst channel and the worst stretch that holds signal."""
    show("NMSE", f"{errors.nmse_db:.2f} dB about the mean{remark}")
    if channels > 1:
        show("", f"worst channel {errors.worst_channel_db:.1f} dB (channel {errors.worst_channel})")
    begin = with_unit(errors.worst_stretch / samp_rate, "s")
    show("", f"worst stretch that holds signal {errors.worst_stretch_db:.1f} dB (from {begin})")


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
