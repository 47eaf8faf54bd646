"""`temquant encode --target-nmse`"""

import argparse
from typing import Any

from temquant._core.settings import EncoderSettings
from temquant._quantize import QuantizerSettings
from temquant.cli import options, report
from temquant.cli.exit_codes import INCOMPLETE
from temquant.errors import SettingsError
from temquant.files.tem.encoding import RecordingEncoder, write_tem
from temquant.files.tem.reading import Progress


def encode_to_target(args: argparse.Namespace, source: RecordingEncoder, advance: Progress) -> int:
    """Search, write `args.output`, and print what was chosen. Returns the exit status."""
    from temquant._tune import reach_target

    if args.train or args.codebook or args.save_codebook:
        raise SettingsError("--target-nmse chooses its own quantizer; leave out the codebook options")
    recording = source.recording
    given = options.encoder_options(args) | options.quantizer_options(args)
    given |= {} if args.frame_length is None else {"frame_length": args.frame_length}
    choice = reach_target(
        recording.blocks,
        recording.sample_rate,
        recording.samples,
        args.target_nmse,
        given=given,
        progress=advance,
    )
    totals = write_tem(args.output, source.frames(choice.encoder, choice.frame_length), choice.quantizer, [args.input])
    report.show_encoder(choice.encoder, given)
    report.show_quantizer(choice.quantizer)
    report.show_rates(totals)
    report.show_losses(totals, source.out_of_band_db(choice.encoder))
    report.show("wrote", args.output)
    report.warn(source.doubts(choice.encoder))
    report.show("NMSE", f"{choice.nmse_db:.2f} dB, checked by decoding")
    _show_keywords(choice.encoder, choice.quantizer, choice.frame_length)
    if not choice.reached:
        report.warn([f"{args.target_nmse:g} dB is out of reach: {choice.reason}; wrote the best that there is"])
    return 0 if choice.reached else INCOMPLETE


def _show_keywords(encoder: EncoderSettings, quantizer: QuantizerSettings, frame_length: int) -> None:
    """The settings as the blocks take them, and as options."""

    def keywords(values: dict[str, Any]) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in values.items())

    first = encoder.given() | {"frame_length": frame_length}
    second = {name: value for name, value in vars(quantizer).items() if value is not False and value is not None}
    report.show("in GRC", f"temquant.encoder({keywords(first)})")
    report.show("", f"temquant.quantizer({keywords(second)})")
    flags = {name.replace("_", "-"): value for name, value in (first | second).items() if name != "samp_rate"}
    report.show(
        "as options",
        " ".join(f"--{name}" + f" {value}" * (value is not True) for name, value in flags.items()),
    )
