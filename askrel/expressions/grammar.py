"""The one parser, by precedence climbing (Pratt 1973). No text is ever run as code.

    condition  = conjunction {"or" conjunction}
    conjunction = comparison {"and" comparison}
    comparison = sum {("<" | "<=" | ">" | ">=") sum}
    sum        = product {("+" | "-") product}
    product    = power {("*" | "/") power}
    power      = ("+" | "-") power | atom ["[" integer "]"] ["^" power]
    atom       = number | "?" | name | name "(" condition {"," condition} ")" | "(" condition ")"

It reads any such text; a `Formula`, a `Domain` or a `Condition` then says what it can use.
"""

import math
import re
from itertools import pairwise
from typing import NoReturn

from askrel.errors import InputError, shown, suggestion
from askrel.expressions import tree
from askrel.expressions.arithmetic import FUNCTIONS, OF_MANY
from askrel.expressions.tree import BINDING, COMPARISONS, Node

MAX_LENGTH = 20_000
MAX_DEPTH = 300  # each further term of a sum is one level
MAX_BRACKETS = 200

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*)|(?P<symbol>\*\*|[<>]=?|[-+*/^(),?\[\]])|(?P<other>\S+)"
)


class Unreadable(InputError):
    """A fault of grammar, to which the caller adds an example of what it takes."""


def parse(text: str, max_brackets: int = MAX_BRACKETS) -> Node:
    if len(text) > MAX_LENGTH:
        raise InputError(f"it is longer than {MAX_LENGTH} characters")
    return _Parser(text, max_brackets).whole()


class _Parser:
    def __init__(self, text: str, max_brackets: int) -> None:
        tokens = [(str(match.lastgroup), match[0]) for match in _TOKEN.finditer(text)]
        self._tokens = [("end", ""), *reversed(tokens)]
        self._max_brackets, self._brackets = max_brackets, 0

    def whole(self) -> Node:
        node = self._expression(tree.OR, 0)
        return node if self._tokens[-1][0] == "end" else self._fail("an operator or the end")

    @property
    def _next(self) -> str:
        word = self._tokens[-1][1].lower()
        return "^" if word == "**" else word

    def _take(self, *words: str) -> str | None:
        if (word := self._next) not in words:
            return None
        self._tokens.pop()
        return word

    def _fail(self, expected: str) -> NoReturn:
        kind, word = self._tokens[-1]
        found = "the end" if kind == "end" else shown(word)
        raise Unreadable(f"expected {expected}, but found {found}")

    def _expression(self, binding: int, depth: int) -> Node:
        """As far as its operators bind at least this tightly."""
        _check_depth(depth)
        node = self._atom(depth)
        if self._take("["):
            node = self._entry(node)
        while (own := BINDING.get(operator := self._next, -1)) >= binding:
            alike = COMPARISONS if own == tree.COMPARISON else (operator,)
            operands = [node]
            operators: list[str] = []
            while (not operators or own <= tree.COMPARISON) and (word := self._take(*alike)):
                operators.append(word)
                operands.append(self._expression(own + (own != tree.POWER), depth + 1))
            if own == tree.COMPARISON:  # a < b < c is two of them
                pairs = zip(operators, pairwise(operands), strict=True)
                operands, operator = [_applied(word, *pair) for word, pair in pairs], "and"
            node = operands[0] if len(operands) == 1 else _applied(operator, *operands)
        return node

    def _entry(self, array: Node) -> Node:
        sign = self._take("-") or ""
        if not re.fullmatch("[0-9]{1,9}", self._next) or array.is_truth:
            self._fail("a whole number, for an entry of an array")
        index = int(sign + self._tokens.pop()[1])
        return tree.entry(array, index) if self._take("]") else self._fail("']'")

    def _atom(self, depth: int) -> Node:
        kind, word = self._tokens[-1]
        if sign := self._take("-", "+"):
            operand = self._expression(tree.SIGN, depth + 1)
            return _applied("negative", operand) if sign == "-" else operand
        if self._take("?"):
            return tree.OPEN
        if kind == "number":
            self._tokens.pop()
            return tree.number(float(word.lower().replace("d", "e")))
        if kind == "name":
            self._tokens.pop()
            if self._next != "(":
                return tree.name(word)
            if word not in FUNCTIONS:
                raise InputError(f"unknown function {shown(word)}. {suggestion(word, FUNCTIONS)}")
        if not self._take("("):
            self._fail("a name or a number")
        self._brackets += 1
        if self._brackets > self._max_brackets:
            raise Unreadable(f"brackets are nested more than {self._max_brackets} deep")
        operands = [self._expression(tree.OR, depth + 1)]
        while kind == "name" and self._take(",") and self._next != ")":
            operands.append(self._expression(tree.OR, depth + 1))
        self._brackets -= 1
        if not self._take(")"):
            self._fail("')'")
        return _called(word, operands) if kind == "name" else operands[0]


def _called(function: str, operands: list[Node]) -> Node:
    if len(operands) > 1 and function not in OF_MANY:
        raise InputError(f"{function} takes one value")
    if function == "count" and not all(part.is_truth for part in _joined(operands[0])):
        raise InputError("count takes a comparison, as in count(y > 1)")
    return _applied(function, *operands)


def _joined(node: Node) -> list[Node]:
    """What its `and`s and `or`s join."""
    if node.kind not in ("and", "or"):
        return [node]
    return [part for operand in node.operands for part in _joined(operand)]


def _applied(kind: str, *operands: Node) -> Node:
    if kind not in ("and", "or", "count"):
        for operand in (operand for operand in operands if operand.is_truth):
            raise Unreadable(f"{shown(operand.text)} is true or false, where a number is needed")
    if kind not in ("and", "or", *COMPARISONS):
        # Alone, pi may name an output; in arithmetic it is the constant.
        operands = tuple(PI if operand == PI else operand for operand in operands)
    node = tree.applied(kind, *operands)
    _check_depth(node.depth)
    return node


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"a formula is nested at most {MAX_DEPTH} deep")


PI = tree.number(math.pi, "pi")
