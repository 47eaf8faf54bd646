"""The values of tags and messages, to and from pmt."""

import base64
import struct
from typing import Any, NamedTuple

import numpy as np
import pmt

from temquant._core.frame import TICKS

UNLOCK_TAG = "tem_unlock"
FREQUENCIES_TAG = "tem_freq"
_VECTOR = pmt.serialize_str(pmt.init_u8vector(1, [0]))[:-1]
"""A serialized vector of bytes begins with its type (2 bytes), its length (4) and padding."""


class InputTag(NamedTuple):
    """A stream tag, with its `place` among the samples of a call and the input `port` that it came by."""

    place: int
    port: int
    key: str
    tag: Any


def to_bytes(vector: Any) -> bytes:
    if not pmt.is_u8vector(vector):
        raise TypeError("it is no vector of bytes")
    return bytes(pmt.serialize_str(vector)[len(_VECTOR) :])


def _serialized(data: bytes) -> bytes:
    return b"".join([_VECTOR[:2], len(data).to_bytes(4, "big"), _VECTOR[6:], data])


def from_bytes(data: bytes) -> Any:
    return pmt.deserialize_str(_serialized(data))


def _entry(key: str, value: Any, size: int) -> bytes:
    """A serialized dict of one entry, up to the last `size` bytes of its value."""
    return bytes(pmt.serialize_str(pmt.dict_add(pmt.make_dict(), pmt.intern(key), value))[: -size - len(_END)])


_END = pmt.serialize_str(pmt.make_dict())
_SAMPLE, _FRACTION = _entry("sample", pmt.from_uint64(0), 8), _entry("fraction", pmt.from_double(0), 8)
_CHANNEL, _ITEMS = _entry("channel", pmt.from_long(0), 4), _entry("items", pmt.from_long(0), 4)
_HEADER = _entry("header", from_bytes(b""), len(_VECTOR))
_NUMBERS = struct.Struct(f">{len(_SAMPLE)}sQ{len(_FRACTION)}sd{len(_CHANNEL)}si{len(_ITEMS)}si")


def frame_tag(header: bytes, anchor: int, channel: int, items: int) -> Any:
    """The value of a `tem_frame` tag. Parsing it whole is three times as quick as adding entry after entry."""
    sample, ticks = divmod(anchor, TICKS)
    numbers = _NUMBERS.pack(_SAMPLE, sample, _FRACTION, ticks / TICKS, _CHANNEL, channel, _ITEMS, items)
    return pmt.deserialize_str(numbers + _HEADER + _serialized(header) + _END)


def to_dict(values: dict[str, Any]) -> Any:
    result = pmt.make_dict()
    for key, value in values.items():
        result = pmt.dict_add(result, pmt.intern(key), pmt.to_pmt(value))
    return result


def number(value: Any) -> float | int | None:
    if pmt.is_uint64(value):
        return int(pmt.to_uint64(value))
    return pmt.to_python(value) if pmt.is_integer(value) or pmt.is_real(value) else None


def source_value(key: str, value: Any) -> Any:
    """The meaning of a well-formed `rx_time`, `rx_rate` or `rx_freq` tag; else None."""
    if key in ("rx_rate", "rx_freq"):
        hertz = number(value)
        sane = hertz is not None and np.isfinite(hertz) and (key == "rx_freq" or hertz > 0)
        return float(hertz or 0) if sane else None
    if key == "rx_time" and (pmt.is_tuple(value) or pmt.is_pair(value)):
        parts = (pmt.car(value), pmt.cdr(value)) if pmt.is_pair(value) else _members(value)
        numbers = [number(part) for part in parts]
        if len(numbers) == 2 and all(n is not None and 0 <= n < 2**58 for n in numbers):
            (seconds, part), (carried, fraction) = (divmod(n or 0, 1) for n in numbers)
            return [int(seconds + carried + (part + fraction) // 1), float((part + fraction) % 1)]
    return None


def _members(value: Any) -> list[Any]:
    return [pmt.tuple_ref(value, index) for index in range(pmt.length(value))]


def store_tag(tag: Any) -> dict[str, Any]:
    """Any other tag's value and source, as text that a frame can hold."""
    parts = {"pmt": tag.value} | ({} if pmt.eq(tag.srcid, pmt.PMT_F) else {"srcid": tag.srcid})
    return {name: base64.b64encode(pmt.serialize_str(part)).decode() for name, part in parts.items()}


def restore_tag(key: str, value: Any) -> tuple[Any, Any]:
    """The value and source of a tag that a frame held."""
    match key, value:
        case _, {"pmt": str()}:
            stored = (name for name in ("pmt", "srcid") if name in value)
            parts = {name: pmt.deserialize_str(base64.b64decode(value[name])) for name in stored}
            if "length" in value and value["length"] != number(parts["pmt"]):  # it is at another rate now
                parts["pmt"] = (pmt.from_uint64 if pmt.is_uint64(parts["pmt"]) else pmt.from_long)(value["length"])
            return parts["pmt"], parts.get("srcid", pmt.PMT_F)
        case "rx_time", [int(seconds), float(fraction)] if seconds >= 0:
            return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction)), pmt.PMT_F
    return pmt.to_pmt(value), pmt.PMT_F
