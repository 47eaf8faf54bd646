"""`temquant encode --target-nmse`"""

import argparse
import shlex
from typing import Any

from temquant._core.progress import Progress
from temquant._core.settings import EncoderSettings
from temquant._quantize import QuantizerSettings
from temquant.cli import options, report
from temquant.cli.exit_codes import INCOMPLETE
from temquant.errors import SettingsError
from temquant.files.tem.encoding import RecordingEncoder, write_tem


def encode_to_target(args: argparse.Namespace, source: RecordingEncoder, advance: Progress) -> int:
    """Search, write `args.output`, and print what was chosen. Returns the exit status."""
    from temquant._tune import reach_target

    if args.train or args.codebook or args.save_codebook:
        raise SettingsError("--target-nmse chooses its own quantizer; leave out the codebook options")
    seen, given = source.scaled(options.encoder_options(args) | options.quantizer_options(args))
    recording, scaled = seen.recording, seen is not source
    given |= {} if args.frame_length is None else {"frame_length": args.frame_length}
    choice = reach_target(
        recording.blocks,
        recording.sample_rate,
        recording.samples,
        args.target_nmse,
        given=given,
        progress=advance,
    )
    inputs = [path for path in (args.input, args.levels, args.circuit) if path is not None]
    machines = source.unscaled(choice.encoder) if scaled else [choice.encoder]
    totals = write_tem(args.output, source.batches(machines, choice.frame_length), choice.quantizer, inputs)
    report.show_machines(machines, given)
    report.show_quantizer(choice.quantizer)
    report.show_rates(totals)
    report.show_losses(totals, source.out_of_band_db(*machines), source.recording.clipped)
    report.show("wrote", args.output)
    report.warn(source.doubts(*machines))
    remark = f"{report.SCALED if scaled else ''}, checked by decoding"
    report.show_errors(choice.errors, recording.names, remark, recording.sample_rate)
    _show_keywords(choice.encoder, choice.quantizer, choice.frame_length, args.levels, scaled)
    if not choice.reached:
        report.warn([f"{args.target_nmse:g} dB is out of reach: {choice.reason}; wrote the best that there is"])
    return 0 if choice.reached else INCOMPLETE


def _show_keywords(
    encoder: EncoderSettings, quantizer: QuantizerSettings, frame_length: int, levels: str | None, scaled: bool
) -> None:
    """The settings as the blocks take them, and as options."""
    from temquant._tune import chosen_keywords, encode_options

    def keywords(values: dict[str, Any]) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in values.items())

    first, second = chosen_keywords(encoder, quantizer, frame_length)
    report.show("in GRC", f"temquant.encoder({keywords(first)})")
    report.show("", f"temquant.quantizer({keywords(second)})")
    words = encode_options(encoder, quantizer, frame_length, levels)
    if scaled:
        report.show("", "(for channels that are scaled to a peak of 1)")
    report.show("as options", shlex.join(["--scale-channels", *words] if scaled else words))
