"""Integrate-and-fire time encoding on numpy arrays. The GNU Radio blocks are in `gnuradio.temquant`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from temquant._version import __version__
from temquant.errors import FormatError, SettingsError, TemquantError, TemquantWarning

if TYPE_CHECKING:
    from temquant._api import encode, firing_times, nmse_db, quantize, reconstruct, settings_for
    from temquant._bitstream import Damage, Deframer, pack_frame
    from temquant._core.frame import Frame
    from temquant._core.settings import EncoderSettings
    from temquant._decode import Reconstructor, reconstruct_joint, repair_times
    from temquant._encode import Encoder, frames_from_times
    from temquant._quantize import Density, Quantizer, QuantizerSettings

__all__ = [
    "Damage",
    "Deframer",
    "Density",
    "Encoder",
    "EncoderSettings",
    "FormatError",
    "Frame",
    "Quantizer",
    "QuantizerSettings",
    "Reconstructor",
    "SettingsError",
    "TemquantError",
    "TemquantWarning",
    "__version__",
    "encode",
    "firing_times",
    "frames_from_times",
    "nmse_db",
    "pack_frame",
    "quantize",
    "reconstruct",
    "reconstruct_joint",
    "repair_times",
    "settings_for",
]

_HOMES = ("_core.settings", "_core.frame", "_quantize", "_encode", "_bitstream", "_decode", "_api")


def __getattr__(name: str) -> Any:
    """Load the codec on first use, so that `temquant doctor` starts even where numba cannot."""
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"temquant.{home}"), name):
                return getattr(module, name)
    is_block = name in ("encoder", "quantizer", "reconstructor")
    hint = "; the blocks are in 'from gnuradio import temquant'" if is_block else ""
    raise AttributeError(f"module 'temquant' has no attribute {name!r}{hint}")


def __dir__() -> list[str]:
    return __all__
