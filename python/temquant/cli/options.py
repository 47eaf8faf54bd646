"""The options that set up the stages, shared by the commands. Each is named as its Python keyword."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from temquant._core.encoder_fields import BY_GROUP, Of
from temquant._core.fields import Setting
from temquant._core.settings import ACCURACIES
from temquant._encode import FILE_FRAME_LENGTH
from temquant._quantize import QUANTIZER_SETTINGS
from temquant.errors import SettingsError
from temquant.files.edges import EDGES

Add = Callable[..., argparse.Action]
"""The `add_argument` of a group of options."""

_PREFIXES = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_ENCODER = [setting for setting in BY_GROUP if setting.name != "samp_rate"]
"""The rate is the recording's, or `--rate`."""
_QUANTIZER = [setting for setting in QUANTIZER_SETTINGS.values() if setting.is_plain]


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


def _given(args: argparse.Namespace, names: list[str]) -> dict[str, Any]:
    values = {name: getattr(args, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def _each(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    """A value, or with commas a list of them, in which "none" leaves one out."""

    def parse(text: str) -> Any:
        return [None if word == "none" else kind(word) for word in text.split(",")] if "," in text else kind(text)

    parse.__name__ = kind.__name__  # argparse names it in its message
    return parse


def _add_setting(add: Add, setting: Setting, *, listed: bool = False, derived: bool = False) -> None:
    """`listed` lets it take a value for each of several machines; `derived` says that its default is not used."""
    flag, text = f"--{setting.name.replace('_', '-')}", setting.summary.replace("%", "%%")
    if setting.default_text and not derived:
        text += f" (default: {setting.default_text})"
    if setting.kind is bool:
        add(flag, action="store_true", help=text)
    elif setting.kind is str and not listed:
        add(flag, choices=tuple(setting.choices()), help=text)
    elif setting.kind is str:
        add(flag, type=_each(str), metavar="{" + ",".join(setting.choices()) + "}", help=text)
    else:
        plain = setting.kind, "N" if setting.kind is int else setting.symbol
        parse, symbol = {"Hz": (hertz, "HZ"), "s": (seconds, "S")}.get(setting.unit, plain)
        add(flag, type=_each(parse) if listed else parse, metavar=symbol, help=text)


def add_encoder_options(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    """With `several`, the options that describe a machine take a value for each of several."""
    encoder = parser.add_argument_group("encoder", "In the input's own units. What is left out is derived and printed.")
    circuit = parser.add_argument_group(
        "circuit", "Times may have a unit: 5ms, 20us, 3ns. With --clock, a list of events holds ticks."
    )
    circuit.add_argument(
        "--circuit", metavar="FILE", help="the settings that calibrate or design wrote; other options override them"
    )
    for setting in _ENCODER:
        group, listed = (
            circuit if setting.group == "Circuit" else encoder,
            setting.of in (Of.INPUT, Of.EQUATION, Of.NOISE, Of.COUNTER),
        )
        _add_setting(group.add_argument, setting, listed=several and listed, derived=setting.derived)


def add_scaling_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scale-channels",
        action="store_true",
        help="give each channel its own peak and offset, and count the encoder's settings in those "
        "(default: where channels are unlike and no setting is in their unit)",
    )


def encoder_options(args: argparse.Namespace) -> dict[str, Any]:
    """The encoder options that the user gave, as keywords for `EncoderSettings`."""
    return _given(args, [*(setting.name for setting in _ENCODER), "circuit", "scale_channels"])


def add_quantizer_options(parser: argparse.ArgumentParser) -> Add:
    add = parser.add_argument_group("quantizer").add_argument
    for setting in _QUANTIZER:
        _add_setting(add, setting)
    add("--levels", metavar="FILE", help="your own levels: rising intervals in seconds, as text, .npy or a codebook")
    return add


def quantizer_options(args: argparse.Namespace) -> dict[str, Any]:
    """The quantizer options that the user gave, as keywords for `QuantizerSettings`."""
    given = _given(args, [setting.name for setting in _QUANTIZER])
    if getattr(args, "levels", None):
        from temquant.files.tem.codebook import load_levels

        if clashing := given.keys() & {"bits", "quantizer", "gamma", "density"}:
            raise SettingsError(f"--levels says where the levels lie, and how many; leave out --{min(clashing)}")
        given["levels"] = load_levels(args.levels)
    return given


def add_file_options(add: Add) -> None:
    """The options of the commands that write `.tem` files."""
    add("--frame-length", type=int, metavar="N", help=f"events per frame (default {FILE_FRAME_LENGTH})")
    add(
        "--target-nmse", type=decibels, metavar="DB", help="choose what is left out for the smallest file at this error"
    )


def add_edge_options(add: Add) -> None:
    add("--edges", choices=EDGES, help="the input is a waveform or a logic trace, and these edges are the events")
    add("--level", type=float, metavar="V", help="where an edge is timed (default: midway between the two states)")


def add_event_options(parser: argparse.ArgumentParser) -> Add:
    group = parser.add_argument_group(
        "reading events",
        "For firing times from hardware or another toolbox. Needs --bias, --threshold and --bandwidth, or --circuit.",
    )
    add = group.add_argument
    add("--events", choices=("times", "intervals"), help="what the list holds")
    add_edge_options(add)
    add("--waveform-rate", type=hertz, metavar="HZ", help="with --edges: the input's sample rate, if it does not say")
    add("--wrap", type=int, metavar="TICKS", help="the counter overflows to 0 here: 65536 for 16 bits")
    add("--samples", type=int, metavar="N", help="length of the signal (default: up to the last event)")
    add(
        "--polarity",
        type=_each(int),
        metavar="0|1",
        help="for an ASDM: 1 if the integrator falls between the first two events, 0 if it rises "
        "(default: 1; with --edges both, 0 if the first edge rises)",
    )
    add("--no-repair", action="store_true", help="leave missed and spurious events as they are")
    return add


def add_accuracy_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--accuracy",
        choices=ACCURACIES,
        default="balanced",
        help="the reconstructor's accuracy, against its speed",
    )
