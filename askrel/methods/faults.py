"""Telling a solver's mishaps from regions where it cannot run.

A lost licence says nothing about the point, while a divergence will happen again. So a failed
run is followed by another right beside it: a result there clears it, and more errors confirm it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from askrel.arrays import Array

STEP = 0.005  # how far a second try lies from the first, in standard deviations
_SAME_PLACE = 2.5 * STEP


@dataclass(frozen=True)
class Faults:
    """Masks over the evaluations."""

    confirmed: Array  # errors that belong to their place; one for each place
    doubtful: Array  # errors that wait for another try; one for each place
    cleared: Array  # errors with a result right beside them

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = []
        if self.doubtful.any():
            warnings.append(
                f"{self.doubtful.sum()} solver error(s) have not been tried again, and the "
                "interval does not allow for them."
            )
        if self.cleared.any():
            warnings.append(
                f"{self.cleared.sum()} solver error(s) did not recur right beside their points, "
                "and were taken as mishaps that say nothing about the inputs."
            )
        return tuple(warnings)


def region_warning(probability: float, errors_fail: bool) -> str:
    effect = "counts as failure" if errors_fail else "may all fail or not, in the interval"
    return f"Solver errors cover a region of probability {probability:.2g}, which {effect}."


def dead_end(probability: float) -> str:
    return (
        f"The solver gives no result in a region of probability {probability:.2g}, which keeps "
        'the interval wide. Mend the solver there, or set errors to "fail" if such runs mean '
        "failure."
    )


def sort(u: Array, errored: Array, errors_fail: bool = False) -> Faults:
    if errors_fail or not errored.any():
        return Faults(errored, errored & False, errored & False)
    distances = cdist(u[errored], u)
    close = distances < _SAME_PLACE
    cleared = (close & ~errored).any(1)
    tries = (close & errored).sum(1)
    first = close.argmax(1) == np.flatnonzero(errored)

    # Enough tries that mishaps at the rate seen so far would rarely explain them.
    rate = cleared.sum() / max(1, cleared.sum() + (~errored).sum())
    needed = 3 if rate < 0.1 else min(6, 1 + math.ceil(math.log(0.01) / math.log(min(rate, 0.5))))
    confirmed = ~cleared & (tries >= needed)
    if confirmed.any() and not cleared.any():
        # A solver without mishaps is taken at its word beside other errors.
        neighbours = np.argsort(np.where(close, np.inf, distances), axis=1, kind="stable")[:, :5]
        confirmed |= errored[neighbours].any(1)

    masks = np.zeros((3, len(u)), dtype=bool)
    masks[:, errored] = confirmed & first, ~confirmed & ~cleared & first, cleared
    return Faults(*masks)


def second_tries(doubtful: Array, pending: Array, rng: np.random.Generator) -> Array:
    """A point beside each doubtful one that has none under way."""
    waiting = doubtful[~(cdist(doubtful, pending) < _SAME_PLACE).any(1)]
    offsets = rng.standard_normal(waiting.shape)
    return waiting + STEP * offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
