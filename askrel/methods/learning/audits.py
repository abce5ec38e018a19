"""Runs that test the surrogates where they are sure.

A criterion asks only where a surrogate admits doubt, so it never catches one that is wrong and
sure. Audits go to likely places far from the failures seen so far: just outside the band of doubt
on either side, and deep in the predicted failure set, which may in truth be a thin shell.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from askrel.arrays import Array
from askrel.failure import system_margin
from askrel.methods.learning.posterior import Cloud
from askrel.methods.learning.system import System

_EDGE = 2.3  # deviations from the limit state
_TURNS = (None, _EDGE, -_EDGE, _EDGE)  # None is deep inside
_CANDIDATES = 300


def points(
    system: System, cloud: Cloud, known: Array, number: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Audits away from the `known` points, after `number` earlier ones."""
    scores = cloud.scores(system.bounds[0])
    mass = (cloud.weights * (scores <= 0)) ** 0.8  # the power gives minor modes their turn
    if not mass.any():
        return
    failing = cloud.u[rng.choice(len(mass), _CANDIDATES, p=mass / mass.sum())]
    safe = cloud.u[scores > _EDGE]
    between = cdist(failing, failing, "sqeuclidean")
    gaps = cdist(failing, known, "sqeuclidean").min(1, initial=between.max() + 1)
    depth = system_margin(system.bounds[0], list(system.means(failing)))
    deep = depth <= np.quantile(depth, 0.12)
    while gaps.any():
        score = _TURNS[number % len(_TURNS)]
        gains = (gaps - between).clip(min=0).sum(1)
        if score is None and gains[deep].any():
            gains *= deep
        best = gains.argmax()
        gaps = np.minimum(gaps, between[best])
        point = failing[best]
        if score is not None and len(safe):
            point = _edge(system, point, safe[cdist(point[None], safe).argmin()], score)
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
