"""GNU Radio blocks for integrate-and-fire time encoding: `from gnuradio import temquant`."""

import sys

import numpy

from temquant import _bindings

try:
    module = None if numpy.__version__.startswith("1.") else _bindings.bindings()
    if module and _bindings.numpy_requirement(module) == "numpy<2":
        raise ImportError(f"its bindings were built for numpy 1, and this is numpy {numpy.__version__}")
    import pmt  # noqa: F401

    from gnuradio import gr  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"the temquant blocks need GNU Radio 3.10, which {sys.executable} cannot import ({error}). "
        "Run 'temquant doctor' for the fix. The library, 'import temquant', works without GNU Radio."
    ) from None

from gnuradio.temquant._encoder import encoder
from gnuradio.temquant._event_source import event_source
from gnuradio.temquant._links import deframer, framer
from gnuradio.temquant._probe import quality_probe
from gnuradio.temquant._quantizer import quantizer
from gnuradio.temquant._reconstructor import reconstructor
from gnuradio.temquant._sinks import reconstruction_sink, tem_sink
from gnuradio.temquant._sources import recording_source, tem_source

__all__ = [
    "deframer",
    "encoder",
    "event_source",
    "framer",
    "quality_probe",
    "quantizer",
    "reconstruction_sink",
    "reconstructor",
    "recording_source",
    "tem_sink",
    "tem_source",
]
