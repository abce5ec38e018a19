"""The surrogate of one quantity, in the solver's own units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from askrel.arrays import Array
from askrel.failure import Gate
from askrel.methods.learning.system import Surrogate, System
from askrel.surrogates.blend import Blend


@dataclass(frozen=True)
class Part:
    """One piece: the quantity is shift + scale * (what its model was trained on)."""

    surrogate: Surrogate
    model: Blend
    shift: float
    scale: float

    def physical(self, values: Array) -> Array:
        return self.shift + self.scale * self.model.best.unlevel(values)

    def level(self, threshold: float) -> float:
        return float(self.model.level(np.array([(threshold - self.shift) / self.scale]))[0])


@dataclass(frozen=True)
class Response:
    parts: list[Part]
    sign: int  # 1 if the quantity is the least of its parts, -1 if the greatest

    def _joined(self, values: Sequence[Array]) -> Array:
        each = [part.physical(own) for part, own in zip(self.parts, values, strict=True)]
        return self.sign * np.min(self.sign * np.array(each), 0)

    def __call__(self, u: Array) -> Array:
        return self._joined([part.surrogate.mean(u) for part in self.parts])

    def band(self, u: Array) -> tuple[Array, Array]:
        """The 95 % interval at each point."""
        predictions = [part.surrogate.predict(u) for part in self.parts]
        ends = [self._joined([m + k * d for m, d in predictions]) for k in (-1.96, 1.96)]
        return np.minimum(*ends), np.maximum(*ends)

    def left_out(self) -> Array:
        """Each training value, and its prediction from the others, (2, n)."""
        return np.hstack([part.physical(part.model.best.left_out) for part in self.parts])

    def system(self, sign: float, threshold: float) -> System:
        """Of the event sign * (quantity - threshold) <= 0."""
        system, sign = System(), sign * self.sign
        sides = [
            system.add(part.surrogate, [sign], [part.level(threshold)])[0] for part in self.parts
        ]
        system.define(0, [Gate(sign < 0, tuple(sides))])
        return system
