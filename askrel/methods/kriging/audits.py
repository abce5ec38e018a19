"""Runs that test the surrogates where they are sure.

A criterion asks only where a surrogate admits doubt, so it never catches one that is wrong and
sure. Audits take turns between the places where that would matter, each far from those before:

- deep in the predicted failure set, which may in truth be a thin shell;
- in its halo, the next safe points, into which it may in truth reach;
- just outside the band of doubt, on either side.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from askrel.arrays import TINY, Array
from askrel.expressions.logic import system_margin
from askrel.methods.kriging.model.system import System
from askrel.methods.kriging.population import Population
from askrel.methods.shared.candidates import central

_TURNS = ("deep", "halo", "safe edge", "halo", "failing edge", "halo")
_EDGE = 2.3  # deviations from the limit state
_HALO = 2.0  # its probability, as a multiple of pf
_CANDIDATES = 200
_DEEP = 0.12  # the share of the failures, by margin, that count as deep
_FLATTEN = 0.8  # a power on the weights, which gives minor modes their turn
_LINE_POINTS = 16  # of each round of the search for an edge


def points(
    system: System, population: Population, known: Array, number: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Audits away from the `known` points, after `number` earlier ones."""
    scores = population.scores(system.bounds[0])
    failing, safe = np.flatnonzero(scores <= 0), np.flatnonzero(scores > _EDGE)
    if not population.weights[failing].any():
        return
    # Each margin in units of its own spread, so that they can be compared.
    spreads = population.means.std(1, keepdims=True) + TINY
    margins = system_margin(system.bounds[0], list(population.means / spreads))
    safe = safe[np.argsort(margins[safe], kind="stable")]
    halo = safe[np.cumsum(population.weights[safe]) < _HALO * population.weights[failing].sum()]

    def some(rows: Array) -> Array:
        mass = population.weights[rows] ** _FLATTEN
        return rng.choice(rows, _CANDIDATES, p=mass / mass.sum())

    while True:
        turn = _TURNS[number % len(_TURNS)]
        rows = some(halo if turn == "halo" and population.weights[halo].any() else failing)
        if turn == "deep":
            rows = rows[margins[rows] <= np.quantile(margins[rows], _DEEP)]
        point = population.u[rows[next(central(population.u[rows], known))]]
        if turn.endswith("edge") and len(safe):
            nearest = population.u[safe[cdist(point[None], population.u[safe]).argmin()]]
            point = _edge(system, point, nearest, _EDGE if turn == "safe edge" else -_EDGE)
        known, number = np.vstack([known, point]), number + 1
        yield point


def _edge(system: System, failing: Array, safe: Array, score: float) -> Array:
    """The first point from `failing` towards `safe` that lies `score` deviations safe."""
    for _ in range(3):
        line = np.linspace(failing, safe, _LINE_POINTS)
        means, deviations = system.predict(line)
        beyond = system_margin(system.bounds[0], list(means / deviations)) > score
        if beyond[0] or not beyond.any():
            break
        failing, safe = line[beyond.argmax() - 1], line[beyond.argmax()]
    return safe if score > 0 else failing
