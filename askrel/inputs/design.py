"""A variable that the engineer chooses."""

from typing import Any

import numpy as np

from askrel.arrays import Array
from askrel.errors import InputError
from askrel.inputs.marginal import Marginal, checked_size, finite_number

REACH = 2.0  # the scores of the bounds, so that a surrogate sees it much as a random input


class Design(Marginal):
    """A design variable from `low` to `high`. A search begins at `start`, or in the middle."""

    def __init__(self, /, *positional: object, **keywords: float) -> None:
        self.size = checked_size(keywords.pop("size", None))
        if positional or not {"low", "high"} <= set(keywords) <= {"low", "high", "start"}:
            raise InputError(
                "a design variable takes (low=, high=), optionally with start and size"
            )
        self._given = {key: finite_number(key, value) for key, value in keywords.items()}
        self.low, self.high = self._given["low"], self._given["high"]
        if not 0 < self.high - self.low < np.inf:
            raise InputError(f"low ({self.low:g}) must be below high ({self.high:g})")
        self.start = self._given.get("start", (self.low + self.high) / 2)
        if not self.low <= self.start <= self.high:
            raise InputError(f"start must lie from low ({self.low:g}) to high ({self.high:g})")

    def describe(self) -> dict[str, Any]:
        return {"dist": "design", **self._given}

    def from_normal(self, z: Array) -> Array:
        """A straight line. It runs on beyond the bounds, for results from before an edit."""
        share = (np.asarray(z) + REACH) / (2 * REACH)
        x = (1 - share) * self.low + share * self.high
        return np.where(np.abs(z) <= REACH, x.clip(self.low, self.high), x)

    def to_normal(self, x: Array) -> Array:
        return REACH * (2 * (np.asarray(x) - self.low) / (self.high - self.low) - 1)

    def __repr__(self) -> str:
        given = self._given | ({"size": self.size} if self.size else {})
        return f"Design({', '.join(f'{k}={v:g}' for k, v in given.items())})"
