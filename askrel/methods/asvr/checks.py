"""How far ASVR's models agree with each other, and with the solver.

The ratios of Bourinet (2019) compare models. The interval rests on tests: runs drawn from a known
density around the averaged surface, each scored against the forecast made before it. The model's
pf, corrected for one test's outcome, is an unbiased estimate however wrong the model is.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from askrel.arrays import TINY, Array
from askrel.methods.base import State
from askrel.methods.shared.runs import Runs

# When the models agree (Bourinet 2019).
_MEDIAN_OVER = 5  # iterations, for each ratio
_SETTLED_RATIOS = (0.2, 0.03, 0.2)  # eq. 9
_BOUND_OVER = 200  # iterations, whose halved probabilities bound the present one

# Where the tests are drawn.
_TESTED_REGION = 6.0  # its probability, as a multiple of pf
_FALLBACK_POOL = 5  # points nearest the level for each one wanted, if the sets hold too few
_RECENT_TESTS = 100  # whose corrections, relative to pf, set the width of the band
_PRIOR_CORRECTION, _PRIOR_TESTS = 0.2, 10  # counted with those, so that a few do not set it
_BAND_FACTOR = 3  # times the mean of those corrections
_BAND_WIDTHS = (0.15, 1.5)  # the least and the greatest, in the logarithm of a probability
_LEAST_DEPTH = 1e-9  # keeps that logarithm finite
_SAME_KEY = 1e-8  # a run is the point that was drawn, but for rounding

# The interval.
_FEWEST_TESTS = 20  # with fewer, it is 0 to 1
_BURN_IN = 3  # one test in so many, the earliest, is left out
_UNSEEN_WEIGHT = 0.75  # the quantile of the tests' weights that an unseen error would have
_UPPER_END = 0.975  # of a 95 % interval


@dataclass(frozen=True)
class Sets:
    """Weighted points, with the margins of the newest model, of the average, and of each before."""

    weights: Array
    single: Array
    single_before: Array
    averaged: Array
    averaged_before: Array

    def ratios(self) -> list[float]:
        """Eq. 8."""
        return [
            self._apart(self.single, self.single_before),
            self._apart(self.averaged, self.averaged_before),
            self._apart(self.averaged, self.single),
        ]

    def _apart(self, a: Array, b: Array) -> float:
        sizes = [self.weights @ (values <= 0) for values in (a, b)]
        both = self.weights @ ((a <= 0) & (b <= 0))
        return float(np.mean([1 - both / size if size else 1 for size in sizes]))

    def next_points(
        self,
        u: Array,
        at_zero: bool,
        share: float,
        tests: list[list[float]],
        count: int,
        rng: np.random.Generator,
    ) -> tuple[list[Any], list[list[float]]]:
        """The points to run, with a forecast for each test: its key, pf, outcome and weight."""
        now, before = self.single <= 0, self.single_before <= 0
        mass = self.weights * ((now != before) if at_zero else now)  # B1 and B2; or B0 and B1
        is_test = at_zero and share > 0 and (self.averaged <= 0).any()
        if (mass > 0).sum() < count:
            nearest = np.argsort(np.abs(self.single), kind="stable")[: _FALLBACK_POOL * count]
            mass[nearest] = self.weights[nearest] + TINY
        chances = mass / mass.sum()
        if not is_test:
            rows = rng.choice(len(u), count, replace=False, p=chances)
            return [[point, "refine"] for point in u[rows].tolist()], []
        pf, band = self._band(tests)
        chances = (1 - share) * chances + share * band / band.sum()
        rows = rng.choice(len(u), count, replace=False, p=chances)
        predicted, ratios = self.averaged[rows] <= 0, self.weights[rows] / chances[rows]
        forecasts = np.c_[_keys(u[rows]), np.full(count, pf), predicted, ratios]
        return [[point, "refine"] for point in u[rows].tolist()], forecasts.tolist()

    def _band(self, tests: list[list[float]]) -> tuple[float, Array]:
        """Most mass near the surface, by a measure of nearness that does not depend on units."""
        order, depth = np.argsort(self.averaged, kind="stable"), np.empty(len(self.weights))
        pf = float(self.weights @ (self.averaged <= 0))
        depth[order] = np.cumsum(self.weights[order]) / pf
        corrections = [abs(test[1]) / pf for test in tests[-_RECENT_TESTS:]]
        wrong = np.mean(corrections + [_PRIOR_CORRECTION] * _PRIOR_TESTS)
        width = np.clip(_BAND_FACTOR * wrong, *_BAND_WIDTHS)
        offset = np.log(depth + _LEAST_DEPTH) / width
        nearness = (depth <= _TESTED_REGION) / (1 + offset**2) / depth.clip(min=1)
        return pf, self.weights * nearness


def _keys(u: Array) -> Array:
    return u @ np.cos(np.arange(u.shape[1]))


def scored(forecasts: list[list[float]], runs: Runs, start: int) -> list[list[float]]:
    """For each new run that was a test: the model's pf, the correction, and the run's weight."""
    tests = []
    if forecasts:
        keys, pfs, predicted, ratios = np.array(forecasts).T
        for key, failed in zip(_keys(runs.u[start:]), runs.failed[start:], strict=True):
            if abs(keys[row := np.abs(keys - key).argmin()] - key) < _SAME_KEY:
                tests.append([pfs[row], (failed - predicted[row]) * ratios[row], ratios[row]])
    return np.array(tests).tolist()


def medians(history: list[State]) -> list[float]:
    return np.median([step["ratios"] for step in history[-_MEDIAN_OVER:]], 0).tolist()


def credible(history: list[State]) -> float:
    """The probability below the last level. A few runs cannot lower it by much more than half."""
    return max(step["pf"] / 2**age for age, step in enumerate(reversed(history[-_BOUND_OVER:])))


def has_settled(history: list[State]) -> bool:
    """Eq. 9."""
    return bool((np.array(medians(history)) < _SETTLED_RATIOS).all())


def interval(
    pf: float, tests: list[list[float]], last: list[State], tested: bool
) -> tuple[float, float]:
    """Around the mean of the later tests, and wide enough to hold the models' own pf."""
    sampling = math.hypot(*(step["error"] for step in last)) / len(last)
    if not tested:  # then there is only the scatter of the models
        centre, reach = pf, 2 * math.hypot(sampling, medians(last)[0] * pf)
    elif len(tests) < _FEWEST_TESTS:
        return 0.0, 1.0
    else:
        first = min(len(tests) // _BURN_IN, len(tests) - _FEWEST_TESTS)
        pfs, corrections, weights = np.array(tests[first:]).T
        terms, count = pfs + corrections, len(pfs)
        # One more error than was seen, since a few tests can all pass by chance.
        variance = terms.var(ddof=1) / count + (np.quantile(weights, _UNSEEN_WEIGHT) / count) ** 2
        centre = terms.mean()
        reach = stdtrit(count - 1, _UPPER_END) * math.sqrt(variance + sampling**2)
    low, high = min(centre - reach, pf - 2 * sampling), max(centre + reach, pf + 2 * sampling)
    return max(float(low), 0.0), min(float(high), 1.0)
