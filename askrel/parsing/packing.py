"""Decoding msgpack that came from outside."""

from typing import Any

import msgpack

from askrel.errors import InputError

MAX_DEPTH = 16


def unpack(data: bytes, most_bytes: int, most_items: int | None = None) -> Any:
    """Maps with text keys, arrays, text, bytes, numbers, booleans and nil; or an `InputError`."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InputError(f"expected bytes, not a {type(data).__name__}")
    if len(data) > most_bytes:
        raise InputError(f"{len(data)} bytes are more than the limit of {most_bytes}")
    limit, items = most_items or len(data) + 1_000_000, 0

    def counted(container: Any) -> Any:
        # One byte can make an empty map of some 70, so stop while they are being made.
        nonlocal items
        items += 4 + len(container)
        if items > limit:
            raise InputError(f"it holds more than {limit} items")
        return container

    try:
        # A dry run first: a header can promise items that never come, and each is allocated.
        scout = msgpack.Unpacker(max_buffer_size=len(data) + 1)
        scout.feed(data)
        scout.skip()
        value = msgpack.unpackb(
            data, list_hook=counted, object_hook=counted, max_array_len=limit, max_map_len=limit
        )
    except InputError:
        raise
    except msgpack.StackError:
        raise InputError(f"it is nested more than {MAX_DEPTH} deep") from None
    except (ValueError, TypeError, OverflowError, msgpack.OutOfData):
        raise InputError(
            "it is not one whole msgpack value, with text keys and within the limits"
        ) from None
    _check(value, 1)
    return value


def _check(value: Any, depth: int) -> None:
    if isinstance(value, dict):
        if not all(type(key) is str for key in value):
            raise InputError("a map has a key that is not text")
        value = value.values()
    elif not isinstance(value, list):
        if not isinstance(value, str | bytes | int | float | None):
            raise InputError("it holds a msgpack extension type")
        return
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} deep")
    for item in value:
        if type(item) is not float:
            _check(item, depth + 1)
