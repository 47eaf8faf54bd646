"""Frames as bytes."""

from temquant._bitstream.count_stream import HEAD_BITS, RESTART, SYNC_WORD, block_lengths, read_blocks, write_blocks
from temquant._bitstream.deframing import Damage, Deframer, Skimmer
from temquant._bitstream.description import Description, pack_description, unpack_description
from temquant._bitstream.framing import SYNC, Framer, pack_frame, packed_size
from temquant._bitstream.header import VERSION, pack_header
from temquant._bitstream.packets import PACKET_SIZES, Packetizer, can_be_cut

__all__ = [
    "HEAD_BITS",
    "PACKET_SIZES",
    "RESTART",
    "SYNC",
    "SYNC_WORD",
    "VERSION",
    "Damage",
    "Deframer",
    "Description",
    "Framer",
    "Packetizer",
    "Skimmer",
    "block_lengths",
    "can_be_cut",
    "pack_description",
    "pack_frame",
    "pack_header",
    "packed_size",
    "read_blocks",
    "unpack_description",
    "write_blocks",
]
