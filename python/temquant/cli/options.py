"""The options that set up the stages, shared by the commands. Each is named as its Python keyword."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from temquant._core.settings import ACCURACIES, DEFAULTS
from temquant._encode import FILE_FRAME_LENGTH
from temquant._machines.equations import MACHINES
from temquant._quantize import AMPLITUDE_LAWS, TIMINGS, quantizer_names
from temquant.errors import SettingsError

_PREFIXES = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_ENCODER = ("bandwidth", "peak", "bias", "threshold", "kappa", "no_filter", "auto_gain", "circuit", *DEFAULTS)
_OF_A_MACHINE = ("bias", "threshold", "kappa", "machine", "leak", "reset_time", "jitter", "threshold_noise")
_QUANTIZER = ("bits", "quantizer", "gamma", "timing", "entropy", "step", "density")


def hertz(text: str) -> float:
    """A frequency as people type it: 500e3, 500k or 500kHz."""
    match = re.fullmatch(r"\s*([-+0-9.eE]+)\s*([kKMG]?)(?:[Hh][Zz]|S/s|[Ss]ps)?\s*", text)
    try:
        if match:
            return float(f"{float(match[1]) * 10 ** _PREFIXES[match[2]]:.15g}") if match[2] else float(match[1])
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a frequency; write it as 500e3, 500k or 0.5MHz")


def seconds(text: str) -> float:
    """A time as people type it: 0.005, 5e-3 or 5ms."""
    match = re.fullmatch(r"\s*(.*?)\s*(?:([mu\u00b5\u03bcnp]?)s)?\s*", text)
    try:
        assert match
        power = {"m": -3, "n": -9, "p": -12}.get(match[2], -6) if match[2] else 0
        return float(f"{float(match[1]) * 10.0**power:.15g}") if power else float(match[1])
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time; write it as 0.005, 5e-3 or 5ms") from None


def decibels(text: str) -> float:
    """-40, or -40dB."""
    return float(text.lower().removesuffix("db"))


def bit_list(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers, such as 2,4,8") from None


def _given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    values = {name: getattr(args, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def _each(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    """A value, or with commas a list of them, in which "none" leaves one out."""

    def parse(text: str) -> Any:
        return [None if word == "none" else kind(word) for word in text.split(",")] if "," in text else kind(text)

    parse.__name__ = kind.__name__  # argparse names it in its message
    return parse


def allow_lists(parser: argparse.ArgumentParser) -> None:
    """Let the options that describe a machine take a value for each of several."""
    for action in parser._actions:
        if action.dest in _OF_A_MACHINE:
            action.metavar = action.metavar or "{" + ",".join(action.choices or ()) + "}"
            action.type, action.choices = _each(action.type or str), None  # type: ignore[arg-type]


def add_encoder_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("encoder", "In the input's own units. What is left out is derived and printed.")
    add = group.add_argument
    add(
        "--bandwidth",
        type=hertz,
        metavar="HZ",
        help="highest frequency to keep; for IQ, half the channel's width",
    )
    add("--peak", type=float, metavar="C", help="largest magnitude; beyond it the input is clipped")
    add("--bias", type=float, metavar="B", help="added before the integrator; must exceed the peak")
    add(
        "--threshold",
        type=float,
        metavar="D",
        help="the integral, in units times seconds, that fires an event",
    )
    add("--kappa", type=float, metavar="K", help="the integrator's scale (default 1)")
    add("--no-filter", action="store_true", help="skip the anti-alias filter")
    add("--auto-gain", action="store_true", help="let peak, bias and threshold follow the signal's level")
    add("--offset", type=float, metavar="V", help="taken off before the machine, and put back by the decoder")
    add("--max-delay", type=seconds, metavar="S", help="the most signal that the whole chain may hold back")
    add = parser.add_argument_group("circuit", "Times are in seconds, or have a unit: 5ms, 20us, 3ns.").add_argument
    add("--circuit", metavar="FILE", help="the settings that calibrate or design wrote; other options override them")
    add("--machine", choices=tuple(MACHINES), help="integrate-and-fire (default), or asynchronous sigma-delta")
    add("--leak", type=seconds, metavar="S", help="the integrator's time constant (default: no leak)")
    add("--reset-time", type=seconds, metavar="S", help="how long the integrator is held at zero after an event")
    add("--jitter", type=seconds, metavar="S", help="rms error of each time stamp")
    add("--threshold-noise", type=float, metavar="SHARE", help="rms error of the threshold, as a share of it")
    add("--clock", type=hertz, metavar="HZ", help="rate of the counter that stamps events; a list of them holds ticks")
    add("--seed", type=int, metavar="N", help="seed of jitter and threshold noise (default 0)")


def encoder_options(args: argparse.Namespace) -> dict[str, Any]:
    """The encoder options that the user gave, as keywords for `EncoderSettings`."""
    return _given(args, _ENCODER)


def add_quantizer_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("quantizer")
    add = group.add_argument
    add("--bits", type=int, metavar="N", help="bits per event, 1 to 16 (default 4)")
    add("--quantizer", choices=quantizer_names(), help="how levels are placed (default power-law)")
    add("--gamma", type=float, metavar="G", help="the power law's exponent, 0 to 1 (default 0.1)")
    add("--timing", choices=TIMINGS, help="what is quantized (default feedback)")
    add("--entropy", action="store_true", help="store codewords at variable length")
    add(
        "--step",
        type=float,
        metavar="S",
        help="with predictive timing and entropy: the step, in mean intervals",
    )
    add(
        "--density",
        choices=("live", *AMPLITUDE_LAWS),
        help="design the codebook for an amplitude law (default live: train on each frame of the input)",
    )
    add("--levels", metavar="FILE", help="your own levels: rising intervals in seconds, as text, .npy or a codebook")
    return group


def quantizer_options(args: argparse.Namespace) -> dict[str, Any]:
    """The quantizer options that the user gave, as keywords for `QuantizerSettings`."""
    given = _given(args, _QUANTIZER)
    if getattr(args, "levels", None):
        from temquant.files.tem.codebook import load_levels

        if clashing := given.keys() & {"bits", "quantizer", "gamma", "density"}:
            raise SettingsError(f"--levels says where the levels lie, and how many; leave out --{min(clashing)}")
        given["levels"] = load_levels(args.levels)
    return given


def add_file_options(add: Callable[..., object]) -> None:
    """The options of the commands that write `.tem` files. `add` is a group's `add_argument`."""
    add("--frame-length", type=int, metavar="N", help=f"events per frame (default {FILE_FRAME_LENGTH})")
    add(
        "--target-nmse", type=decibels, metavar="DB", help="choose what is left out for the smallest file at this error"
    )


def add_event_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group(
        "reading events",
        "For firing times from hardware or another toolbox. Needs --bias, --threshold and --bandwidth, or --circuit.",
    )
    add = group.add_argument
    add("--events", choices=("times", "intervals"), help="what the list holds")
    add("--wrap", type=int, metavar="TICKS", help="the counter overflows to 0 here: 65536 for 16 bits")
    add("--samples", type=int, metavar="N", help="length of the signal (default: up to the last event)")
    add(
        "--polarity",
        type=_each(int),
        metavar="0|1",
        help="for an ASDM: 1 (default) if the integrator falls between the first two events, 0 if it rises",
    )
    add("--no-repair", action="store_true", help="leave missed and spurious events as they are")
    return group


def add_accuracy_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--accuracy",
        choices=ACCURACIES,
        default="balanced",
        help="the reconstructor's accuracy, against its speed",
    )
