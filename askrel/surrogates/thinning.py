"""Choosing which results a model rests on, when there are too many."""

import numpy as np
from scipy.spatial.distance import cdist

from askrel.arrays import Array


def thinned(remoteness: Array, most: int) -> Array:
    """At most `most` rows, in order: the nearest to the limit state, and a spread of the rest."""
    order = np.argsort(remoteness, kind="stable")
    if len(order) > most:
        near, far = np.split(order, [most // 2])
        order = np.r_[near, far[np.linspace(0, len(far) - 1, most - len(near)).astype(int)]]
    return np.sort(order)


def by_labels(u: Array, labels: Array, most: int) -> Array:
    """For two classes: a point is as remote as the nearest of the other class."""
    across, remoteness = cdist(u[labels], u[~labels]), np.empty(len(u))
    remoteness[labels], remoteness[~labels] = across.min(1), across.min(0)
    return thinned(remoteness, most)
