"""The value of an expression."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from askrel.expressions.tree import Node

_OF_ONE = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh")
OF_MANY = ("min", "max")
FUNCTIONS = (*_OF_ONE, *OF_MANY)
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    **{name: getattr(np, name) for name in _OF_ONE},
}


def value(node: Node, values: Mapping[str, Any]) -> Any:
    """NaN or infinite, and no warning, where the arithmetic has no answer."""
    with np.errstate(all="ignore"):
        return _value(node, values)


def _value(node: Node, values: Mapping[str, Any]) -> Any:
    if node.kind == "number":
        return node.value
    if node.kind == "name":
        return values[node.text]
    return _OPERATIONS[node.kind](*[_value(operand, values) for operand in node.operands])
