"""Runs that test the surrogates where they are sure.

A criterion asks only where a surrogate admits doubt, so it never catches one that is wrong and
sure. An audit goes just outside the band of doubt, on either side in turn, at a likely place far
from the failures seen so far.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from askrel.arrays import Array
from askrel.failure import system_margin
from askrel.methods.learning.posterior import Cloud
from askrel.methods.learning.system import System

_EDGE = 2.3  # deviations from the limit state
_CANDIDATES = 300


def points(
    system: System, cloud: Cloud, known: Array, number: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Audits away from the `known` points; odd ones, counted from `number`, should fail."""
    scores = cloud.scores(system.bounds[0])
    mass = (cloud.weights * (scores <= 0)) ** 0.8  # the power gives minor modes their turn
    if not mass.any():
        return
    failing = cloud.u[rng.choice(len(mass), _CANDIDATES, p=mass / mass.sum())]
    safe = cloud.u[scores > _EDGE]
    between = cdist(failing, failing, "sqeuclidean")
    gaps = cdist(failing, known, "sqeuclidean").min(1, initial=between.max() + 1)
    while gaps.any():
        best = (gaps - between).clip(min=0).sum(1).argmax()
        gaps = np.minimum(gaps, between[best])
        point = failing[best]
        if len(safe):
            nearest = safe[cdist(point[None], safe).argmin()]
            point = _edge(system, point, nearest, -_EDGE if number % 2 else _EDGE)
        number += 1
        yield point


def _edge(system: System, failing: Array, safe: Array, score: float) -> Array:
    """The first point from `failing` towards `safe` that lies `score` deviations safe."""
    for _ in range(3):
        line = np.linspace(failing, safe, 16)
        means, deviations = system.predict(line)
        beyond = system_margin(system.bounds[0], list(means / deviations)) > score
        if beyond[0] or not beyond.any():
            break
        failing, safe = line[beyond.argmax() - 1], line[beyond.argmax()]
    return safe if score > 0 else failing
