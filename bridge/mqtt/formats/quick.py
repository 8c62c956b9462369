"""The bytes of a metric with a good number or bool, put together directly: protobuf is slower.

A test holds them equal to protobuf's. A field begins with its number times eight, plus 0 for a varint, 1 for eight
bytes, 2 for a length and 5 for four bytes.
"""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable
from typing import Any

from bridge.mqtt.feed.points import Kind
from bridge.mqtt.formats.datatypes import DATATYPES

_METRIC, _TIMESTAMP, _HISTORICAL = b"\x12", b"\x18", b"\x28\x01"
_KEYS = {"int_value": b"\x50", "long_value": b"\x58", "float_value": b"\x65", "double_value": b"\x69"}
_BOOLEANS = b"\x70\x00", b"\x70\x01"
_MOST_STAMPS = 10_000
_LARGEST = 1024  # a name has up to 800 bytes


def _varint(number: int) -> bytes:
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    digits.append(number)
    return bytes(digits)


@functools.cache
def _openings(stamp_size: int) -> list[bytes]:
    return [_METRIC + _varint(stamp_size + size) for size in range(_LARGEST)]


class Stamps(dict[int, tuple[bytes, list[bytes]]]):
    """For a time: its field with the historical mark, and what opens a metric whose other fields take so many bytes."""

    def __init__(self, is_historical: bool) -> None:
        self._mark = _HISTORICAL if is_historical else b""

    def __missing__(self, time: int) -> tuple[bytes, list[bytes]]:
        if len(self) >= _MOST_STAMPS:
            self.clear()
        stamp = _TIMESTAMP + _varint(time) + self._mark
        return self.setdefault(time, (stamp, _openings(len(stamp))))


# A varint of 16 bits in two parts: a table of all whole ones would take megabytes.
_ONLY_DIGIT = [_KEYS["int_value"] + bytes([low]) for low in range(0x80)]
_FIRST_DIGIT = [_KEYS["int_value"] + bytes([low | 0x80]) for low in range(0x80)]
_LATER_DIGITS = [_varint(high & (0xFFFF_FFFF >> 7)) for high in (*range(512), *range(-256, 0))]


def _small_number(value: int) -> bytes:
    high = value >> 7  # a negative one counts from the table's end
    return _FIRST_DIGIT[value & 0x7F] + _LATER_DIGITS[high] if high else _ONLY_DIGIT[value]


@functools.cache
def value_field_of(kind: Kind) -> Callable[[Any], bytes] | None:
    _, _, field, to_unsigned = DATATYPES[kind]
    if field == "boolean_value":
        return _BOOLEANS.__getitem__
    if not (key := _KEYS.get(field)):
        return None
    if kind.type.limits is None:
        return functools.partial(struct.Struct(f"<c{kind.type.code}").pack, key)
    if kind.type.limits[1] <= 0xFFFF:
        return _small_number
    return lambda value: key + _varint(to_unsigned(value) if to_unsigned else value)
