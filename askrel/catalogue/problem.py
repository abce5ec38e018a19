"""One benchmark problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from askrel.inputs import Inputs
from askrel.inputs.families import Normal

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Problem:
    """`function` takes a value, or an array of them, for each input's name."""

    name: str
    source: str
    inputs: Inputs
    function: Callable[[Values], Any]
    pf: float
    failure: str = "g <= 0"


def standard_normals(count: int) -> Inputs:
    return Inputs({f"x{i + 1}": Normal(mean=0, std=1) for i in range(count)})
