"""The value of an expression.

Entries lie along the last axis of every value, and a plain number has one. Arithmetic goes entry
by entry, and a reduction leaves one.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from askrel.arrays import Array
from askrel.errors import InputError, shown
from askrel.expressions.tree import Node

OF_ONE = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh")
OF_MANY = ("min", "max")
FUNCTIONS = (*OF_ONE, *OF_MANY, "sum", "mean", "count")


def _compared(holds: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Array]:
    """1 or 0; and NaN if either side is, so that a count cannot hide it."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "<": _compared(np.less),
    "<=": _compared(np.less_equal),
    ">": _compared(np.greater),
    ">=": _compared(np.greater_equal),
    **dict.fromkeys(("min", "and"), lambda *values: reduce(np.minimum, values)),
    **dict.fromkeys(("max", "or"), lambda *values: reduce(np.maximum, values)),
    **{name: getattr(np, name) for name in OF_ONE},
}


def reduced(node: Node, values: Array) -> Array:
    """A reduction of its operand's `values`. Each grows with every entry."""
    if node.kind in ("sum", "count", "mean"):
        return (np.mean if node.kind == "mean" else np.sum)(values, -1, keepdims=True)
    if node.rank == 1:
        return (np.max if node.kind == "max" else np.min)(values, -1, keepdims=True)
    picked = np.sort(values, -1)[..., [-node.rank if node.kind == "max" else node.rank - 1]]
    return np.where(np.isnan(values).any(-1, keepdims=True), np.nan, picked)


def value(node: Node, values: Mapping[str, Any]) -> Any:
    """NaN or infinite, and no warning, where the arithmetic has no answer.

    `values` has the names, and may have any other part of the expression too, by its text.
    """
    with np.errstate(all="ignore"):
        return _value(node, values)


def _value(node: Node, values: Mapping[str, Any]) -> Any:
    if node.kind == "number":
        return node.value
    if node.kind == "name" or node.text in values:
        return values[node.text]
    operands = [_value(operand, values) for operand in node.operands]
    if node.kind == "entry":
        return np.atleast_1d(operands[0])[..., [int(node.value)]]
    if node.is_reduction:
        return reduced(node, np.atleast_1d(operands[0]))
    return OPERATIONS[node.kind](*operands)


def size(node: Node, sizes: Mapping[str, int]) -> int:
    """Its number of entries, given those of the names. It refuses arrays that do not fit."""
    if not node.operands:
        return sizes[node.text] if node.kind == "name" else 1
    each = [size(operand, sizes) for operand in node.operands]
    if node.kind == "entry" and not -each[0] <= node.value < each[0]:
        raise InputError(
            f"there is no {node.text}: {_has(node.operands[0], each[0])}, counted from 0"
        )
    if node.is_reduction and node.rank > each[0]:
        raise InputError(f"{node.rank} entries are counted, but {_has(node.operands[0], each[0])}")
    return 1 if node.kind == "entry" or node.is_reduction else _common(node, each)


def _common(node: Node, each: Sequence[int]) -> int:
    arrays = {
        count: operand for operand, count in zip(node.operands, each, strict=True) if count != 1
    }
    if len(arrays) > 1:
        have = " and ".join(_has(operand, count) for count, operand in arrays.items())
        raise InputError(f"{shown(node.text)} needs arrays of one length, but {have}")
    return next(iter(arrays), 1)


def _has(node: Node, count: int) -> str:
    return f"{shown(node.text)} has {count} {'entry' if count == 1 else 'entries'}"
