"""Choosing a support vector regression's hyperparameters by its leave-one-out error.

A vector holds log C, log epsilon, the log inverse lengths, and any smoothness for each input.
C and epsilon are for values of unit deviation.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from askrel.arrays import Array
from askrel.surrogates.device import array, tensor
from askrel.surrogates.svm import machines
from askrel.surrogates.svm.machines import Machine, Shape

Score = Callable[[Array], Array]  # of each row of a population
_BATCH_ENTRIES = {"cpu": 1 << 21, "cuda": 1 << 27}

_ZERO_WEIGHT = 1e-9  # below this, a point is no support vector

# The least, first and greatest value of each parameter, and its usual step.
_LOG_C = (3.0, 9.0, 16.0, 2.0)
_LOG_EPSILON = (-11.5, -6.0, -1.0, 1.5)
_LOG_SCALE = (-5, -0.5, 3, 0.6)  # the values count from the usual one for the dimension
_SMOOTHNESS = (1.0, 2.5, 4.0, 1.2)
_SMOOTHEST = 3.5  # of the Matérn kernels

# The search.
_LONGER = (4.0, -0.8)  # a joint step in log C and in the log inverse lengths
_OUTSIDE_PENALTY = 0.1  # on the log error, for each squared usual step outside the box

# The cross-entropy method.
_FEWEST_ELITE, _ELITE_PARTS = 3, 3  # so many, or one part in so many if that is more
_OLD_MEAN, _NEW_MEAN = 0.2, 0.8  # their weights in a generation
_OLD_DEVIATION, _NEW_DEVIATION = 0.7, 0.3

_CMA_SILENT = -9  # the verbosity at which it prints and writes nothing


@dataclass(frozen=True)
class Data:
    points: Array
    values: Array
    leeway: Array  # (n, 2), added to epsilon below and above a value, where a rough fit will do
    shares: Array  # of each point in the leave-one-out error

    def rows(self, rows: Array) -> "Data":
        return Data(*(part[rows] for part in vars(self).values()))

    @property
    def scale(self) -> tuple[float, float]:
        """The mean and the deviation of the values that are to be fitted closely."""
        close = self.values[~self.leeway.any(1)]
        return float(close.mean()), float(close.std()) or 1.0


@dataclass(frozen=True)
class Family:
    """The regressions with one kind of kernel."""

    kernel: str  # "isotropic", "anisotropic" or "matern"
    dimension: int
    device: torch.device

    @property
    def box(self) -> Array:
        """The least, first and greatest value of each parameter, and its usual step."""
        usual = -math.log(2 * math.sqrt(self.dimension))
        lengths = 1 if self.kernel == "isotropic" else self.dimension
        *offsets, step = _LOG_SCALE
        scale = (*(usual + offset for offset in offsets), step)
        rows = [_LOG_C, _LOG_EPSILON] + [scale] * lengths
        return np.array(rows + [_SMOOTHNESS] * self.dimension * (self.kernel == "matern")).T

    @property
    def moves(self) -> Array:
        """A usual step in each parameter; then two that a short search would be slow to learn.

        Longer lengths fit the same data with a larger C, and inputs tend to be smooth together.
        """
        steps = self.box[3]
        lengths = 1 if self.kernel == "isotropic" else self.dimension
        longer, smoother = np.zeros((2, len(steps)))
        longer[0], longer[2 : 2 + lengths], smoother[2 + lengths :] = *_LONGER, 1.0
        return np.vstack([np.diag(steps), longer, smoother])

    def smoothness(self, theta: Array) -> tuple[float, ...]:
        """The nearest of 3/2, 5/2 and 7/2."""
        return tuple((np.floor(theta[2 + self.dimension :].clip(max=_SMOOTHEST)) + 0.5).tolist())

    def shape(self, theta: Array) -> Shape:
        scales = np.resize(np.exp(theta[2 : 2 + self.dimension]), self.dimension)
        return Shape(tensor(scales, self.device), self.smoothness(theta))

    def _tensors(self, data: Data) -> tuple[Tensor, Tensor, Tensor]:
        mean, deviation = data.scale
        parts = data.points, (data.values - mean) / deviation, data.leeway.T / deviation
        x, y, leeway = (tensor(part, self.device) for part in parts)
        return x, y, leeway

    def scorer(self, data: Data) -> Score:
        x, y, leeway = self._tensors(data)
        shares = tensor(data.shares / data.shares.sum(), self.device)

        def errors(population: Array) -> Array:
            kernels = torch.stack([self.shape(theta).matrix(x, x) for theta in population])
            bound, tube = tensor(np.exp(population[:, :2].T), self.device)
            solution = machines.regress(
                kernels, y, bound, tube[:, None, None] + leeway, roughly=True
            )
            return array(machines.span_errors(kernels, solution, bound, tube[:, None]) @ shares)

        def score(population: Array) -> Array:
            parts = math.ceil(len(population) * len(x) ** 2 / _BATCH_ENTRIES[self.device.type])
            batches = np.array_split(population, min(parts, len(population)))
            return np.concatenate([errors(batch) for batch in batches])

        return score

    def train(self, theta: Array, data: Data) -> tuple[Array, float]:
        """The weights and the bias."""
        (x, y, leeway), (mean, deviation) = self._tensors(data), data.scale
        bound, tube = tensor(np.exp(theta[:2, None]), self.device)
        kernel = self.shape(theta).matrix(x, x)[None]
        solution = machines.regress(kernel, y, bound, tube[:, None, None] + leeway)
        weights = array(solution.weights[0])
        weights[np.abs(weights) < _ZERO_WEIGHT] = 0
        return deviation * weights, mean + deviation * float(solution.bias[0])

    def machine(self, theta: Array, points: Array, weights: Array, bias: float) -> Machine:
        support = (weights != 0) | (np.arange(len(weights)) == 0)
        centres, weights = points[support], weights[support]
        return Machine(
            self.shape(theta), tensor(centres, self.device), tensor(weights, self.device), bias
        )


def tune(
    tuner: str,
    family: Family,
    data: Data,
    start: Array,
    step: float,
    generations: int,
    rng: np.random.Generator,
) -> Array:
    """The best vector found near `start`, with steps of `step` times the usual ones."""
    (low, _, high, usual), directions, score = family.box, family.moves, family.scorer(data)
    size = 4 + int(3 * math.log(len(directions)))  # Hansen (2016), eq. 48
    search = (_Evolution if tuner == "cma-es" else _CrossEntropy)(len(directions), size, step, rng)
    best, least = start, float(score(start[None])[0])
    for generation in range(generations + 1):
        # The last word goes to the mean, in which the members' chance errors have cancelled.
        moves = search.ask() if generation < generations else search.mean[None]
        wanted = start + moves @ directions
        population = wanted.clip(low, high)
        errors = score(population)
        if errors.min() < least:
            best, least = population[errors.argmin()], float(errors.min())
        if generation < generations:
            search.tell(
                moves,
                np.log(errors) + _OUTSIDE_PENALTY * (((wanted - population) / usual) ** 2).sum(1),
            )
    return best


class _Evolution:
    """CMA-ES (Hansen 2016), kept away from files, the clock and numpy's global generator."""

    def __init__(self, dimension: int, size: int, step: float, rng: np.random.Generator) -> None:
        options = {
            "popsize": size,
            "seed": np.nan,
            "randn": lambda *shape: rng.standard_normal(shape),
            "verbose": _CMA_SILENT,
            "signals_filename": "",
            "CMA_mirrors": 0,
        }
        self._strategy = _cma().CMAEvolutionStrategy(np.zeros(dimension), step, options)

    @property
    def mean(self) -> Array:
        return np.array(self._strategy.mean)

    def ask(self) -> Array:
        self._asked = self._strategy.ask()
        return np.array(self._asked)

    def tell(self, _: Array, costs: Array) -> None:
        self._strategy.tell(self._asked, costs.tolist())


def _cma() -> Any:
    with warnings.catch_warnings():  # it changes the filters when it is imported
        import cma
    return cma


class _CrossEntropy:
    """The cross-entropy method, smoothed (Rubinstein and Kroese 2004)."""

    def __init__(self, dimension: int, size: int, step: float, rng: np.random.Generator) -> None:
        self.mean, self._deviation = np.zeros(dimension), np.full(dimension, step)
        self._size, self._rng = size, rng

    def ask(self) -> Array:
        return self._rng.normal(self.mean, self._deviation, (self._size, len(self.mean)))

    def tell(self, moves: Array, costs: Array) -> None:
        elite = moves[
            np.argsort(costs, kind="stable")[: max(_FEWEST_ELITE, self._size // _ELITE_PARTS)]
        ]
        spread = np.sqrt(((elite - self.mean) ** 2).mean(0))
        self.mean = _OLD_MEAN * self.mean + _NEW_MEAN * elite.mean(0)
        self._deviation = _OLD_DEVIATION * self._deviation + _NEW_DEVIATION * spread
