"""Decoding msgpack that came from outside."""

from typing import Any

import msgpack

from askrel.errors import InputError

MAX_DEPTH = 16


def unpack(data: bytes, most_bytes: int, most_items: int = 1 << 62) -> Any:
    """Maps with text keys, arrays, text, bytes, numbers, booleans and nil; or an `InputError`."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InputError(f"expected bytes, not a {type(data).__name__}")
    if len(data) > most_bytes:
        raise InputError(f"{len(data)} bytes are more than the limit of {most_bytes}")
    containers = 0

    def counted(container: Any) -> Any:
        # One byte makes an empty map of some 70, so stop while they are being made.
        nonlocal containers
        containers += 1 + len(container)
        if containers > most_items:
            raise InputError(f"it holds more than {most_items} items")
        return container

    try:
        value = msgpack.unpackb(
            data,
            list_hook=counted,
            object_hook=counted,
            max_array_len=min(len(data), most_items),
            max_map_len=min(len(data), most_items),
        )
    except InputError:
        raise
    except msgpack.StackError:
        raise InputError(f"it is nested more than {MAX_DEPTH} deep") from None
    except (ValueError, TypeError, OverflowError):
        raise InputError("it is not one whole msgpack value with text keys") from None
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
