"""The probabilistic support vector machine of Jiang, Basudhar and Missoum (2011)."""

import math

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import expit

from askrel.arrays import Array
from askrel.surrogates.device import array, tensor
from askrel.surrogates.svm import machines
from askrel.surrogates.svm.machines import Machine, Shape

_WIDTHS = (0.25, 0.5, 1.0, 1.6, 2.5, 4.0)  # times the root of the dimension
_HARD = 1e9  # C: no point may lie on the wrong side

_BLOCK = 2000  # points at a time, for memory's sake

# The probabilistic model, eq. 24.
_LEAST_VALUE_SLOPE = 3  # the paper's bound on -A, times the machine's range on its narrower side
_LEAST_DISTANCE_SLOPE = 0.01  # on -B, which the paper has positive
_SLOPE_VARIANCE = 4  # of a normal prior on both, which keeps them finite if no run is mistaken
_TAU = 1e-12  # added to a distance, which is zero at a run
_DISTANCE_RATIOS = (1e-3, 1e3)  # the least and the greatest that count
_OWN_DISTANCE = 1e3  # from a run to itself, so that it is not its own nearest


class Boundary:
    """s(u) is positive where safe (eq. 16 and 17). Of the widths that separate the two classes,
    the kernel has the one that best predicts each point from the others.
    """

    def __init__(self, u: Array, failed: Array, device: torch.device) -> None:
        self._classes, labels = (u[~failed], u[failed]), np.where(failed, -1.0, 1.0)
        x, y, dimension = tensor(u, device), tensor(labels, device), u.shape[1]
        widths = np.array(_WIDTHS) * math.sqrt(dimension)
        shapes = [Shape(tensor(np.full(dimension, 1 / width), device)) for width in widths]
        kernels = torch.stack([shape.matrix(x, x) for shape in shapes])
        bound = kernels.new_full((len(shapes),), _HARD)
        solution = machines.separate(kernels, y, bound)
        fitted = (solution.weights[:, None] @ kernels)[:, 0] + solution.bias[:, None]
        left_out = array(fitted - machines.influences(kernels, solution, bound))
        wrong = (labels * array(fitted) < 0.5).sum(1)
        losses = np.log1p(np.maximum(1 - labels * left_out, 0)).sum(1)
        best = int(np.lexsort([np.nan_to_num(losses, nan=np.inf), wrong])[0])
        self.width, self.is_intricate = float(widths[best]), best == 0
        self.value = Machine(shapes[best], x, solution.weights[best], float(solution.bias[best]))
        self._slopes = self._fitted_slopes(u, labels, left_out[best], array(fitted[best]))

    def distances(self, u: Array) -> tuple[Array, Array]:
        """To the nearest safe run, and to the nearest failed one."""
        parts = [
            [cdist(block, runs).min(1) for runs in self._classes]
            for block in np.array_split(u, 1 + len(u) // _BLOCK)
        ]
        safe, failed = np.concatenate(parts, 1)
        return safe, failed

    def misclassification(self, u: Array, values: Array) -> Array:
        """The chance that each point is on the other side, by eq. 22 to 24 and their mirror."""
        safe, failed = self.distances(u)
        unsure = (np.abs(values) < 1) | (values * (safe - failed) >= 0)
        odds = self._slopes @ _evidence(values, safe, failed)
        return unsure * expit(np.where(values > 0, -odds, odds))

    def _fitted_slopes(self, u: Array, labels: Array, left_out: Array, fitted: Array) -> Array:
        """-A and -B, by maximum likelihood. Each run is left out: it would predict itself."""
        between = cdist(u, u) + np.diag(np.full(len(u), _OWN_DISTANCE))
        nearest = between[:, labels > 0].min(1), between[:, labels < 0].min(1)
        signed = labels * _evidence(left_out, *nearest)
        least = _LEAST_VALUE_SLOPE / max(min(fitted.max(), -fitted.min()), 1)

        def cost(slopes: Array) -> tuple[float, Array]:
            odds = slopes @ signed
            return np.logaddexp(0, -odds).sum() + slopes @ slopes / (
                2 * _SLOPE_VARIANCE
            ), slopes / _SLOPE_VARIANCE - signed @ expit(-odds)

        return minimize(
            cost, [least, 1.0], jac=True, bounds=[(least, None), (_LEAST_DISTANCE_SLOPE, None)]
        ).x


def _evidence(values: Array, safe: Array, failed: Array) -> Array:
    """The two terms in the exponent of eq. 24; each is positive where a point seems safe."""
    ratio = ((failed + _TAU) / (safe + _TAU)).clip(*_DISTANCE_RATIOS)
    return np.array([values, ratio - 1 / ratio])
