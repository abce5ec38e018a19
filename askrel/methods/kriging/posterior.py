"""The distribution of pf that the surrogates imply, from their sample paths."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf

from askrel import arrays
from askrel.arrays import TINY, Array
from askrel.estimators import importance
from askrel.estimators.importance import Sampled
from askrel.expressions.logic import system_margin
from askrel.methods.kriging.model.derived import DerivedSurrogate
from askrel.methods.kriging.model.system import System
from askrel.methods.kriging.population import Population

_PATHS = 600
# The criterion makes errors cancel as far as the model's covariance says they can, so pf is less
# well known than single points are. The interval is wider than the paths' by this factor.
_MARGIN = 1.25
NOISIEST = 1.4  # the most noise that a path has, as a multiple of the nugget
_FLATTEN = 0.75  # a power on the doubt, so that a path also has points that seldom change sides
_PRIOR_FREEDOM = 8  # Student's degrees of freedom, before any forecast has been checked
_ENDS = [0.025, 0.975]
_CAPPINGS = 8  # rounds, to share out the chances that exceed 1
_JITTER, _JITTER_GROWTH = 1e-4, 10


class Posterior:
    """Joint draws of the surrogates at `size` of the doubtful points of a population.

    A path's pf is that of the mean surface, corrected for the points whose side it changes.
    Unlike bounds at mean +- 2 deviations, this lets errors in distant places cancel.
    """

    def __init__(
        self, system: System, population: Population, size: int, rng: np.random.Generator
    ) -> None:
        self.system = system
        doubt = population.doubt(system)
        rows, chances = _subsample(population.weights * doubt**_FLATTEN, size, rng)
        self.points = Population(
            population.u[rows],
            population.weights[rows] / chances,
            population.means[:, rows],
            population.deviations[:, rows],
        )
        self.events = [system.failure, *system.bounds]
        inside = np.array([population.scores(event) <= 0 for event in self.events])
        self.rough = importance.average(inside, population.weights)
        self.shifts = self._shifts(rng)
        self._normal = rng.standard_normal(_PATHS)

    @cached_property
    def covariances(self) -> list[Array]:
        return [surrogate.covariance(self.points.u) for surrogate in self.system.surrogates]

    def _shifts(self, rng: np.random.Generator) -> Array:
        """Each path's change to the probability of each event, (events, paths)."""
        points = self.points
        if not len(points.u):
            return np.zeros((len(self.events), _PATHS))
        errors = [self._errors(number, rng) for number in range(len(self.system.surrogates))]
        margins = [
            mean.astype(arrays.ROUGH) + arrays.ROUGH(side.sign) * errors[side.surrogate]
            for mean, side in zip(points.means, self.system.sides, strict=True)
        ]
        shifts = {
            event: (system_margin(event, margins) <= 0) @ points.weights
            - (points.scores(event) <= 0) @ points.weights
            for event in dict.fromkeys(self.events)
        }
        return np.array([shifts[event] for event in self.events])

    def _errors(self, number: int, rng: np.random.Generator) -> Array:
        """Of one surrogate along each path, in opposite pairs: (paths, points)."""
        surrogate, u, pairs = self.system.surrogates[number], self.points.u, _PATHS // 2

        def scales() -> Array:
            """The scale of the errors is itself estimated, which makes them Student's."""
            freedom = _PRIOR_FREEDOM + len(surrogate.calibration.errors)
            return np.sqrt(freedom / rng.chisquare(freedom, pairs))

        if isinstance(surrogate, DerivedSurrogate):
            return (surrogate.paths(u, scales(), rng) - surrogate.mean(u)).astype(arrays.ROUGH)
        # Whether noise is the solver's own or the model's misfit is unknown: try each.
        noise = surrogate.noise * rng.uniform(0, NOISIEST, (pairs, 1))
        normal = rng.standard_normal((pairs, len(u)), dtype=np.float32)
        deviations, factor = _root(self.covariances[number])
        error = normal @ factor.T
        error *= deviations
        error += noise.astype(arrays.ROUGH) * normal[::-1]  # another path's draws will do
        error *= scales()[:, None].astype(arrays.ROUGH)
        return np.vstack([error, -error])

    def quantiles(self, base: Sampled) -> Array:
        """The 2.5, 50 and 97.5 % points of each event's probability, (events, 3)."""
        draws = base.value[:, None] + self.shifts
        noisy = (
            draws + base.error[:, None] * (self._normal - self._normal.mean()) / self._normal.std()
        )
        low, high = np.quantile(noisy, _ENDS, axis=1)
        middle = np.median(noisy, axis=1)
        low, high = middle + _MARGIN * (low - middle), middle + _MARGIN * (high - middle)
        # Doubt alone raises a small probability, with its square: leave out what widening added.
        # A boundary that follows an output may be that output's own limit, as at a collapse.
        # Their paths are independent and count the one surface twice, so leave that out too.
        drift, surrogates = np.median(self.shifts, axis=1), self.system.surrogates
        real = max(s.widening for s in surrogates) ** -2 * (1 - max(s.guided for s in surrogates))
        # The greatest of many entries gains on every path by the doubt between them, and the
        # truth seldom does: the mean surface is then the better estimate.
        excess = drift * (1 - real * (not self.system.is_emulated))
        low, high = low - excess.clip(min=0), high - excess.clip(max=0)
        return np.array([low, (base.value + drift - excess).clip(low, high), high]).T.clip(0, 1)


def _subsample(sizes: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """About `count` rows with chances in proportion to `sizes`, by systematic sampling."""
    rows = np.flatnonzero(sizes > 0)
    if len(rows) <= count:
        return rows, np.ones(len(rows))
    chances = sizes[rows] / sizes[rows].max()
    for _ in range(_CAPPINGS):
        chances = np.minimum(chances * (count / chances.sum()), 1)
    crossed = np.diff(np.floor(np.cumsum(chances) + rng.uniform()), prepend=0) > 0
    return rows[crossed], chances[crossed]


def _root(covariance: Array) -> tuple[Array, Array]:
    """Deviations, and a Cholesky factor of correlations that rounding has left indefinite."""
    deviations = np.sqrt(np.maximum(covariance.diagonal(), TINY))
    correlation = np.outer(1 / deviations, 1 / deviations)
    np.multiply(correlation, covariance, out=correlation).clip(-1, 1, out=correlation)
    jitter = _JITTER
    while True:
        np.fill_diagonal(correlation, 1 + jitter)
        factor, failed = dpotrf(correlation.T, lower=True)
        if not failed:
            return (deviations / math.sqrt(1 + jitter)).astype(arrays.ROUGH), factor.astype(
                np.float32
            )
        jitter *= _JITTER_GROWTH
