"""The design points of a system with many modes, as centres for importance sampling.

A sample cannot place a hundred centres among a hundred inputs, but the margin's slope can
(Schuëller and Stix 1987). Searches start at the failures that the last sample covered worst.
"""

import numpy as np

from askrel.arrays import TINY, Array, length
from askrel.estimators.search import Margin

_STEP = 0.02  # of a forward difference
_ITERATIONS = 3
_FURTHEST = 9.0
_APART = 1.0  # two centres nearer than this serve the same failures
_MOST = 200
_NEGLIGIBLE = 20.0  # a squared distance so much beyond the least: e^-10 of its probability


def improved(margin: Margin, u: Array, iterations: int = _ITERATIONS) -> Array:
    """By the steps of Hasofer and Lind (1974) and Rackwitz and Fiessler (1978), all at once."""
    count, dimension = u.shape
    moves = _STEP * np.eye(dimension + 1, dimension)
    for _ in range(iterations if count else 0):
        values = margin((u[:, None] + moves).reshape(-1, dimension)).reshape(count, -1)
        slopes = (values[:, :-1] - values[:, -1:]) / _STEP
        reach = ((slopes * u).sum(1, keepdims=True) - values[:, -1:]) / (length(slopes) ** 2 + TINY)
        new = reach * slopes
        u = np.where(slopes.any(1, keepdims=True) & (length(new) < _FURTHEST), new, u)
    return u


def distinct(u: Array) -> Array:
    """Those that matter, nearest first."""
    squares, kept = (u**2).sum(1), u[:0]
    for row in np.argsort(squares, kind="stable"):
        if len(kept) == _MOST or squares[row] > squares.min() + _NEGLIGIBLE:
            break
        if not (length(kept - u[row]) < _APART).any():
            kept = np.vstack([kept, u[row]])
    return kept


def extended(margin: Margin, known: Array, u: Array, mass: Array, count: int) -> Array:
    """With those that are reached from the `count` points of greatest mass."""
    rows = np.argsort(-mass, kind="stable")[: min(count, np.count_nonzero(mass))]
    return distinct(np.vstack([known, improved(margin, u[rows])]))
