"""An importance-sampling density with a Gaussian kernel on each of some weighted points."""

import itertools

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from askrel.arrays import Array
from askrel.estimators.mixture import WIDTHS

# Of the fitted kernels; of unit ones, whose tails are safe; and of a mixture's defence.
_SHARES = np.r_[0.55, 0.25, np.full(len(WIDTHS), 0.2 / len(WIDTHS))]

_MAX_KERNELS = 400
_BLOCK = 2000  # points at a time, for memory's sake

# What cross-validation chooses from.
_SHRINKAGES = (0, 0.25, 0.5, 0.75, 1)  # shares of the way to the mean
_WIDTHS = (0.1, 0.15, 0.22, 0.33, 0.5, 0.7, 0.85, 1.0, 1.3)
_FEWEST_POINTS = 5  # with fewer, the width is 1


class KernelDensity:
    """With many inputs, plain kernels scatter twice as much as the points do. So the centres
    shrink towards their mean (West 1993). That, and the width, are chosen by cross-validation.
    """

    def __init__(self, u: Array, mass: Array, rng: np.random.Generator) -> None:
        mean = np.average(u, 0, mass)
        rows = rng.permutation(len(u))[:_MAX_KERNELS]
        u, self._shares = u[rows], mass[rows] / mass[rows].sum()
        others = np.where(np.eye(len(u)) * (len(u) > 1), -np.inf, np.log(self._shares))

        def fit(choice: tuple[float, float]) -> float:
            pull, width = choice
            return self._shares @ logsumexp(
                others + _log_kernels(u, u + pull * (mean - u), width), 1
            )

        choices = itertools.product(_SHRINKAGES, _WIDTHS if len(u) >= _FEWEST_POINTS else (1.0,))
        pull, self._width = max(choices, key=fit)
        self._centres = u + pull * (mean - u)

    def shuffled(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent points, each with its ratio phi / density."""
        kinds = rng.choice(len(_SHARES), (size, 1), p=_SHARES)
        centres = self._centres[rng.choice(len(self._centres), size, p=self._shares)] * (kinds < 2)
        u = centres + np.r_[self._width, 1, WIDTHS][kinds] * rng.standard_normal(centres.shape)
        return u, np.concatenate(
            [self._ratios(part) for part in np.array_split(u, 1 + size // _BLOCK)]
        )

    def _ratios(self, u: Array) -> Array:
        own = -(u**2).sum(1, keepdims=True) / 2
        parts = [
            np.exp(_log_kernels(u, self._centres, w) - own) @ self._shares for w in (self._width, 1)
        ]
        parts += [np.exp(_log_kernels(u, 0 * u[:1], w) - own)[:, 0] for w in WIDTHS]
        return 1 / (_SHARES @ parts)


def _log_kernels(u: Array, centres: Array, width: float) -> Array:
    return -cdist(u, centres, "sqeuclidean") / (2 * width**2) - u.shape[1] * np.log(width)
