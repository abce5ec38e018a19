"""What a sample shows of a failure region: how likely it is, and in which directions it lies."""

import math
from dataclasses import dataclass

import numpy as np

from askrel.arrays import Array
from askrel.estimators import mixture
from askrel.estimators.mixture import Mixture

_HEAVY_QUANTILE, _HEAVY_FACTOR = 0.9, 5  # a point's mass is capped at this multiple of that

# Where a region ends.
_OUTLYING = 0.05  # the share of its own points that may score below its edge
_SLACK = 1.5  # beyond that edge, in the logarithm of a weight


@dataclass(frozen=True)
class Region:
    """Failures, with a density that covers them."""

    probability: float
    density: Mixture
    onset: float  # the least `_scores` of a point that belongs to it

    @staticmethod
    def of(u: Array, mass: Array, rng: np.random.Generator, worth: float = 1.0) -> "Region":
        """From points whose `mass` adds up to its probability."""
        # One heavy point is no known mode.
        mass = mass.clip(max=_HEAVY_FACTOR * np.quantile(mass, _HEAVY_QUANTILE))
        flat = mixture.tempered(mass)
        # With few inputs, a few points are enough for a centre; one between two modes is of no use.
        dimension = u.shape[1]
        worth = worth * (dimension + mixture.POINTS_PER_MODE / 2) / (dimension + 1)
        density = mixture.fit(u, flat, rng, worth)
        least = np.quantile(_scores(u, density), _OUTLYING, weights=flat, method="inverted_cdf")
        return Region(float(mass.sum()), density, float(least) - _SLACK)

    def holds(self, u: Array) -> Array:
        return _scores(u, self.density) >= self.onset


def _scores(u: Array, density: Mixture) -> Array:
    """The log ratio of the likeliest unit normal on a centre to the inputs' own density."""
    return (u @ density.centres.T - (density.centres**2).sum(1) / 2).max(1)


def covering(regions: list[Region]) -> Mixture:
    density = Mixture.blind(regions[0].density.centres.shape[1])
    total = 0.0
    for region in regions:
        share = math.sqrt(region.probability)
        density, total = density.joined(region.density, share / (total or share)), total + share
    return density
