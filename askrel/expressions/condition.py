"""The `failure` condition: comparisons of outputs, joined by `and`, `or` and brackets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from askrel.arrays import TINY, Array
from askrel.errors import InputError, shown
from askrel.expressions import arithmetic, grammar, tree
from askrel.expressions.grammar import Unreadable
from askrel.expressions.logic import Gate, Logic, fold, renumbered, system_margin
from askrel.expressions.tree import Node

MAX_BRACKETS = 32
MAX_COMPARISONS = 200

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


@dataclass(frozen=True)
class Quantity:
    """What is compared with a number: an output, a difference of two, or a pass/fail flag."""

    output: str
    minus: str | None = None
    flag: bool = False

    @property
    def name(self) -> str:
        return self.output + (f" - {self.minus}" if self.minus else "")


@dataclass(frozen=True)
class Comparison:
    quantity: Quantity
    operator: str
    threshold: float
    text: str

    @property
    def sign(self) -> float:
        """sign * (value - threshold) is the margin: positive on the safe side."""
        return 1.0 if self.operator[0] == "<" else -1.0

    def holds(self, values: Array) -> Array:
        margin = self.sign * (values - self.threshold)
        return margin <= 0 if self.operator[-1] == "=" else margin < 0


class Condition:
    """A parsed condition. The text is never evaluated as code.

    `outputs` are those that it compares, and those that the study needs `also`. If it joins
    `parts` that are questions of their own, a run must settle each of them.
    """

    def __init__(
        self, text: str, also: Sequence[str] = (), parts: Sequence["Condition"] = ()
    ) -> None:
        reader = _Reader(text)
        self.logic, self.comparisons = reader.logic, tuple(reader.comparisons)
        self.quantities = tuple(dict.fromkeys(c.quantity for c in self.comparisons))
        names = (name for q in self.quantities for name in (q.output, q.minus) if name)
        self.outputs = tuple(dict.fromkeys([*names, *also]))
        self._also = [self.outputs.index(name) for name in also]
        self._questions = [part.within(self) for part in parts] or [self.logic]
        self.is_open = any(np.isnan(c.threshold) for c in self.comparisons)
        if self.is_open and len(self.comparisons) > 1:
            raise InputError('with ? as a threshold, there is one comparison, as in "sag > ?"')

    def at(self, threshold: float) -> "Condition":
        """The one comparison of an output with a number, with this as the number."""
        (comparison,) = self.comparisons
        return Condition(f"{comparison.quantity.output} {comparison.operator} {float(threshold)!r}")

    def within(self, whole: "Condition") -> Logic:
        """Its logic, over the comparisons of a condition that it is a part of."""
        return renumbered(self.logic, lambda k: whole.comparisons.index(self.comparisons[k]))

    def comparing(self, quantity: Quantity) -> list[Comparison]:
        return [c for c in self.comparisons if c.quantity == quantity]

    def flags_refused(self) -> str | None:
        """The message for a method that needs more than pass or fail, if an output is only that."""
        for quantity in (quantity for quantity in self.quantities if quantity.flag):
            return (
                f"method: it needs a continuous output, and {quantity.output} is pass/fail. "
                "Use auto, edsd or mc"
            )
        return None

    @property
    def needs_all(self) -> bool:
        """Whether there is an `and` in it."""
        return not all(isinstance(mode, int) for mode in self.modes().values())

    def modes(self) -> dict[str, Logic]:
        """The ways of failing, by their text: the parts of the outermost `or`."""
        logic = self.logic
        parts = logic.parts if isinstance(logic, Gate) and not logic.needs_all else (logic,)
        return {self._text(part, bracket=False): part for part in parts}

    def _text(self, logic: Logic, bracket: bool = True) -> str:
        if isinstance(logic, int):
            return self.comparisons[logic].text
        text = (" and " if logic.needs_all else " or ").join(map(self._text, logic.parts))
        return f"({text})" if bracket else text

    def values(self, quantity: Quantity, outputs: Array) -> Array:
        """A quantity's values, from a table with a column for each of `self.outputs`."""
        values = outputs[:, self.outputs.index(quantity.output)]
        if quantity.flag:
            return np.where(np.isnan(values), np.nan, values != 0)
        if quantity.minus is None:
            return values
        other = outputs[:, self.outputs.index(quantity.minus)]
        with np.errstate(all="ignore"):
            return np.where(values == other, 0.0, values - other)  # inf - inf is a tie

    def margins(self, outputs: Array) -> Array:
        """(comparisons, points): positive on the safe side."""
        return np.array(
            [c.sign * (self.values(c.quantity, outputs) - c.threshold) for c in self.comparisons]
        )

    def margin(self, outputs: Array, reference: Array) -> Array:
        """One margin, at most 0 just where the condition holds, and NaN for a solver error.

        Each comparison counts in units of its spread over the `reference` outputs.
        """
        spreads = []
        for values in self.margins(reference):
            finite = values[np.isfinite(values)]
            gaps = np.abs(finite - np.median(finite)) if len(finite) else finite
            spreads.append([np.median(gaps[gaps > 0]) if gaps.any() else 1.0])
        margins, failed = self.margins(outputs) / spreads, self.failed(outputs)
        # A missing output has no say: the others settle the outcome, or there is none.
        margins = np.where(np.isnan(margins), np.where(failed, np.inf, -np.inf), margins)
        margin = system_margin(self.logic, list(margins))
        margin = np.where(failed, margin, np.maximum(margin, TINY))
        return np.where(self.unsettled(outputs), np.nan, margin)

    def flag_warnings(self, outputs: Array) -> tuple[str, ...]:
        """Of outputs that look like true and false, under a comparison that 0 satisfies."""
        known = outputs[~np.isnan(outputs).any(1)]
        return tuple(
            f"{c.quantity.output} is only ever 0 or 1, and 0 counts as failure. If 1 or true means "
            f'failure, set failure to "{c.quantity.output}".'
            for c in self.comparisons
            if c.sign > 0 and set(self.values(c.quantity, known).tolist()) == {0, 1}
        )

    def failed(self, outputs: Array) -> Array:
        truths = [c.holds(self.values(c.quantity, outputs)) for c in self.comparisons]
        return fold(self.logic, truths, np.logical_and, np.logical_or)

    def unsettled(self, outputs: Array) -> Array:
        """Where the outcome turns on a missing output, by the logic of Kleene (1938)."""
        missing = np.isnan(outputs)
        if not missing.any():
            return np.zeros(len(outputs), dtype=bool)
        values = [self.values(c.quantity, outputs) for c in self.comparisons]
        truths = [
            np.where(np.isnan(own), 0.5, c.holds(own))
            for c, own in zip(self.comparisons, values, strict=True)
        ]
        unknown = [fold(logic, truths, np.minimum, np.maximum) == 0.5 for logic in self._questions]
        return np.any(unknown, 0) | missing[:, self._also].any(1)


