"""Choosing and tuning the shared kernel of many outputs, as their evaluations come in."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from askrel.arrays import TINY, Array
from askrel.surrogates.device import array
from askrel.surrogates.kernels import CORRELATIONS
from askrel.surrogates.kriging import shared_kernel
from askrel.surrogates.kriging.emulator import Emulator
from askrel.surrogates.kriging.selection import tuning_rows
from askrel.surrogates.kriging.shared_kernel import NUGGET, Shape

# The kernel is tuned, and its form chosen afresh, when the runs have grown by these factors; or by
# the second of each pair, after a bad forecast or before a stop.
_TUNE, _SELECT = (1.04, 1.01), (1.12, 1.05)
_TUNING_STEPS, _SELECTION_STEPS = 15, 30
_DIRECTIONS = 24
# More noise lowers the fitted variance, so it takes some rounds to come near what rounding gives.
_NOISE_ROUNDS, _ENOUGH_NOISE, _MOST_NUGGET = 5, 1.1, 3.0
_EASY = 0.1  # an output's leave-one-out error, as a share of the worst one's


@dataclass(frozen=True)
class SharedChoice:
    """What is remembered of an emulator between fits."""

    shape: Shape
    tuned: int  # the number of runs when it was last tuned,
    selected: int  # and last set against other forms

    @staticmethod
    def of(plain: dict[str, Any]) -> "SharedChoice":
        correlation, kind, *arrays = plain["shape"]
        shape = Shape(correlation, kind, *map(np.array, arrays))
        return SharedChoice(shape, plain["tuned"], plain["selected"])

    def plain(self) -> dict[str, Any]:
        own = self.shape
        shape = [own.correlation, own.kind, own.theta.tolist(), own.directions.tolist()]
        return {"shape": shape, "tuned": self.tuned, "selected": self.selected}


@dataclass(frozen=True)
class SharedSelector:
    """The data of the outputs for which the kernel should be right."""

    points: Array  # each kind of features side by side
    values: Array
    others: Array  # a sample of the rest
    steps: Array  # to which each of the first is rounded
    kinds: int
    device: torch.device
    correlation: str = "auto"

    def update(self, old: SharedChoice | None, count: int, has_cause: bool) -> SharedChoice:
        """The choice after `count` runs, with no more work than their news calls for."""
        selects = old is None or count >= _SELECT[has_cause] * old.selected
        if old and not selects and count < _TUNE[has_cause] * old.tuned:
            return old
        hard = self._hardest(old.shape) if old else self
        shape = (
            hard._train(old.shape, _TUNING_STEPS)[0] if old and not selects else hard._select(old)
        )
        if hard is not self or self.others.size:
            # The trend must serve every output, or one could lose an input that only it needs.
            pilot = replace(self, values=np.c_[self.values, self.others])._emulator(shape)
            shape = shared_kernel.train(
                shape, pilot.points, pilot.warped, pilot.worth, _TUNING_STEPS, only_trend=True
            )[0]
        return SharedChoice(
            self._with_rounding(shape), count, old.selected if old and not selects else count
        )

    def _with_rounding(self, shape: Shape) -> Shape:
        """With at least the noise of rounding, which runs that give equal values hide."""
        for _ in range(_NOISE_ROUNDS if self.steps.any() else 0):
            lacking = np.median(self.steps / math.sqrt(12) / (self._emulator(shape).noise + TINY))
            if lacking <= _ENOUGH_NOISE or shape.theta[NUGGET] >= _MOST_NUGGET:
                break
            theta = shape.theta.copy()
            theta[NUGGET] = min(theta[NUGGET] + 2 * math.log(lacking), _MOST_NUGGET)
            shape = replace(shape, theta=theta)
        return shape

    def _hardest(self, shape: Shape) -> "SharedSelector":
        """Without the outputs that are all but known. Their likelihood has no bound, and would
        buy a plane's exactness at the cost of the one output that has a kink.
        """
        pilot = self._emulator(shape)
        errors = array((pilot.weights / pilot.whiten.square().sum(0)).std(1) / pilot.warped.std(0))
        is_hard = ~(errors < _EASY * np.nanmax(errors, initial=0))
        return self if is_hard.all() else replace(self, values=self.values[:, is_hard])

    def _select(self, old: SharedChoice | None) -> Shape:
        """Start afresh, then change one choice at a time, keeping whatever explains more."""
        first = Shape.first(self.kinds, self.points.shape[1] // self.kinds)
        if old:
            first = replace(first, correlation=old.shape.correlation, kind=old.shape.kind)
        elif self.correlation != "auto":
            first = replace(first, correlation=self.correlation)
        # The powers depend on the kernel, and the costs are comparable only for the same powers.
        pilot = self._emulator(old.shape if old else self._train(first, _SELECTION_STEPS)[0])
        fits = [self._fitted(pilot, own) for own in (first, pilot.shape)]
        best = min(fits, key=lambda fit: fit[1])
        for rivals in (self._other_kinds, self._other_correlations):
            fits = [self._fitted(pilot, rival) for rival in rivals(best[0])]
            best = min([best, *fits], key=lambda fit: fit[1])
        return best[0]

    def _other_kinds(self, shape: Shape) -> list[Shape]:
        return [replace(shape, kind=kind) for kind in range(self.kinds) if kind != shape.kind]

    def _other_correlations(self, shape: Shape) -> list[Shape]:
        names = list(CORRELATIONS) if self.correlation == "auto" else [shape.correlation]
        here = names.index(shape.correlation)
        return [
            replace(shape, correlation=name) for k, name in enumerate(names) if abs(k - here) == 1
        ]

    def _emulator(self, shape: Shape) -> Emulator:
        rows = tuning_rows(len(self.points), shape.dimension)
        return Emulator(shape, self.points[rows], self.values[rows], self.device)

    def _train(self, shape: Shape, steps: int) -> tuple[Shape, float]:
        return self._fitted(self._emulator(shape), shape, steps)

    def _fitted(
        self, pilot: Emulator, shape: Shape, steps: int = _SELECTION_STEPS
    ) -> tuple[Shape, float]:
        """With the powers and the directions that the `pilot` has found."""
        shape = replace(shape, directions=pilot.directions(_DIRECTIONS))
        return shared_kernel.train(shape, pilot.points, pilot.warped, pilot.worth, steps)
