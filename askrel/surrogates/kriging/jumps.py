"""Finding that an output jumps between smooth regimes."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from askrel.arrays import Array
from askrel.surrogates.kriging.partition import quick_kernels

_SMALLEST = 2  # runs on either side of a jump
_MISFIT = 1e-3  # a nugget, for a jump whose height varies
_FLIP = 4.5  # nats, for which one run may change sides

_JITTER = 1e-9  # so that a kernel matrix factorises
_LEAST_RESIDUAL = 1e-12  # the share of the misfit that an offset must leave, for its logarithm


def propose(points: Array, values: Array, known: Array) -> tuple[float, Array]:
    """The runs on one side of the likeliest further jump, and the nats by which it helps.

    The jumps that are `known` (n, k), and the new one, are offsets to quick models. Those on one
    side are the highest values, the highest above a plane, or all beyond a bound on an input.
    """
    values = values - values.mean()
    basis = np.c_[np.ones(len(values)), points, known]
    residuals = values - basis @ np.linalg.lstsq(basis, values)[0]
    orders = np.c_[values, residuals, points].argsort(0, kind="stable").T
    plain, best = math.inf, (math.inf, np.zeros(len(values), dtype=bool))
    for inverse, volume in _inverses(points, known):
        offset = _Offset(inverse, values)
        plain = min(plain, volume + float(offset.without))
        cost, side = offset.polished(min(map(offset.split, orders), key=lambda s: s[0])[1])
        best = min(best, (volume + cost, side), key=lambda found: found[0])
    return plain - best[0], best[1] ^ (best[1].mean() > 0.5)


def _inverses(points: Array, known: Array) -> Iterator[tuple[Array, float]]:
    """Of each kernel matrix, with half the logarithm of its determinant."""
    kernels, identity = quick_kernels(points), np.eye(len(points))
    for kernel in (*kernels, kernels[-1] + _MISFIT * identity):
        factor = cho_factor(kernel + 1.0 * known @ known.T + _JITTER * identity)
        yield cho_solve(factor, identity), float(np.log(factor[0].diagonal()).sum())


class _Offset:
    """Minus the log likelihood of one kernel, with an offset of unit prior on some of the runs."""

    def __init__(self, inverse: Array, values: Array) -> None:
        self._inverse, self._weights, self._count = inverse, inverse @ values, len(values)
        self._total = self._weights @ values
        self.without = self._cost(0.0, 0.0, _SMALLEST)

    def _cost(self, pull: Array | float, mass: Array | float, size: Array | int) -> Array:
        left = np.maximum(self._total - pull**2 / (1 + mass), _LEAST_RESIDUAL * self._total)
        cost = (self._count * np.log(left) + np.log1p(np.abs(mass))) / 2
        return np.where(np.minimum(size, self._count - size) < _SMALLEST, np.inf, cost)

    def split(self, order: Array) -> tuple[float, Array]:
        """The best of the first 1, 2, ... runs."""
        among = self._inverse[np.ix_(order, order)]
        mass = np.cumsum(2 * np.tril(among, -1).sum(1) + among.diagonal())
        costs = self._cost(np.cumsum(self._weights[order]), mass, np.arange(len(order)) + 1)
        return float(costs.min()), order.argsort() <= costs.argmin()

    def polished(self, side: Array) -> tuple[float, Array]:
        paid = 0.0
        while True:
            shared, steps = self._inverse @ side, 1 - 2 * side
            pull, mass, size = self._weights @ side, shared @ side, side.sum()
            cost = float(self._cost(pull, mass, size))
            masses = mass + 2 * steps * shared + self._inverse.diagonal()
            costs = self._cost(pull + steps * self._weights, masses, size + steps)
            if not costs.min() < cost - _FLIP:
                return cost + paid, side
            side, paid = side ^ (np.arange(len(side)) == costs.argmin()), paid + _FLIP
