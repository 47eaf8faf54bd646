"""Codebook files: a trained density, with the quantizer that was designed from it."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from temquant._core.encoder_fields import Of, check_each, names_of
from temquant._core.settings import MAX_INTERVAL, EncoderSettings
from temquant._machines.equations import Machine
from temquant._quantize import Density, QuantizerSettings, fixed_codebook, unpack_levels
from temquant.errors import FormatError, SettingsError
from temquant.files.atomic import PathLike, whole_file
from temquant.files.source import check_file, reading

_FORMAT = "temquant-codebook"
_VERSION = 1
_DESIGN = ("bits", "quantizer", "gamma", "timing")
_MACHINE = ("peak", *names_of(Of.EQUATION))
_EDITED = 3e-5
"""Of the levels' range: two of the steps in which a frame holds them. A level that differs more was edited."""
_LARGEST = 1 << 24


def _levels(quantizer: QuantizerSettings, encoder: EncoderSettings) -> list[float]:
    """In seconds."""
    if quantizer.levels is not None:
        return list(quantizer.levels)
    return (unpack_levels(fixed_codebook(quantizer, encoder), quantizer.bits) * encoder.mean_interval).tolist()


def save_codebook(
    path: PathLike, quantizer: QuantizerSettings, encoder: EncoderSettings, inputs: Iterable[PathLike] = ()
) -> None:
    """Save a fixed codebook as JSON.

    Parameters
    ----------
    path : path
        The file.
    quantizer : QuantizerSettings
        With a `Density`, an amplitude law, or the user's own levels or compander.
    encoder : EncoderSettings
        The machine that the saved levels are for.
    inputs : iterable of path
        Files that must not be overwritten.

    Raises
    ------
    SettingsError
        If the quantizer has no fixed codebook of intervals.
    """
    own = quantizer.levels is not None or quantizer.compander is not None
    if not quantizer.has_levels or quantizer.timing == "predictive":
        raise SettingsError("only feedback and open-loop timing have a codebook of intervals to save")
    if own and quantizer.density == "live":
        quantizer = replace(quantizer, density="uniform")
    if quantizer.density == "live":
        raise SettingsError("a live codebook changes with every frame; train a Density, and save with that")
    density = Density.from_law(quantizer.density) if isinstance(quantizer.density, str) else quantizer.density
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        **{name: getattr(quantizer, name) for name in _DESIGN},
        "encoder": {name: value for name, value in encoder.given().items() if name in _MACHINE},
        "levels": _levels(replace(quantizer, density=density), encoder),
        "event_weighted": density.event_weighted,
        "amplitudes": density.amplitudes.mass.tolist(),
    }
    with whole_file(path, inputs) as temporary:
        temporary.write_text(json.dumps(content) + "\n")


def load_codebook(path: PathLike) -> QuantizerSettings:
    """The quantizer that was saved.

    Parameters
    ----------
    path : path
        A file from `save_codebook` or `encode --save-codebook`.

    Returns
    -------
    QuantizerSettings
        With the file's density, which also serves other bits, gammas and machines. If the file's levels are not
        those that follow from it, because they were edited or the user's own, it has them as `levels`.

    Raises
    ------
    FormatError
        If the file is no codebook, or damaged.
    """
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
            settings = QuantizerSettings(**{name: content[name] for name in _DESIGN}, density=density)
            return replace(settings, levels=content["levels"]) if _is_edited(content, settings) else settings
        except FormatError:
            raise
        except SettingsError as error:
            raise FormatError(f"the codebook is damaged: {error}") from None
        except (ValueError, KeyError, TypeError, AttributeError, ArithmeticError, RecursionError):
            raise FormatError("it is not a codebook; make one with encode --save-codebook") from None


def _is_edited(content: dict[str, Any], settings: QuantizerSettings) -> bool:
    if "levels" not in content:
        return False
    given = {name: value for name, value in content["encoder"].items() if name in _MACHINE}
    # Levels do not depend on the band, so any will do in which the machine is legal.
    machine = Machine.of(check_each(given))
    longest = machine.interval(machine.drives(-1.0, given["peak"]))
    rate = 1 / max(2 * machine.interval(0.0), longest / MAX_INTERVAL * 1.000001)
    designed, levels = _levels(settings, EncoderSettings(rate, rate / 2, **given)), np.array(content["levels"], float)
    return levels.shape != (len(designed),) or not np.abs(levels - designed).max() <= _EDITED * np.ptp(designed)


def load_levels(path: PathLike) -> list[float]:
    """Levels in seconds from a `.npy` file, a codebook, a JSON list, or text with a number in each line or cell."""
    path = Path(path)
    with reading(path, "a list of levels"):
        check_file(path)
        try:
            if path.suffix.lower() == ".npy":
                return np.load(path).astype(float, casting="safe").ravel().tolist()
            with path.open("rb") as file:
                data = file.read(_LARGEST)
            text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip()
            if text.startswith(("{", "[")):
                content = json.loads(text)
                return [float(level) for level in (content["levels"] if isinstance(content, dict) else content)]
            lines = [line.split("#")[0] for line in text.splitlines()]
            lines = lines[1:] if lines and not re.search(r"\d", lines[0]) else lines  # a title
            return [float(cell) for cell in re.findall(r"[^\s,;]+", " ".join(lines))]
        except (ValueError, KeyError, TypeError, EOFError, RecursionError) as error:
            raise FormatError(f"it must hold intervals in seconds, with decimal points ({error})") from None
