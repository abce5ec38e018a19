"""Arithmetic on named values: a cost, a distribution's parameter, or where a solver can run."""

import ast
import re
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from askrel.errors import InputError, shown, suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 300  # each further term of a sum is one level

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*)|(?P<symbol>\*\*|[<>]=?|[-+*/^(),])|(?P<other>\S)"
)
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, tuple[float, float]] = {
    ast.Gt: (1, -1e-6),
    ast.GtE: (1, 1e-6),
    ast.Lt: (-1, -1e-6),
    ast.LtE: (-1, 1e-6),
}
_FAR = 1e6
_DEVIATION = 1.48  # of a normal variable, over its median absolute deviation
_OF_ONE = {
    name: getattr(np, name)
    for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh")
}
_OF_MANY = {"min": np.minimum, "max": np.maximum}
Node = Callable[[Mapping[str, Any]], Any]


class Formula:
    """Numbers, names, + - * / ^ and a few functions. It is parsed, never run as code."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"a formula has at most {MAX_LENGTH} characters")
        self.text = text
        self._words: list[str | float] = []
        self._names: dict[str, None] = {}
        # Python's parser sees stand-ins only, so "yield" and "lambda" are names like any other.
        source = " ".join(map(self._stand_in, _TOKEN.finditer(text)))
        try:
            self._root = self._whole(ast.parse(source, mode="eval").body, 0)
        except (SyntaxError, RecursionError, MemoryError):
            raise self._unreadable() from None
        self.names = tuple(self._names)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._root(values)

    def _unreadable(self) -> InputError:
        return InputError(
            f"the formula {shown(self.text)} cannot be read. Use numbers, names, brackets and "
            '+ - * / ^, as in "0.5 * b * h^2"'
        )

    def _stand_in(self, match: re.Match[str]) -> str:
        if match["other"]:
            raise self._unreadable()
        if match["symbol"]:
            return match[0].replace("^", "**")
        self._words.append(match["name"] or float(match[0].lower().replace("d", "e")))
        return f"_{len(self._words) - 1}"

    def _whole(self, node: ast.expr, depth: int) -> Node:
        return self._node(node, depth)

    def _node(self, node: ast.expr, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise InputError(f"a formula is nested at most {MAX_DEPTH} deep")
        match node:
            case ast.Name(id):
                word = self._words[int(id[1:])]
                if isinstance(word, float) or word == "pi":
                    return lambda _: np.pi if word == "pi" else word
                self._names[word] = None
                return lambda values: values[word]
            case ast.UnaryOp(op, operand):
                function, operands = _OPERATORS[type(op)], [operand]
            case ast.BinOp(left, op, right):
                function, operands = _OPERATORS[type(op)], [left, right]
            case ast.Call(ast.Name(id), operands, []):
                function = _function(self._words[int(id[1:])], len(operands))
            case _:
                raise self._unreadable()
        parts = [self._node(operand, depth + 1) for operand in operands]
        return lambda values: function(*[part(values) for part in parts])


class Domain(Formula):
    """Comparisons of formulas, joined by `and` and `or`. Its value is positive where it holds."""

    def __init__(self, text: str, sample: Mapping[str, Any] | None = None) -> None:
        """Each comparison counts in units of its spread over a `sample` of values."""
        self._sample = sample
        super().__init__(text)
        if not self.names:
            raise self._unreadable()

    def holds(self, values: Mapping[str, Any]) -> Any:
        return self(values) > 0

    def _unreadable(self) -> InputError:
        return InputError(
            f"the condition {shown(self.text)} cannot be read. Compare inputs, or formulas of "
            'them, by <, <=, > or >=, as in "0 < nu < 0.5 and 2 * t < D"'
        )

    def _stand_in(self, match: re.Match[str]) -> str:
        word = match[0].lower()
        return word if word in ("and", "or") else super()._stand_in(match)

    def _whole(self, node: ast.expr, depth: int) -> Node:
        match node:
            case ast.BoolOp(op, operands):
                join = np.minimum if isinstance(op, ast.And) else np.maximum
                parts = [self._whole(operand, depth + 1) for operand in operands]
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                sides = pairwise(self._node(side, depth + 1) for side in (left, *others))
                join = np.minimum
                parts = [self._room(op, *pair) for op, pair in zip(ops, sides, strict=True)]
            case _:
                raise self._unreadable()
        return lambda values: reduce(join, [part(values) for part in parts])

    def _room(self, op: ast.cmpop, left: Node, right: Node) -> Node:
        """By how much a comparison holds. With NaN it does not."""
        (sign, at_equality), spread = _COMPARISONS[type(op)], 1.0

        def room(values: Mapping[str, Any]) -> Any:
            gap = sign * np.subtract(left(values), right(values)) / spread
            return np.nan_to_num(np.where(gap == 0, at_equality, gap), nan=-1).clip(-_FAR, _FAR)

        if self._sample:
            with np.errstate(all="ignore"):
                gaps = np.nan_to_num(np.subtract(left(self._sample), right(self._sample)))
                spread = float(np.median(np.abs(gaps - np.median(gaps)))) * _DEVIATION or 1.0
        return room


def _function(name: str | float, count: int) -> Any:
    if name in _OF_ONE and count == 1:
        return _OF_ONE[name]
    if name in _OF_MANY and count > 1:
        return lambda *values: reduce(_OF_MANY[name], values)
    if name in _OF_ONE or name in _OF_MANY:
        raise InputError(f"{name} takes {'one value' if name in _OF_ONE else 'two or more values'}")
    raise InputError(f"unknown function {shown(name)}. {suggestion(name, [*_OF_ONE, *_OF_MANY])}")
