"""Expressions in the inputs: a cost, a distribution's parameter, or where a solver can run."""

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from askrel.arrays import MAD_TO_DEVIATION
from askrel.errors import InputError, shown
from askrel.expressions import arithmetic, grammar, tree
from askrel.expressions.grammar import PI, Unreadable
from askrel.expressions.tree import Node

MAX_LENGTH = 10_000
_AT_EQUALITY = 1e-6  # the room that <= leaves, and that < lacks
_FAR = 1e6


class Formula:
    """Numbers, names, + - * / ^ and a few functions."""

    _WHAT = "formula"
    _HELP = 'Use numbers, names, brackets and + - * / ^, as in "0.5 * b * h^2"'

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"a formula has at most {MAX_LENGTH} characters")
        self.text = text
        try:
            self._root = grammar.parse(text)
            self.names = tuple(dict.fromkeys(_scalars(self._root)))
            if tree.OPEN in self._root.walk():
                raise Unreadable("? has no meaning here")
            self._check(self._root)
        except Unreadable as error:
            raise InputError(
                f"the {self._WHAT} {shown(text)} cannot be read: {error}. {self._HELP}"
            ) from None

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return _value(self._root, values)

    def _check(self, node: Node) -> None:
        if node.is_truth:
            raise Unreadable("it is true or false, where a number is needed")


class Domain(Formula):
    """Comparisons of formulas, joined by `and` and `or`. Its value is positive where it holds."""

    _WHAT = "condition"
    _HELP = (
        'Compare inputs, or formulas of them, by <, <=, > or >=, as in "0 < nu < 0.5 and 2 * t < D"'
    )

    def __init__(self, text: str, sample: Mapping[str, Any] | None = None) -> None:
        """Each comparison counts in units of its spread over a `sample` of values."""
        super().__init__(text)
        comparisons = (node for node in self._root.walk() if node.kind in tree.COMPARISONS)
        self._spreads = {node: _spread(node, sample) if sample else 1.0 for node in comparisons}

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self._room(self._root, values)

    def holds(self, values: Mapping[str, Any]) -> Any:
        return self(values) > 0

    def _check(self, node: Node) -> None:
        if not node.is_truth:
            raise Unreadable(f"{shown(node.text)} is compared with nothing")
        if not self.names:
            raise Unreadable("it names no input")
        for operand in node.operands if node.kind in ("and", "or") else ():
            self._check(operand)

    def _room(self, node: Node, values: Mapping[str, Any]) -> Any:
        """By how much it holds. With NaN a comparison does not."""
        if node.kind in ("and", "or"):
            rooms = [self._room(operand, values) for operand in node.operands]
            return reduce(np.minimum if node.kind == "and" else np.maximum, rooms)
        with np.errstate(all="ignore"):
            gap = (1 if node.kind[0] == ">" else -1) * _gap(node, values) / self._spreads[node]
        gap = np.where(gap == 0, _AT_EQUALITY if node.kind[-1] == "=" else -_AT_EQUALITY, gap)
        return np.nan_to_num(gap, nan=-1).clip(-_FAR, _FAR)


def _scalars(node: Node) -> Iterator[str]:
    """The names in it. An entry of a vector input, such as fy[3], is an input of its own."""
    if node.is_reduction:
        takes = "two or more values" if node.kind in ("min", "max") else "an array"
        raise InputError(f"{node.kind} takes {takes} here; only failure can reduce an array")
    if node.kind in ("name", "entry") and node != PI:
        yield node.text
    else:
        for operand in node.operands:
            yield from _scalars(operand)


def _value(node: Node, values: Mapping[str, Any]) -> Any:
    return arithmetic.value(PI if node == PI else node, values)


def _gap(comparison: Node, values: Mapping[str, Any]) -> Any:
    return np.subtract(*(_value(side, values) for side in comparison.operands))


def _spread(comparison: Node, sample: Mapping[str, Any]) -> float:
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(_gap(comparison, sample))
        return float(np.median(np.abs(gaps - np.median(gaps)))) * MAD_TO_DEVIATION or 1.0
