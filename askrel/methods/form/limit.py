"""One comparison's margin, with its first and second derivatives."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from askrel.arrays import Array
from askrel.expressions.comparisons import Comparison
from askrel.inputs.design import REACH
from askrel.methods.form.model import STEP, Model
from askrel.methods.shared.replay import Steps

MAX_HESSIAN = 300
_TOO_MANY = (
    f"Second differences are not taken for over {MAX_HESSIAN} inputs: tell gradients, or fit SORM "
    "by points."
)

# A second difference needs a longer step than a first.
_LEAST_STEPS = 10  # times `STEP`
_NOISY_STEPS = 3  # times the fourth root of the noise, at which noise and truncation are alike


class Surface(Protocol):
    """A margin over the random inputs: at most 0 at failure, and NaN where it is unknown."""

    def values(self, points: Array, purpose: str = "search") -> Steps[Array]: ...

    def slope(self, v: Array) -> Steps[Array]: ...


@dataclass(frozen=True)
class Limit:
    """The `Surface` of one comparison. Its points v leave out any design variables."""

    model: Model
    comparison: Comparison
    base: Array  # a whole point u, for its design

    @property
    def columns(self) -> Array:
        return np.flatnonzero(~self.model.question.inputs.is_design)

    def at(self, threshold: float) -> "Limit":
        return replace(self, comparison=replace(self.comparison, threshold=threshold))

    def whole(self, points: Array) -> Array:
        u = np.tile(self.base, (len(points), 1))
        u[:, self.columns] = points
        return u

    def values(self, points: Array, purpose: str = "search") -> Steps[Array]:
        return (yield from self.of_whole(self.whole(points), purpose))

    def of_whole(self, u: Array, purpose: str) -> Steps[Array]:
        outputs = yield from self.model.outputs(u, purpose)
        return self._quantity(outputs) - self.comparison.sign * self.comparison.threshold

    def slope(self, v: Array, columns: Array | None = None) -> Steps[Array]:
        columns = self.columns if columns is None else columns
        return self._quantity((yield from self.model.slopes(self.whole(v[None])[0], columns)).T)

    def _quantity(self, outputs: Array) -> Array:
        c = self.comparison
        return c.sign * self.model.question.failure.values(c.quantity, outputs)

    def hessian(self, u: Array, axes: Array) -> Steps[Array]:
        """Along the rows of `axes`, at a whole point."""
        model, count = self.model, len(axes)
        h = max(_LEAST_STEPS * STEP, _NOISY_STEPS * model.noise**0.25)
        if axes[:, is_design := model.question.inputs.is_design].any():  # stay within the bounds
            u = np.where(is_design, u.clip(2 * h - REACH, REACH - 2 * h), u)
        if model.tells_gradients:
            points, slopes = np.vstack([u, u + h * axes]), []
            yield from model.outputs(points, "curvature")
            for point in points:
                slopes.append(self._quantity((yield from model.slopes(point, np.arange(len(u)))).T))
            hessian = (np.array(slopes[1:]) - slopes[0]) @ axes.T / h
            return (hessian + hessian.T) / 2
        if count > MAX_HESSIAN:
            model.warnings[_TOO_MANY] = None
            return np.full((count, count), np.nan)
        i, j = np.triu_indices(count, 1)
        pairs = axes[i] + axes[j]
        moves = np.vstack([0 * u, axes, -axes, pairs, *([-pairs] if model.noise else [])])
        values = yield from self.of_whole(u + h * moves, "curvature")
        ahead, behind, across = np.split(values[1:] - values[0], [count, 2 * count])
        if model.noise:  # a long step needs both sides
            ahead = behind = (ahead + behind) / 2
            across = across.reshape(2, -1).mean(0)
        hessian = np.diag(ahead + behind)
        hessian[i, j] = hessian[j, i] = across - ahead[i] - ahead[j]
        return hessian / h**2
