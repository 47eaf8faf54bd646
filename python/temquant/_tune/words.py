"""Settings as the options that `encode` takes."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from temquant._core.settings import EncoderSettings
from temquant._encode import FILE_FRAME_LENGTH
from temquant._quantize import QuantizerSettings


def option_words(values: Mapping[str, Any]) -> list[str]:
    """Keywords as words of a command line. None and False are left out."""
    words = []
    for name, value in values.items():
        flag = "--" + name.replace("_", "-")
        text = repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
        if value is True:
            words.append(flag)
        elif value is not None and value is not False:
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]  # or it would pass for a flag
    return words


def chosen_keywords(
    encoder: EncoderSettings, quantizer: QuantizerSettings, frame_length: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords of an encoder and a quantizer, less those that are at their defaults or have no effect."""
    first = {name: value for name, value in encoder.given().items() if (name, value) != ("kappa", 1)}
    second = {f.name: value for f in fields(quantizer) if (value := getattr(quantizer, f.name)) != f.default}
    if quantizer.step is None and quantizer.has_levels:
        second = {"bits": quantizer.bits} | second
    if quantizer.levels is not None:
        del second["bits"]
    return first | {"frame_length": frame_length}, second


def encode_options(
    encoder: EncoderSettings, quantizer: QuantizerSettings, frame_length: int, levels: str | None = None
) -> list[str]:
    """The words that make `encode` use these settings. `levels` names the file of the quantizer's own levels."""
    first, second = chosen_keywords(encoder, quantizer, frame_length)
    del first["samp_rate"]
    if frame_length == FILE_FRAME_LENGTH:
        del first["frame_length"]
    return option_words(first | second | {"levels": levels})
