"""The tree of a parsed expression."""

from collections.abc import Iterator
from dataclasses import dataclass, field

# How tightly each operator binds.
OR, AND, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(8)
COMPARISONS = ("<", "<=", ">", ">=")
BINDING = {"or": OR, "and": AND, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}
BINDING |= dict.fromkeys(COMPARISONS, COMPARISON)


@dataclass(frozen=True)
class Node:
    """Two are equal if they read the same. Make one with the functions below.

    `kind` is "number", "name", "?", "negative", "entry", an operator, or the name of a function.
    """

    text: str
    kind: str = field(compare=False)
    operands: tuple["Node", ...] = field(default=(), compare=False, repr=False)
    value: float = field(default=0.0, compare=False)  # of a number; or an entry's index
    rank: int = field(default=1, compare=False)  # of a reduction: the greatest, the second, ...
    depth: int = field(default=0, compare=False)

    @property
    def is_truth(self) -> bool:
        """True or false, and not a number."""
        return self.binding <= COMPARISON

    @property
    def is_reduction(self) -> bool:
        """From an array to one number."""
        return self.kind in ("sum", "mean", "count") or self.is_extreme

    @property
    def is_extreme(self) -> bool:
        """A reduction that picks one entry by its size."""
        return self.kind in ("min", "max") and len(self.operands) == 1

    @property
    def binding(self) -> int:
        is_signed = self.kind == "negative" or (self.kind == "number" and self.text[0] == "-")
        return SIGN if is_signed else BINDING.get(self.kind, ATOM)

    def walk(self) -> Iterator["Node"]:
        """Itself and all below it, from left to right."""
        stack = [self]
        while stack:
            yield (node := stack.pop())
            stack += reversed(node.operands)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(node.text for node in self.walk() if node.kind == "name"))


OPEN = Node("?", "?")  # the threshold that a quantile study seeks


def number(value: float, text: str = "") -> Node:
    short = f"{value:.15g}"
    return Node(text or (short if float(short) == value else repr(value)), "number", value=value)


def name(text: str) -> Node:
    return Node(text, "name")


def applied(kind: str, *operands: Node) -> Node:
    """An operator or a function."""
    if kind == "negative":
        text = f"-{_bracketed(operands[0], SIGN)}"
    elif kind == "^":
        text = f"{_bracketed(operands[0], ATOM)}^{_bracketed(operands[1], SIGN)}"
    elif kind in BINDING:
        first = _bracketed(operands[0], BINDING[kind])
        text = f" {kind} ".join([first, *(_bracketed(o, BINDING[kind] + 1) for o in operands[1:])])
    else:
        text = f"{kind}({', '.join(operand.text for operand in operands)})"
    return Node(text, kind, operands, depth=1 + max(operand.depth for operand in operands))


def entry(array: Node, index: int) -> Node:
    text = f"{_bracketed(array, ATOM)}[{index}]"
    return Node(text, "entry", (array,), index, depth=array.depth + 1)


def order_statistic(kind: str, array: Node, rank: int) -> Node:
    """The "max" or the "min" of an array, or the next after it, and so on."""
    text = f"{kind}{f'#{rank}' if rank > 1 else ''}({array.text})"
    return Node(text, kind, (array,), rank=rank, depth=array.depth + 1)


def _bracketed(node: Node, binding: int) -> str:
    return node.text if node.binding >= binding else f"({node.text})"
