"""Choosing points one after another, each in the knowledge of those before it."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from askrel.arrays import Array
from askrel.criteria import Belief, Criterion
from askrel.expressions.logic import system_chance
from askrel.methods.kriging.posterior import Posterior

_JITTER, _RCOND = 1e-6, 1e-12  # pending points may all but coincide


class Refiner(Iterator[Array]):
    """The posterior's doubtful points, best first.

    A run shrinks the covariance by an amount that does not depend on its result, so pending
    runs can be allowed for (the kriging believer of Ginsbourger et al. 2010).
    """

    def __init__(self, posterior: Posterior, criterion: Criterion, pending: Array) -> None:
        system, points = posterior.system, posterior.points
        self._system, self._points, self._criterion = system, points, criterion
        self._free = np.ones(len(points.u), dtype=bool)
        count = len(points.u)
        self._covariances = [c.copy() for c in posterior.covariances] if count else []
        if count and len(pending):
            for index, surrogate in enumerate(system.surrogates):
                joint = surrogate.covariance(np.vstack([points.u, pending]))
                among, across = joint[count:, count:], joint[count:, :count]
                among = among + np.diag(surrogate.noise**2 + _JITTER * np.abs(among.diagonal()))
                solved = np.linalg.lstsq(among, across, rcond=_RCOND)[0]
                self._covariances[index] -= across.T @ solved

        chances = list(ndtr(-points.means / points.deviations))
        self._pivotal = np.zeros_like(points.means)
        for side in range(len(chances)):
            for bound in system.bounds:
                for outcome, sign in ((1.0, 1), (0.0, -1)):
                    given = [*chances[:side], np.full(count, outcome), *chances[side + 1 :]]
                    self._pivotal[side] += sign * system_chance(bound, given)
        self._shown = [np.prod([chances[side] for side in own], 0) for own in system.within]

    def __next__(self) -> Array:
        if not self._free.any():
            raise StopIteration
        system, points = self._system, self._points
        scores = np.zeros(len(points.u))
        for index, side in enumerate(system.sides):
            surrogate = system.surrogates[side.surrogate]
            belief = Belief(
                points.means[index],
                points.deviations[index],
                self._covariances[side.surrogate],
                surrogate.run_variance(side.sign * points.means[index], points.deviations[index]),
                points.weights / points.weights.max(),
                self._pivotal[index],
            )
            # An output is learnt only if the run gives one, and a regime only by a run in it.
            scores += self._criterion(belief) * self._shown[side.surrogate] ** 2
        best = int(np.where(self._free, scores, -np.inf).argmax())
        self._free[best] = False
        for surrogate, covariance in zip(system.surrogates, self._covariances, strict=True):
            column = covariance[best].copy()
            if column[best] > 0:
                covariance -= np.outer(
                    column, column / ((1 + _JITTER) * column[best] + surrogate.noise**2)
                )
        return points.u[best]
