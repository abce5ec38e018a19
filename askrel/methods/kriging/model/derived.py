"""A quantity that is worked out from the emulated outputs, and not modelled itself.

The greatest of many smooth entries has kinks, and a strength that the solver never sees is known
exactly. So the formula is applied to the emulator's sample paths.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from askrel.arrays import Z95, Array
from askrel.expressions.comparisons import Comparison
from askrel.expressions.logic import Logic
from askrel.methods.kriging.model.applied import PLAUSIBLE, Applied
from askrel.methods.kriging.model.response import Response
from askrel.methods.kriging.model.system import CERTAIN, Surrogate, System
from askrel.surrogates.kriging.blend import usual_error
from askrel.surrogates.kriging.calibration import CAUTION, Calibration


@dataclass
class Derived(Response):
    applied: Applied
    unit: float  # the quantity's usual spread
    calibration: Calibration
    pairs: Array  # each run's value, and its prediction from the other runs
    relevance: Array
    crossings: Mapping[Comparison, float]

    @property
    def factor(self) -> float:
        """On the emulator's own deviations."""
        return CAUTION * self.calibration.scale

    def __call__(self, u: Array) -> Array:
        return self.applied.mean(u)

    def band(self, u: Array) -> tuple[Array, Array]:
        _, low, high = self.applied.band(u, Z95 * self.factor)
        return low, high

    def forecast(self, u: Array, threshold: float) -> tuple[Array, Array]:
        """The quantity less the threshold, and its deviation towards that, in `unit`s."""
        mean, low, high = (self.applied.band(u, PLAUSIBLE * self.factor) - threshold) / self.unit
        deviation = np.where(mean > 0, mean - low, high - mean) / PLAUSIBLE
        return mean, np.maximum(deviation, CERTAIN)

    def left_out(self) -> Array:
        return self.pairs

    def misfit(self, value: float) -> float:
        return usual_error(self.pairs, value)

    def surrogate(self, threshold: float) -> "DerivedSurrogate":
        rough = not self.applied.emulation.emulator.shape.is_smooth
        return DerivedSurrogate(
            None, lambda u, _: u, "", self.calibration, rough, derived=self, threshold=threshold
        )

    def join(
        self, system: System, comparisons: Sequence[Comparison], within: tuple[int, ...] = ()
    ) -> list[Logic]:
        surrogates = [self.surrogate(self.crossings.get(c, c.threshold)) for c in comparisons]
        pairs = zip(surrogates, comparisons, strict=True)
        return [system.add(surrogate, [c.sign], [0.0], within)[0] for surrogate, c in pairs]


@dataclass(frozen=True)
class DerivedSurrogate(Surrogate):
    """Of one comparison, since the doubt of an extreme is greater on one side than on the other."""

    is_derived = True

    derived: Derived = field(kw_only=True)
    threshold: float = field(kw_only=True)

    @property
    def is_learnt(self) -> bool:
        return bool(np.ptp(self.derived.pairs[0]))

    @property
    def relevance(self) -> Array:
        return self.derived.relevance

    def misfit(self, level: float) -> float:
        return self.derived.misfit(self.threshold) / self.derived.unit

    def sketch(self) -> Surrogate:
        if not self.derived.applied.emulation.screened:
            return self
        applied = replace(self.derived.applied, is_sketch=True)
        return replace(self, derived=replace(self.derived, applied=applied))

    def of_first(self, count: int) -> Surrogate:
        applied = replace(self.derived.applied, first=count)
        return replace(self, derived=replace(self.derived, applied=applied))

    def mean(self, u: Array) -> Array:
        return (self.derived(self.features(u, self.kind)) - self.threshold) / self.derived.unit

    def predict(self, u: Array) -> tuple[Array, Array]:
        return self.derived.forecast(self.features(u, self.kind), self.threshold)

    def covariance(self, u: Array) -> Array:
        """As if one entry governed everywhere: a run tells as much of the others."""
        deviation = self.predict(u)[1]
        at = self.derived.applied.emulation.at(self.features(u, self.kind))
        return at.forecast.correlation * deviation * deviation[:, None]

    def paths(self, u: Array, scales: Array, rng: np.random.Generator) -> Array:
        """A pair of opposite sample paths for each scale of the errors."""
        derived = self.derived
        paths = derived.applied.paths(self.features(u, self.kind), derived.factor * scales, rng)
        return (paths - self.threshold) / derived.unit
