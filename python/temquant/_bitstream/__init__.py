"""Frames as bytes."""

from temquant._bitstream.framing import SYNC, VERSION, Damage, Deframer, make_frame, pack_frame, packed_size
from temquant._bitstream.header import pack_header, unpack_header

__all__ = [
    "SYNC",
    "VERSION",
    "Damage",
    "Deframer",
    "make_frame",
    "pack_frame",
    "pack_header",
    "packed_size",
    "unpack_header",
]
