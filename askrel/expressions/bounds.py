"""The least and the greatest value of an expression, by interval arithmetic (Moore 1966).

They are exact where each name occurs once, and otherwise too wide. The operands come from a
surrogate, which may stray a little outside a function's domain, so they are held inside it.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from askrel.arrays import HUGE, TINY
from askrel.expressions import arithmetic

Bounds = tuple[Any, Any]

# As in `arithmetic`, with an answer everywhere.
TOLERANT: dict[str, Callable[..., Any]] = arithmetic.OPERATIONS | {
    "sqrt": lambda a: np.sqrt(np.maximum(a, 0)),
    "log": lambda a: np.log(np.maximum(a, TINY)),
    "log10": lambda a: np.log10(np.maximum(a, TINY)),
    "^": lambda a, b: np.power(a if np.all(b == np.round(b)) else np.maximum(a, 0), b),
}
_RISING = ("+", "min", "max", "and", "or", "sqrt", "exp", "log", "log10", "tanh")


def applied(kind: str, *operands: Bounds) -> Bounds:
    """An operator or a function."""
    function, (low, high) = TOLERANT[kind], operands[0]
    if all(own[0] is own[1] for own in operands):
        value = function(*(own[0] for own in operands))
        return value, value
    if kind in _RISING:
        return function(*(own[0] for own in operands)), function(*(own[1] for own in operands))
    if kind == "negative":
        return -high, -low
    if kind == "abs":
        return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
    if kind in ("sin", "cos", "tan"):
        return _periodic(kind, low, high)
    return _of_two(kind, *operands)


def _of_two(kind: str, a: Bounds, b: Bounds) -> Bounds:
    """Each is monotone in each operand, except about zero."""
    function = TOLERANT[kind]
    if kind == "-":
        return a[0] - b[1], a[1] - b[0]
    lefts, rights = (own[:1] if own[0] is own[1] else own for own in (a, b))
    if kind == "^":
        lefts = (*lefts, np.clip(0, *a))
    corners = [function(left, right) for left in lefts for right in rights]
    low, high = reduce(np.minimum, corners), reduce(np.maximum, corners)
    if kind == "/" and np.any(has_pole := b[0] * b[1] <= 0):
        return np.where(has_pole, -HUGE, low), np.where(has_pole, HUGE, high)
    return low, high


def _periodic(kind: str, low: Any, high: Any) -> Bounds:
    def holds(angle: float, period: float) -> Any:
        return np.floor((high - angle) / period) > np.floor((low - angle) / period)

    ends = TOLERANT[kind](low), TOLERANT[kind](high)
    if kind == "tan":
        has_pole = holds(np.pi / 2, np.pi)
        return np.where(has_pole, -HUGE, ends[0]), np.where(has_pole, HUGE, ends[1])
    crest = np.pi / 2 if kind == "sin" else 0.0
    return (
        np.where(holds(crest + np.pi, 2 * np.pi), -1, np.minimum(*ends)),
        np.where(holds(crest, 2 * np.pi), 1, np.maximum(*ends)),
    )
