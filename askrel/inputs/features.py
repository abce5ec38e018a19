"""Coordinates in which a surrogate may see the inputs."""

import numpy as np

from askrel.arrays import Array
from askrel.inputs.joint import Joint
from askrel.inputs.marginal import SCORE_LIMIT

_KNOTS = np.linspace(-SCORE_LIMIT, SCORE_LIMIT, 481)
_CELLS = 8192
_LARGEST = 1e3  # keeps a heavy tail from overflowing a polynomial trend


class Features:
    """Maps u to "normal" scores or to "physical" values, both centred and of unit spread.

    Physical values come from a fine table: an estimator asks for millions, and an exact
    quantile can cost a root search.
    """

    def __init__(self, inputs: Joint) -> None:
        from scipy.interpolate import PchipInterpolator

        self._inputs = inputs
        grid = np.linspace(-SCORE_LIMIT, SCORE_LIMIT, _CELLS + 1)
        tables = []
        self._offsets = np.zeros(inputs.dimension, dtype=np.intp)
        self._median, self._spread = np.zeros(inputs.dimension), np.ones(inputs.dimension)
        for index, (marginal, members) in enumerate(inputs.groups):
            low, median, high = marginal.from_normal(np.array([-1.0, 0.0, 1.0]))
            values = (marginal.from_normal(_KNOTS) - median) / ((high - low) / 2 or 1.0)
            self._median[members], self._spread[members] = median, (high - low) / 2 or 1.0
            known = ~np.isnan(values)
            curve = PchipInterpolator(_KNOTS[known], values[known].clip(-_LARGEST, _LARGEST))
            tables.append(curve(grid.clip(*_KNOTS[known][[0, -1]])))
            self._offsets[members] = index * len(grid)
        self._values = np.concatenate(tables or [grid])
        self._slopes = np.diff(self._values, append=0)
        distinct = any(np.abs(table - grid).max() > 1e-3 for table in tables)
        self.kinds = ("physical", "normal") if distinct or inputs.children else ("normal",)
        if inputs.children:  # no table holds an input whose parameters vary
            sample = inputs.to_x(np.random.default_rng(0).standard_normal((500, inputs.dimension)))
            low, self._median, high = np.quantile(sample[:, inputs.varies], [0.16, 0.5, 0.84], 0)
            self._spread = np.where(high > low, (high - low) / 2, 1.0)

    def values(self, u: Array) -> Array:
        """x, nearly, and at far less cost."""
        inputs = self._inputs
        x = np.empty((len(u), len(inputs.names)))
        x[:, ~inputs.varies] = list(inputs.constants.values())
        x[:, inputs.varies] = self._median + self._spread * self(u, "physical")
        return x

    def __call__(self, u: Array, kind: str) -> Array:
        inputs = self._inputs
        z = inputs.dependence.scores(u)
        if kind == "normal":
            return z
        if inputs.children:
            x = inputs.from_scores(z.clip(-SCORE_LIMIT, SCORE_LIMIT))[:, inputs.varies]
            return ((x - self._median) / self._spread).clip(-_LARGEST, _LARGEST)
        position = z * (_CELLS / (2 * SCORE_LIMIT))
        position += _CELLS / 2
        position.clip(0, _CELLS - 1e-6, out=position)
        cell = position.astype(np.intp)
        position -= cell
        cell += self._offsets
        position *= self._slopes.take(cell)
        position += self._values.take(cell)
        return position
