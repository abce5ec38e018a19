"""A point to run, and what a solver may answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from askrel.errors import InputError, shown

MAX_OUTPUTS = 10_000
MAX_REASON = 4000


@dataclass(frozen=True)
class Trial:
    """A point to run: `x` holds every input in physical units."""

    id: int
    x: dict[str, float]


@dataclass(frozen=True)
class Failed:
    """In place of a value: the solver gave no result, or only the `outputs` that are not NaN."""

    reason: str
    outputs: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        text = str(self.reason).encode(errors="replace").decode().replace("\0", "")
        object.__setattr__(self, "reason", text[:MAX_REASON].strip() or "no reason given")


def plain_value(value: Any) -> float | dict[str, float] | Failed:
    """A solver's answer with Python floats in it, whatever kind of number it came as."""
    if isinstance(value, Failed):  # only askrel's own solvers make one with outputs
        return value
    if not isinstance(value, Mapping):
        return number("a result", value)
    if len(value) > MAX_OUTPUTS:
        raise InputError(f"a result holds at most {MAX_OUTPUTS} outputs, not {len(value)}")
    for name in value:
        if not isinstance(name, str) or not name.isprintable() or not 0 < len(name) <= 200:
            raise InputError(f"an output's name is text of 1 to 200 characters, not {shown(name)}")
    return {
        str(name): [*map(float, item)] if isinstance(item, list) else number(f"output {name}", item)
        for name, item in value.items()
    }


def number(what: str, value: Any) -> float:
    try:
        plain = value.item() if hasattr(value, "item") else value  # numpy, torch
        if not isinstance(plain, str | bytes):
            return float(plain)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        pass
    raise InputError(f"{what} must be one real number, not {shown(value)}")


def whole(what: str, value: Any) -> int:
    """An id or a count. Some languages can only send them as floats."""
    plain = number(what, value)
    if isinstance(value, bool) or not plain.is_integer() or abs(plain) > 2**53:
        raise InputError(f"{what} must be a whole number, not {shown(value)}")
    return int(plain)


def flat(values: Mapping[str, Any]) -> dict[str, Any]:
    """With each entry of a list under a name of its own, such as fy[0]."""
    entries: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, list):
            entries |= {f"{name}[{index}]": item for index, item in enumerate(value)}
        else:
            entries[name] = value
    return entries
