"""A header that repeats the one before is compared, not parsed. It must mean the same."""

import numpy as np
import pytest

import temquant
from support import SETTINGS, complex_sincs
from temquant import Encoder, FormatError, QuantizerSettings
from temquant._bitstream.header import HeaderReader, pack_header, unpack_header
from temquant._core.wire import Cursor


def outcome(read):
    try:
        frame, count, cursor = read()
    except FormatError as error:
        return str(error)
    return vars(frame) | {"values": count, "rest": cursor.rest()}


@pytest.mark.parametrize("quantizer", ["none", "power-law"])
def test_a_header_reads_the_same_after_another_as_alone_whatever_byte_is_changed(quantizer):
    encoder = Encoder(SETTINGS, iq=True, frame_length=200, length=16000)
    encoder.set_time(1_700_000_000, 0.125)
    frames = temquant.quantize(encoder.process(complex_sincs(2)), QuantizerSettings(quantizer=quantizer))
    (version, before), (_, header) = map(pack_header, frames[4:6])
    reader, compared = HeaderReader(), 0
    for place in range(len(header)):
        for mask in (0, 1, 2, 0x40, 0x80, int(np.random.default_rng(place).integers(256))):
            body = header[:place] + bytes([header[place] ^ mask]) + header[place + 1 :] + b"values"
            model, cursor = reader.read(before, version)[0], Cursor(body)
            after = outcome(lambda: reader.read(body, version))  # noqa: B023
            assert after == outcome(lambda: (*unpack_header(cursor, version), cursor))  # noqa: B023
            compared += isinstance(after, dict) and after["stream"] is model.stream
    assert compared > 1.5 * len(header)
