"""The number formats of a frame header."""

import math
import struct
from functools import lru_cache

from temquant.errors import FormatError

_LONGEST_NUMBER = 16
DOUBLE = struct.Struct("<d")


def unsigned(value: int) -> bytes:
    """LEB128: seven bits a byte, lowest first; the top bit says that more follow."""
    out, value = bytearray(), int(value)
    while value > 0x7F:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    out.append(value)
    return bytes(out)


def signed(value: int) -> bytes:
    return unsigned(2 * value if value >= 0 else -2 * value - 1)


@lru_cache(maxsize=256)
def decimal(value: float) -> bytes:
    """Digits and a power of ten: exact, and two or three bytes for the numbers that people type."""
    # From the text alone: `decimal.Decimal` would round to the caller's context.
    mantissa, _, exponent = repr(float(value)).partition("e")
    whole, _, fraction = mantissa.partition(".")
    if not math.isfinite(value):
        raise FormatError("a frame holds a number that is not finite")
    digits, power = int(whole + fraction), int(exponent or 0) - len(fraction)
    while digits and not digits % 10:
        digits, power = digits // 10, power + 1
    return signed(digits) + signed(power if digits else 0)


def sized(data: bytes) -> bytes:
    return unsigned(len(data)) + data


class Cursor:
    """Reads those formats back."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def take(self, count: int) -> bytes:
        if count > len(self._data) - self._position:
            raise FormatError("a frame ends in the middle of a field")
        self._position += count
        return self._data[self._position - count : self._position]

    def skip(self, expected: bytes) -> bool:
        """Pass over these very bytes, if they come next."""
        if found := self._data.startswith(expected, self._position):
            self._position += len(expected)
        return found

    @property
    def position(self) -> int:
        return self._position

    def rest(self) -> bytes:
        return self.take(len(self._data) - self._position)

    def unsigned(self, what: str = "a number", most: int = 1 << 62) -> int:
        data, position = self._data, self._position
        if position < len(data) and (value := data[position]) < 0x80 and value <= most:
            self._position += 1
            return value
        value = shift = 0
        for byte in data[position : position + _LONGEST_NUMBER]:
            if byte < 0x80:
                self._position, value = position + shift // 7 + 1, value | byte << shift
                if value > most:
                    raise FormatError(f"a frame claims {value} as {what}, over the limit of {most}")
                return value
            value, shift = value | byte - 0x80 << shift, shift + 7
        raise FormatError("a frame holds a number that does not end")

    def signed(self) -> int:
        value = self.unsigned()
        return -(value + 1) // 2 if value & 1 else value // 2

    def decimal(self) -> float:
        value = float(f"{self.signed()}e{self.signed()}")
        if not math.isfinite(value):
            raise FormatError("a frame holds a number that is not finite")
        return value

    def sized(self) -> bytes:
        return self.take(self.unsigned())