class _Reader:
    """From the tree of a condition to its logic, and its distinct comparisons."""

    def __init__(self, text: str) -> None:
        self.comparisons: list[Comparison] = []
        try:
            self.logic = self._logic(grammar.parse(text, MAX_BRACKETS))
        except Unreadable as error:
            raise InputError(
                f"{error}. A condition compares outputs by <, <=, > or >=, without arithmetic, "
                'as in "sag > 0.14 or stress > strength"'
            ) from None

    def _logic(self, node: Node) -> Logic:
        if node.kind in ("and", "or"):
            return Gate(node.kind == "and", tuple(map(self._logic, node.operands)))
        comparison = _comparison(node)
        if comparison not in self.comparisons:
            if len(self.comparisons) == MAX_COMPARISONS:
                raise InputError(f"the condition has more than {MAX_COMPARISONS} comparisons")
            self.comparisons.append(comparison)
        return self.comparisons.index(comparison)


def _comparison(node: Node) -> Comparison:
    for word in (name for name in node.names if name.lower() in ("and", "or", "not")):
        raise Unreadable(f"expected a name or a number, but found {shown(word)}")
    if not node.is_truth:
        if node.kind != "name":
            raise Unreadable(f"{shown(node.text)} is compared with nothing")
        return Comparison(Quantity(node.text, flag=True), ">", 0.5, node.text)
    (left, right), operator = map(_side, node.operands), node.kind
    if isinstance(left, float):
        left, operator, right = right, _MIRRORED[operator], left
    if isinstance(left, float) or left == right:
        raise InputError("a comparison needs an output and a number, or two different outputs")
    if isinstance(right, float):
        number = "?" if np.isnan(right) else f"{right:.15g}"
        return Comparison(Quantity(left), operator, right, f"{left} {operator} {number}")
    return Comparison(Quantity(left, right), operator, 0.0, f"{left} {operator} {right}")


def _side(node: Node) -> str | float:
    if node == tree.OPEN:
        return np.nan
    if node.kind == "name":
        return node.text
    if node.names or tree.OPEN in node.walk():
        raise Unreadable(f"{shown(node.text)} is neither an output nor a number")
    if not np.isfinite(number := float(arithmetic.value(node, {}))):
        raise InputError(f"{shown(node.text)} is no finite number")
    return number
