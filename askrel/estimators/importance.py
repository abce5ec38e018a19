"""Adaptive importance sampling, from probabilities near 1 down to 1e-12."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from askrel.arrays import Array
from askrel.estimators import mixture, search
from askrel.estimators.mixture import Mixture

# The sizes of samples.
_USUAL_POINTS, _USUAL_POINTS_PER_INPUT = 6000, 40  # whichever is more
_LARGE_POINTS, _LARGE_VALUES = 200_000, 6_000_000  # and points times inputs, for memory's sake
MAX_DRAWS = 4_000_000

_ADAPTATIONS = 3  # fits of the density, before it is used
_FEWEST_BLOCKS = 3  # before their standard error is believed


@dataclass(frozen=True)
class Sampled:
    """Probabilities of some events, with their standard errors."""

    value: Array
    error: Array


def usual_size(dimension: int) -> int:
    return max(_USUAL_POINTS, _USUAL_POINTS_PER_INPUT * dimension)


def large_size(dimension: int) -> int:
    return min(_LARGE_POINTS, _LARGE_VALUES // dimension)


def average(inside: Array, weights: Array) -> Sampled:
    """Estimate each row of `inside` (events, points) from one draw of a mixture."""
    # A likely event is measured by its complement, which has the smaller error.
    likely = inside @ weights > 0.5
    terms = (inside != likely[:, None]) * weights
    total = terms.sum(1)
    error = terms.std(1) * math.sqrt(len(weights))
    # No point outside a likely event is no proof: allow for one at the largest weight.
    error = np.where(likely, np.maximum(error, weights.max()), error)
    return Sampled(np.where(likely, 1 - total, total).clip(0, 1), error)


def integrate(
    events: Callable[[Array], Array], density: Mixture, accuracy: float, rng: np.random.Generator
) -> Sampled:
    """Draw until the first event's standard error is `accuracy` of its probability."""
    size = usual_size(density.centres.shape[1])
    blocks: list[Sampled] = []
    while True:
        u, weights = density.draw(size, rng)
        blocks.append(average(events(u), weights))
        value = np.mean([block.value for block in blocks], 0)
        error = np.linalg.norm([block.error for block in blocks], axis=0) / len(blocks)
        is_enough = error[0] <= accuracy * value[0] or len(blocks) * size > MAX_DRAWS
        if is_enough and len(blocks) >= _FEWEST_BLOCKS:
            return Sampled(value, error)


def probability(
    margin: search.Margin, dimension: int, rng: np.random.Generator, accuracy: float = 0.005
) -> tuple[float, float]:
    """P(margin <= 0) and its standard error, with nothing known beforehand."""
    density = search.locate(margin, dimension, rng)
    for _ in range(_ADAPTATIONS):
        u, weights = density.draw(2 * usual_size(dimension), rng)
        density = mixture.fit(u, weights * (margin(u) <= 0), rng)
    result = integrate(lambda u: margin(u)[None] <= 0, density, accuracy, rng)
    return float(result.value[0]), float(result.error[0])


def quantiles(values: Array, weights: Array, probabilities: Array) -> Array:
    """Counted from the lowest value, so that only the lower tail has to be well sampled."""
    order = np.argsort(values, kind="stable")
    return np.interp(probabilities, np.cumsum(weights[order]) - weights[order] / 2, values[order])
