"""Runs that head for failure when the surrogates see none.

A surrogate that has only met safe runs extrapolates timidly, and may put failure out of reach.
Before that is believed, the margin is minimised in earnest, over all points that could matter.
"""

from collections.abc import Iterator

import numpy as np

from askrel.arrays import Array
from askrel.expressions.logic import system_margin
from askrel.methods.base import Question
from askrel.methods.kriging.model.system import System

_RADIUS = 7.5  # a half-space further out holds less than 1e-13
_SAMPLES, _ELITE, _ROUNDS = 400, 25, 10
_SPREAD = 3.0  # of the first round, which must span that ball
_BOLDEST = 3  # deviations below the mean
_FEWEST, _PER_INPUT, _MOST_INPUTS = 6, 2, 15  # descents, before "no run failed" is believed


def needed(question: Question) -> int:
    dimension = int(question.solver_axes.sum())
    return _FEWEST + _PER_INPUT * min(dimension, _MOST_INPUTS)


def points(question: Question, system: System, rng: np.random.Generator) -> Iterator[Array]:
    """The lowest valid points of bounds of varying boldness, by the cross-entropy method."""
    dimension = question.inputs.dimension
    while True:
        boldness, centre, spread = (
            rng.uniform(0, _BOLDEST),
            np.zeros(dimension),
            np.full(dimension, _SPREAD),
        )
        for _ in range(_ROUNDS):
            u = centre + spread * rng.standard_normal((_SAMPLES, dimension))
            u /= np.maximum(np.linalg.norm(u, axis=1, keepdims=True) / _RADIUS, 1)
            means, deviations = system.predict(u)
            margins = system_margin(system.failure, list(means - boldness * deviations))
            margins = np.where(question.allows(u), margins, np.inf)
            elite = u[np.argsort(margins, kind="stable")[:_ELITE]]
            centre, spread = elite.mean(0), 0.5 * spread + 0.5 * elite.std(0)
        yield elite[0]
