"""Systems: `and` and `or` over comparisons that are known by their index."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from askrel.arrays import Array


@dataclass(frozen=True)
class Gate:
    """An `and` or an `or` of further gates and of comparisons, given by their index."""

    needs_all: bool
    parts: tuple["Gate | int", ...]


Logic = Gate | int
Join = Callable[[Array, Array], Array]


def fold(logic: Logic, values: Sequence[Array], both: Join, either: Join) -> Array:
    if isinstance(logic, int):
        return values[logic]
    parts = (fold(part, values, both, either) for part in logic.parts)
    return reduce(both if logic.needs_all else either, parts)


def renumbered(logic: Logic, meaning: Callable[[int], Logic]) -> Logic:
    if isinstance(logic, int):
        return meaning(logic)
    return Gate(logic.needs_all, tuple(renumbered(part, meaning) for part in logic.parts))


def leaves(logic: Logic) -> set[int]:
    return {logic} if isinstance(logic, int) else set().union(*map(leaves, logic.parts))


def system_margin(logic: Logic, margins: Sequence[Array]) -> Array:
    """A margin that is negative where the condition holds, from one for each comparison."""
    return fold(logic, margins, np.maximum, np.minimum)


def system_chance(logic: Logic, chances: Sequence[Array]) -> Array:
    """The chance that the condition holds, if its comparisons were independent."""
    return fold(logic, chances, np.multiply, lambda a, b: a + b - a * b)
