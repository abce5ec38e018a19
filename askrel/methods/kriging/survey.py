"""One look at trained surrogates: the distribution of pf that they imply."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from askrel.arrays import Array
from askrel.estimators import importance
from askrel.estimators.importance import Sampled
from askrel.estimators.mixture import Mixture
from askrel.expressions.condition import Logic, system_margin
from askrel.methods.base import FLOOR, FailureSample, Question, State, half_width
from askrel.methods.kriging import posterior
from askrel.methods.kriging.model.system import System
from askrel.methods.shared.faults import Allowance, Faults

_PATH_POINTS = 500
_SAMPLING = 0.1  # the estimator's standard error, as a share of the tolerance


class Spread:
    """From the quantiles of the failure event, then of its lower and upper bound if it has two.

    Each width is half an interval, as a share of pf.
    """

    def __init__(self, quantiles: Array, far: Allowance) -> None:
        least, most = quantiles[1], quantiles[-1]
        self.low = max(float(least[0]) + far.counted * far.least - far.within, 0.0)
        self.high = min(float(most[2]) + far.most, 1.0)
        self.pf = min(max(float(quantiles[0, 1]) + far.counted * far.likely, self.low), self.high)
        self.width = half_width(self.high - self.low, self.pf)
        # What further runs could remove, and what solver errors will hide whatever is run.
        self.own_width = half_width(max(least[2] - least[0], most[2] - most[0]), most[1])
        self.hidden_width = half_width(
            most[0] - least[2] + far.most - far.counted * far.least + far.within, self.pf
        )


class Survey:
    """A quick one steers the next run. A `thorough` one, which alone may end a study, searches
    again for modes, and integrates to full accuracy.
    """

    faults: Faults

    def __init__(
        self,
        question: Question,
        system: System,
        shape: tuple[int, int],
        state: State,
        thorough: bool,
    ) -> None:
        """`shape` is the number of runs, and of the inputs that `system` takes."""
        self.system, (count, dimension) = system, shape
        self.question, density = question, Mixture.of(state.get("density", {}), dimension)
        looked = state.get("looked", 0)
        is_calm = all(s.record.upset <= looked and not s.is_piece for s in system.surrogates)
        look_around = thorough or count >= (1.5 if is_calm else 1.15) * looked + 2
        size = int(importance.usual_size(dimension) * np.clip(0.1 / question.tolerance, 1, 4))
        rng = question.rng("check" if thorough else "survey", count)
        self.cloud, density = posterior.sample(
            self.system,
            density,
            min(size * (1 + thorough), 6_000_000 // dimension),
            look_around,
            rng,
        )
        # After few runs, the surrogate's errors vary slowly, and few points follow them.
        points = _PATH_POINTS if thorough else min(150 + 4 * count, _PATH_POINTS)
        self.posterior = posterior.Posterior(self.system, self.cloud, points, rng)
        self.base, self._accuracy = self.posterior.rough, _SAMPLING * question.tolerance
        if thorough and self.base.value[-1] > FLOOR:
            self.base = importance.integrate(self._events, density, self._accuracy, rng)
        self.density, self.far = density, Allowance()
        self.state: State = {
            "density": density.plain(),
            "looked": count if look_around else looked,
        }

    def allow(
        self, faults: Faults, pf: float, whole: Callable[[Array], Array] = lambda u: u
    ) -> None:
        """For the errors that are far beside `pf`. `whole` makes the points that they are among."""
        self.faults = faults
        if faults.far.any():
            cloud, bounds = self.cloud, self.system.bounds
            covered, failing = (cloud.weights * (cloud.scores(bounds[k]) <= 0) for k in (-1, 0))
            self.far = faults.allowance(pf, whole(cloud.u), covered, failing)

    def size(self, share: float) -> float:
        """pf with the regions of errors that have a model; or that `share` of its upper end."""
        return float(max(self._prospects[-1, 1], share * self._prospects[-1, 2]))

    def _events(self, u: Array) -> Array:
        margins = list(self.system.means(u))
        return np.array([system_margin(event, margins) <= 0 for event in self.posterior.events])

    def quantiles(self, base: Sampled) -> Array:
        return self.posterior.quantiles(base)

    @cached_property
    def spread(self) -> Spread:
        """With the sampling error as it is."""
        return Spread(self.quantiles(self.base), self.far)

    @cached_property
    def prospect(self) -> Spread:
        """With the sampling error that a thorough survey would leave."""
        return Spread(self._prospects, self.far)

    @cached_property
    def _prospects(self) -> Array:
        value, error = self.base.value, self.base.error
        return self.quantiles(Sampled(value, np.minimum(error, self._accuracy * value)))

    def probability(self, event: Logic) -> float:
        inside = self.cloud.scores(event)[None] <= 0
        return float(importance.average(inside, self.cloud.weights).value[0])

    def outline(self) -> FailureSample:
        """From the cloud in hand, with any region of solver errors taken as failure."""
        cloud, system = self.cloud, self.system
        return FailureSample(
            cloud.u, cloud.weights, cloud.scores(system.bounds[-1]) <= 0, system.expected
        )

    def failure_sample(self) -> FailureSample:
        system, rng = self.system, self.question.rng("picture", 0)

        def margin(u: Array) -> Array:
            return system_margin(system.failure, list(system.means(u)))

        dimension = self.cloud.u.shape[1]
        u, weights = self.density.draw(importance.large_size(dimension), rng)
        return FailureSample(u, weights, margin(u) <= 0, margin)
