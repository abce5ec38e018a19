"""One look at the evaluations: trained surrogates, and the distribution of pf that they imply."""

import math
from functools import cached_property

import numpy as np

from askrel.arrays import Array
from askrel.estimators import importance
from askrel.estimators.importance import Sampled
from askrel.estimators.mixture import Mixture
from askrel.failure import Logic, system_margin
from askrel.methods.base import Evidence, Question, State
from askrel.methods.learning import posterior
from askrel.methods.learning.fitting import Fitter

FLOOR = 1e-12  # no probability is resolved below this
_SAMPLING = 0.1  # the estimator's standard error, as a share of the tolerance


class Spread:
    """From the quantiles of the failure event, then of its lower and upper bound if it has two.

    Each width is half an interval, as a share of pf.
    """

    def __init__(self, quantiles: Array) -> None:
        least, most = quantiles[1], quantiles[-1]
        self.low, self.high = float(least[0]), float(most[2])
        self.pf = min(max(float(quantiles[0, 1]), self.low), self.high)
        self.width = half_width(self.high - self.low, self.pf)
        # What further runs could remove, and what solver errors will hide whatever is run.
        self.own_width = half_width(max(least[2] - least[0], most[2] - most[0]), most[1])
        self.hidden_width = half_width(most[0] - least[2], self.pf)


def half_width(length: float, pf: float) -> float:
    return float(length / (2 * pf)) if pf > 0 else math.copysign(math.inf, length)


class Survey:
    """A quick one steers the next run. A `thorough` one, which alone may end a study, chooses
    the models afresh, searches again for modes, and integrates to full accuracy.
    """

    def __init__(
        self,
        question: Question,
        fitter: Fitter,
        evidence: Evidence,
        errors: Array,
        state: State,
        thorough: bool,
    ) -> None:
        count, dimension = evidence.u.shape
        self.system, models = fitter.fit(evidence, errors, state.get("models", {}), thorough)
        density = Mixture.blind(dimension)
        if state and state["density"]["shares"]:
            density = Mixture(**{name: np.array(part) for name, part in state["density"].items()})
        look_around = thorough or count >= 1.15 * state.get("looked", 0) + 2
        size = int(importance.usual_size(dimension) * np.clip(0.1 / question.tolerance, 1, 4))
        rng = question.rng("check" if thorough else "survey", count)
        self.cloud, density = posterior.sample(
            self.system,
            density,
            min(size * (1 + thorough), 6_000_000 // dimension),
            look_around,
            rng,
        )
        self.posterior = posterior.Posterior(self.system, self.cloud, rng)
        self._base, self._accuracy = self.posterior.rough, _SAMPLING * question.tolerance
        if thorough and self._base.value[-1] > FLOOR:
            self._base = importance.integrate(self._events, density, self._accuracy, rng)
        self.state: State = {
            "models": models,
            "density": {name: part.tolist() for name, part in vars(density).items()},
            "looked": count if look_around else state["looked"],
        }

    def _events(self, u: Array) -> Array:
        margins = list(self.system.means(u))
        return np.array([system_margin(event, margins) <= 0 for event in self.posterior.events])

    @cached_property
    def spread(self) -> Spread:
        """With the sampling error as it is."""
        return Spread(self.posterior.quantiles(self._base))

    @cached_property
    def prospect(self) -> Spread:
        """With the sampling error that a thorough survey would leave."""
        value, error = self._base.value, self._base.error
        settled = Sampled(value, np.minimum(error, self._accuracy * value))
        return Spread(self.posterior.quantiles(settled))

    def probability(self, event: Logic) -> float:
        inside = self.cloud.scores(event)[None] <= 0
        return float(importance.average(inside, self.cloud.weights).value[0])
