"""Codebook files: a trained density, with the quantizer that was designed from it."""

import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from temquant._core.settings import EncoderSettings
from temquant._quantize import Density, QuantizerSettings, fixed_codebook, unpack_levels
from temquant.errors import FormatError, SettingsError
from temquant.files.atomic import PathLike, whole_file
from temquant.files.source import check_file, reading

_FORMAT = "temquant-codebook"
_VERSION = 1
_DESIGN = ("bits", "quantizer", "gamma", "timing")
_LARGEST = 1 << 24


def save_codebook(
    path: PathLike, quantizer: QuantizerSettings, encoder: EncoderSettings, inputs: Iterable[PathLike] = ()
) -> None:
    """Save a quantizer whose density is a `Density` or an amplitude law. Its levels are for `encoder`."""
    if quantizer.quantizer == "none" or quantizer.timing == "predictive":
        raise SettingsError("only feedback and open-loop timing have a codebook of intervals to save")
    if quantizer.density == "live":
        raise SettingsError("a live codebook changes with every frame; train a Density, and save with that")
    density = Density.from_law(quantizer.density) if isinstance(quantizer.density, str) else quantizer.density
    levels = unpack_levels(fixed_codebook(replace(quantizer, density=density), encoder), quantizer.bits)
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        **{name: getattr(quantizer, name) for name in _DESIGN},
        "encoder": {name: getattr(encoder, name) for name in ("peak", "bias", "threshold", "kappa")},
        "levels": (levels * encoder.mean_interval).tolist(),
        "event_weighted": density.event_weighted,
        "amplitudes": density.amplitudes.mass.tolist(),
    }
    with whole_file(path, inputs) as temporary:
        temporary.write_text(json.dumps(content) + "\n")


def load_codebook(path: PathLike) -> QuantizerSettings:
    """The quantizer that was saved. Its density also serves other bits, gammas and encoders."""
    path = Path(path)
    with reading(path, "a codebook"):
        check_file(path)
        try:
            with path.open("rb") as file:
                content = json.loads(file.read(_LARGEST))
            if content["format"] != _FORMAT:
                raise KeyError("format")
            if content["version"] != _VERSION:
                raise FormatError(f"it is a codebook of version {content['version']!r}; upgrade gr-temquant")
            mass = np.array(content["amplitudes"], float)
            edges = np.linspace(-1, 1, len(mass) + 1)
            density = Density.from_histogram(mass, edges, event_weighted=bool(content["event_weighted"]))
            return QuantizerSettings(**{name: content[name] for name in _DESIGN}, density=density)
        except FormatError:
            raise
        except SettingsError as error:
            raise FormatError(f"the codebook is damaged: {error}") from None
        except (ValueError, KeyError, TypeError, RecursionError):
            raise FormatError("it is not a codebook; make one with encode --save-codebook") from None
