"""What commands print about settings and results."""

import sys
from collections.abc import Collection, Iterable
from typing import Any

from temquant._core.settings import EncoderSettings
from temquant._core.totals import Totals
from temquant._core.validation import with_unit
from temquant._quantize import QuantizerSettings


def printable(text: object) -> str:
    """Text that a terminal shows as it is: a file's name may hold control characters."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def show(label: str, text: object) -> None:
    print(f"{label:13}{printable(text)}")


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"temquant: {printable(note)}", file=sys.stderr)


def show_encoder(settings: EncoderSettings, given: Collection[str] | None = None) -> None:
    """`given` names the settings that the user gave; the others are marked as derived."""
    for name in ("bandwidth", "peak", "bias", "threshold"):
        text = f"{getattr(settings, name):.10g}" + " Hz" * (name == "bandwidth")
        show(name, text + " (derived)" * (given is not None and name not in given))
    if settings.kappa != 1:
        show("kappa", f"{settings.kappa:.10g}")
    if settings.auto_gain:
        show("gain", "follows the signal")


def show_quantizer(settings: Any) -> None:
    """For `QuantizerSettings`, or a frame's coding."""
    if settings is None or settings.quantizer == "none":
        show("quantizer", "none (float32 intervals)")
        return
    step = settings.step if isinstance(settings, QuantizerSettings) else None
    parts = [f"step {step:g}" if step else f"{settings.bits} bits"]
    if not step:
        parts.append(settings.quantizer + f" (gamma {settings.gamma:g})" * (settings.quantizer == "power-law"))
    show("quantizer", ", ".join([*parts, f"{settings.timing} timing", *["entropy coded"] * settings.entropy]))


def show_rates(totals: Totals) -> None:
    show("event rate", f"{with_unit(totals.event_rate, 'events/s')} ({totals.events} events)")
    if totals.bytes:
        show(
            "bit rate",
            f"{with_unit(totals.bit_rate, 'bit/s')} ({totals.bytes} bytes: {totals.bits_per_event:.3g} bits per "
            f"event, {totals.bits_per_nyquist_sample:.3g} per Nyquist sample)",
        )


def show_losses(totals: Totals, filtered_db: float | None = None) -> None:
    show("clipped", f"{totals.overloads} samples beyond the peak" if totals.overloads else "nothing")
    if totals.invalid:
        show("not finite", f"{totals.invalid} samples were NaN or Inf (or over 1e30), and were taken as zero")
    if filtered_db is not None and totals.settings is not None:
        share = "less than -80" if filtered_db < -80 else f"{filtered_db:.1f}"
        fate = "not filtered, so it may alias" if totals.settings.no_filter else "filtered away"
        show("out of band", f"{share} dB of the energy, {fate}")
