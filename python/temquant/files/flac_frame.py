"""A FLAC frame without compression, for the samples that libFLAC still holds back."""

import numpy as np


def verbatim_frame(number: int, codes: np.ndarray) -> bytes:
    """Frame `number` of a stream with a fixed block size. `codes` are 24-bit integers of shape (n, channels)."""
    count, channels = codes.shape
    # Sync; the block size follows in 16 bits, and the rate is STREAMINFO's; independent channels of 24 bits.
    frame = bytes([0xFF, 0xF8, 0x70, (channels - 1) << 4 | 0x0C]) + _coded(number) + (count - 1).to_bytes(2, "big")
    frame += _crc(frame, _CRC8, 8)
    for column in codes.T:
        frame += b"\x02" + column.astype(">i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes()
    return frame + _crc(frame, _CRC16, 16)


def _coded(number: int) -> bytes:
    """As UTF-8 codes a character, but up to 31 bits."""
    if number < 0x80:
        return bytes([number])
    more = (number.bit_length() - 2) // 5
    rest = [0x80 | number >> 6 * n & 0x3F for n in reversed(range(more))]
    return bytes([0xFF80 >> more & 0xFF | number >> 6 * more, *rest])


def _table(polynomial: int, bits: int) -> list[int]:
    table = np.arange(256) << bits - 8
    for _ in range(8):
        table = table << 1 ^ (table >> bits - 1) * polynomial
    return list(table.tolist())


_CRC8, _CRC16 = _table(0x107, 8), _table(0x18005, 16)


def _crc(data: bytes, table: list[int], bits: int) -> bytes:
    crc, shift, mask = 0, bits - 8, (1 << bits) - 1
    for byte in data:
        crc = crc << 8 & mask ^ table[crc >> shift ^ byte]
    return crc.to_bytes(bits // 8, "big")
