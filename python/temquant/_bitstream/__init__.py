"""Frames as bytes."""

from temquant._bitstream.deframing import Damage, Deframer, Skimmer
from temquant._bitstream.description import Description, pack_description, unpack_description
from temquant._bitstream.framing import SYNC, Framer, pack_frame, packed_size
from temquant._bitstream.header import VERSION, pack_header

__all__ = [
    "SYNC",
    "VERSION",
    "Damage",
    "Deframer",
    "Description",
    "Framer",
    "Skimmer",
    "pack_description",
    "pack_frame",
    "pack_header",
    "packed_size",
    "unpack_description",
]
