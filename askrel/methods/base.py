"""The contract between a study and its method."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from askrel.arrays import Array
from askrel.failure import Condition
from askrel.inputs import Inputs
from askrel.validation import Table

State = dict[str, Any]


@dataclass(frozen=True)
class Question:
    """What the user wants to know, and how."""

    inputs: Inputs
    failure: Condition
    seed: int
    tolerance: float
    errors_fail: bool
    device: str
    options: Mapping[str, Any]

    def rng(self, purpose: str, step: int) -> np.random.Generator:
        """A stream that depends on nothing but its arguments, so that a resume is exact."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode()), step])


@dataclass(frozen=True)
class Points:
    """Points in standard normal space, each with the reason why it was chosen."""

    u: Array  # (n, dimension)
    purposes: Array  # (n,) of str


@dataclass(frozen=True)
class Evidence(Points):
    """The answered trials, in the order in which they were told."""

    outputs: Array  # (n, len(failure.outputs)); a row of NaN is a solver error

    @property
    def errored(self) -> Array:
        return np.asarray(np.isnan(self.outputs).any(1))


@dataclass(frozen=True)
class Estimate:
    pf: float | None
    interval: tuple[float, float] | None
    reason: str
    converged: bool = False
    finished: bool = False  # converged, or more runs would not help
    warnings: tuple[str, ...] = ()
    modes: Mapping[str, float] = field(default_factory=dict)
    error_probability: float = 0.0


class Analysis(Protocol):
    """What a method makes of some evidence."""

    @property
    def so_far(self) -> Estimate:
        """`estimate`, or a blank one where that would take work that choosing points does not."""

    @property
    def estimate(self) -> Estimate: ...

    @property
    def state(self) -> State:
        """Plain data for the next analysis. It is a cache: the method must do without it too."""

    def propose(self, count: int | None, pending: Points, issued: int) -> Points:
        """Up to `count` new points, or a natural batch, after `issued` trials in all."""


# A pure function of its arguments: it touches no file, clock or global random state.
Analyse = Callable[[Evidence, State | None], Analysis]


@dataclass(frozen=True)
class Method:
    options: type[Table]
    start: Callable[[Question], Analyse]
