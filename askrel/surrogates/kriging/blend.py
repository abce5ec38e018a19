"""Kriging with its doubt put right, for functions that are rougher in some places than others."""

import numpy as np

from askrel import arrays
from askrel.arrays import MAD_TO_DEVIATION, Array
from askrel.surrogates.kriging.regression import Kriging

# The rescaling by local errors.
_EVEN = 0.4  # the share of the variance that does not follow them
_LEAST_RELEVANCE = 0.1  # so that every input counts in a distance
_SOFTENING = 0.05  # added to a squared distance, so that the nearest point does not rule alone
_LEAST_DIVISOR = 1e-4  # added to its square, which rounding could bring to zero
_BLOCK = 1 << 17  # weights at a time


class Blend:
    """The best model, averaged with a rough rival, and rescaled by its errors nearby.

    The average is the Gaussian with the mean and covariance of the mixture, so disagreement
    counts as doubt. The rescaling follows the standardised leave-one-out errors of the nearest
    points, since one process variance is too large on a plain and too small at a cliff.
    """

    def __init__(self, best: Kriging, rough: Kriging | None, share: float, points: Array) -> None:
        self.best, self._rough, self._share = best, rough, share
        self.noise, self.level, self.relevance = best.noise, best.level, best.relevance
        self.violation = best.violation
        self._errors = np.c_[best.residuals**2, np.ones(len(points))].astype(arrays.ROUGH)
        self._metric = best.relevance.clip(min=_LEAST_RELEVANCE)
        own = points * self._metric
        # Times a point, its squared norm and 1, this gives the squared distances, softened.
        self._points = np.c_[-2 * own, np.ones(len(own)), (own**2).sum(1) + _SOFTENING].T.astype(
            arrays.ROUGH
        )

    def mean(self, points: Array) -> Array:
        best = self.best.mean(points)
        if self._rough is None:
            return best
        return best + self._share * (self._rough.mean(points) - best)

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, deviation = self.best.predict(points)
        if self._rough is not None:
            rough, wide = self._rough.predict(points)
            share, gap = self._share, rough - mean
            deviation = np.sqrt((1 - share) * (deviation**2 + share * gap**2) + share * wide**2)
            mean = mean + share * gap
        return mean, deviation * self._local(points)

    def covariance(self, points: Array) -> Array:
        covariance = self.best.covariance(points)
        if self._rough is not None:
            share, gap = self._share, self._rough.mean(points) - self.best.mean(points)
            covariance = (1 - share) * (covariance + share * np.outer(gap, gap))
            covariance += share * self._rough.covariance(points)
        local = self._local(points)
        return covariance * local * local[:, None]

    def misfit(self, level: float) -> float:
        return usual_error(self.best.left_out, level)

    def _local(self, points: Array) -> Array:
        """The factor on the deviation, by inverse-distance weighting (Shepard 1968)."""
        lifted, local = np.ones((len(points), len(self._points)), dtype=arrays.ROUGH), []
        scaled = np.multiply(points, self._metric, out=lifted[:, :-2], casting="same_kind")
        lifted[:, -2] = np.einsum("ij,ij->i", scaled, scaled)
        rows = 1 + _BLOCK // len(self._errors)
        for start in range(0, len(points) or 1, rows):
            weights = lifted[start : start + rows] @ self._points
            weights *= weights
            weights += _LEAST_DIVISOR
            local.append(np.reciprocal(weights, out=weights) @ self._errors)
        sums = np.concatenate(local).astype(float)
        return np.sqrt(_EVEN + (1 - _EVEN) * sums[:, 0] / sums[:, 1])


def usual_error(left_out: Array, level: float) -> float:
    """Of values and their leave-one-out forecasts, among the half that lie nearest a level."""
    values, forecasts = left_out
    nearest = np.argsort(np.abs(forecasts - level), kind="stable")[: 1 + len(values) // 2]
    return MAD_TO_DEVIATION * float(np.median(np.abs(values - forecasts)[nearest]))
