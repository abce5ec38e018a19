"""The `failure` condition: comparisons of outputs, joined by `and`, `or` and brackets."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NoReturn

import numpy as np

from askrel.arrays import Array
from askrel.errors import InputError, shown

MAX_LENGTH = 20_000
MAX_DEPTH = 32
MAX_COMPARISONS = 200

_TOKEN = re.compile(
    r"\s*(?:(?P<number>[-+]?\s*(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)(?![\w.])"
    r"|(?P<name>[^\W\d][\w.]*)|(?P<symbol><=|>=|[<>()?])|(?P<other>\S+))"
)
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


@dataclass(frozen=True)
class Gate:
    """An `and` or an `or` of further gates and of comparisons, given by their index."""

    needs_all: bool
    parts: tuple["Gate | int", ...]


Logic = Gate | int
Join = Callable[[Array, Array], Array]


def _fold(logic: Logic, values: Sequence[Array], both: Join, either: Join) -> Array:
    if isinstance(logic, int):
        return values[logic]
    parts = (_fold(part, values, both, either) for part in logic.parts)
    return reduce(both if logic.needs_all else either, parts)


def renumbered(logic: Logic, meaning: Callable[[int], Logic]) -> Logic:
    if isinstance(logic, int):
        return meaning(logic)
    return Gate(logic.needs_all, tuple(renumbered(part, meaning) for part in logic.parts))


def leaves(logic: Logic) -> set[int]:
    return {logic} if isinstance(logic, int) else set().union(*map(leaves, logic.parts))


def system_margin(logic: Logic, margins: Sequence[Array]) -> Array:
    """A margin that is negative where the condition holds, from one for each comparison."""
    return _fold(logic, margins, np.maximum, np.minimum)


def system_chance(logic: Logic, chances: Sequence[Array]) -> Array:
    """The chance that the condition holds, if its comparisons were independent."""
    return _fold(logic, chances, np.multiply, lambda a, b: a + b - a * b)


class Condition:
    """A parsed condition. The text is never evaluated as code.

    `outputs` are those that it compares, and those that the study needs `also`. If it joins
    `parts` that are questions of their own, a run must settle each of them.
    """

    def __init__(
        self, text: str, also: Sequence[str] = (), parts: Sequence["Condition"] = ()
    ) -> None:
        parser = _Parser(text)
        self.logic = parser.parse()
        self.comparisons = tuple(parser.comparisons)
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
        margin = np.where(failed, margin, np.maximum(margin, 1e-300))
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
        return _fold(self.logic, truths, np.logical_and, np.logical_or)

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
        unknown = [_fold(logic, truths, np.minimum, np.maximum) == 0.5 for logic in self._questions]
        return np.any(unknown, 0) | missing[:, self._also].any(1)


class _Parser:
    """Recursive descent; `and` binds more tightly than `or`."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the condition is longer than {MAX_LENGTH} characters")
        self.comparisons: list[Comparison] = []
        self._tokens = [
            (str(match.lastgroup), match[0].strip()) for match in _TOKEN.finditer(text.rstrip())
        ]
        self._tokens.append(("end", ""))
        self._tokens.reverse()

    def parse(self) -> Logic:
        logic = self._joined("or", 0)
        if self._tokens[-1][0] != "end":
            self._fail("'and', 'or' or the end")
        return logic

    def _fail(self, expected: str) -> NoReturn:
        kind, word = self._tokens[-1]
        raise InputError(
            f"expected {expected}, but found {'the end' if kind == 'end' else shown(word)}. "
            "A condition compares outputs by <, <=, > or >=, without arithmetic, "
            'as in "sag > 0.14 or stress > strength"'
        )

    def _take(self, *words: str) -> str | None:
        return self._tokens.pop()[1] if self._tokens[-1][1].lower() in words else None

    def _joined(self, word: str, depth: int) -> Logic:
        parts: list[Logic] = []
        while not parts or self._take(word):
            parts.append(self._joined("and", depth) if word == "or" else self._term(depth))
        return parts[0] if len(parts) == 1 else Gate(word == "and", tuple(parts))

    def _term(self, depth: int) -> Logic:
        if self._take("("):
            if depth == MAX_DEPTH:
                raise InputError(f"brackets are nested more than {MAX_DEPTH} deep")
            inner = self._joined("or", depth + 1)
            return inner if self._take(")") else self._fail("')'")
        comparison = self._comparison()
        if comparison not in self.comparisons:
            if len(self.comparisons) == MAX_COMPARISONS:
                raise InputError(f"the condition has more than {MAX_COMPARISONS} comparisons")
            self.comparisons.append(comparison)
        return self.comparisons.index(comparison)

    def _comparison(self) -> Comparison:
        left = self._operand()
        operator = self._take(*_MIRRORED)
        if operator is None:
            if isinstance(left, float):
                self._fail("<, <=, > or >=")
            return Comparison(Quantity(left, flag=True), ">", 0.5, left)
        right = self._operand()
        if isinstance(left, float):
            left, operator, right = right, _MIRRORED[operator], left
        if isinstance(left, float) or left == right:
            raise InputError("a comparison needs an output and a number, or two different outputs")
        if isinstance(right, float):
            number = "?" if np.isnan(right) else f"{right:.15g}"
            return Comparison(Quantity(left), operator, right, f"{left} {operator} {number}")
        return Comparison(Quantity(left, right), operator, 0.0, f"{left} {operator} {right}")

    def _operand(self) -> str | float:
        kind, word = self._tokens[-1]
        if kind == "name" and word.lower() not in ("and", "or", "not"):
            return self._tokens.pop()[1]
        if self._take("?"):
            return np.nan
        if kind == "number":
            number = float("".join(word.split()).lower().replace("d", "e"))
            if np.isfinite(number):
                self._tokens.pop()
                return number
        self._fail("an output's name or a finite number")
