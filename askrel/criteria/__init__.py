"""Scores of candidate points: the highest is run next. Each is a pure function of a `Belief`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from askrel.arrays import TINY, Array

_FURTHEST = 30  # deviations, so that the normal density does not underflow


@dataclass(frozen=True)
class Belief:
    """What a surrogate holds of one margin (negative when failed) at m candidate points."""

    mean: Array  # (m,)
    deviation: Array  # (m,) from the results in hand
    covariance: Array  # (m, m) once the pending runs have come in too
    noise: Array  # (m,) the variance of a run about the surrogate
    mass: Array  # (m,) the probability for which each point stands
    pivotal: Array  # (m,) the chance that this margin decides whether the system fails

    @property
    def remaining(self) -> Array:
        """The deviation once the pending runs have come in."""
        return np.sqrt(np.maximum(self.covariance.diagonal(), TINY))


Criterion = Callable[[Belief], Array]


def _density(z: Array) -> Array:
    return np.exp(-(z.clip(-_FURTHEST, _FURTHEST) ** 2) / 2) / np.sqrt(2 * np.pi)


def misclassification(belief: Belief) -> Array:
    """Phi(-U), which is highest where U = |mean| / deviation is lowest (Echard et al. 2011)."""
    return belief.pivotal * scipy.special.ndtr(-np.abs(belief.mean) / belief.remaining)


def expected_feasibility(belief: Belief) -> Array:
    """E[max(2 deviation - |margin|, 0)], the EFF of Bichon et al. (2008)."""
    deviation = belief.remaining
    z = np.abs(belief.mean) / deviation

    def ramp(t: Array) -> Array:  # E[max(t + N(0, 1), 0)]; the triangle is three such ramps
        return t * scipy.special.ndtr(t) + _density(t)

    return belief.pivotal * deviation * (ramp(2 - z) - 2 * ramp(-z) + ramp(-2 - z))


def variance_reduction(belief: Belief) -> Array:
    """How much of the variance of pf itself a run would remove.

    This is the aim of stepwise uncertainty reduction (Bect et al. 2012), with pf taken to first
    order in the surrogate's error, which makes it one matrix product.
    """
    slope = belief.mass * belief.pivotal * _density(belief.mean / belief.deviation)
    shared = belief.covariance @ (slope / belief.deviation)
    return shared**2 / (belief.remaining**2 + belief.noise)
