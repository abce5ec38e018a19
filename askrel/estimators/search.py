"""Two ways of finding where a margin is at most zero, each covering the other's blind side.

Following the margin's level sets reaches any depth in any dimension, but loses modes whose
margins have different scales. Cooling a widened normal ignores the margin's values, so it keeps
such modes, but can miss a small region.
"""

import math
from collections.abc import Callable

import numpy as np

from askrel.arrays import Array
from askrel.estimators import mixture
from askrel.estimators.mixture import Mixture

Margin = Callable[[Array], Array]

_CHAINS = 200
_ACCEPTANCE = 0.35  # the share of moves to which their step is tuned
_STEP_SCATTER = 0.5  # between the chains' steps, in the logarithm

# Following the level sets.
_LEVELS = 15
_CHAIN_LENGTH = 10  # so each level is a tenth of the last
_FIRST_STEP = 0.6
_PLATEAU = 1e-9  # the relative range of margins, below which they have stopped falling

# Cooling.
_WIDTHS, _DRAWS = (1.5, 2.2, 3.2, 4.5), 2000  # tried in turn, with so many points
_COOLING_STEPS, _SETTLING_STEPS = 12, 12  # down to a width of 1, and at it

# The walk that spreads what was found over its modes.
_WALK_STEPS = 10
_INPUTS_PER_STEP, _MOST_EXTRA_STEPS = 5, 50  # it is longer with many inputs
_BURN_IN = 3  # one step in so many, the earliest, is left out
_WALK_WORTH = 0.3  # independent points, for each point of a chain


def locate(margin: Margin, dimension: int, rng: np.random.Generator) -> Mixture:
    """A first mixture over every mode that either route finds."""
    found = Mixture.blind(dimension)
    for route in (_descend, _cool):
        seeds = route(margin, dimension, rng)
        if len(seeds):
            steps = _WALK_STEPS + min(dimension // _INPUTS_PER_STEP, _MOST_EXTRA_STEPS)
            points = _walk(margin, seeds, 0.0, np.ones(steps), rng)[0][steps // _BURN_IN :]
            points = points.reshape(-1, dimension)
            found = found.joined(mixture.fit(points, np.ones(len(points)), rng, worth=_WALK_WORTH))
    return found


def _descend(margin: Margin, dimension: int, rng: np.random.Generator) -> Array:
    """Subset simulation (Au and Beck 2001), for its last points only."""
    u = rng.standard_normal((_CHAIN_LENGTH * _CHAINS // 2, dimension))
    values, step = margin(u), _FIRST_STEP
    for _ in range(_LEVELS):
        best = np.argsort(values, kind="stable")[: _CHAINS // 2]
        level = values[best[-1]]
        if level <= 0 or level >= values.max() - _PLATEAU * abs(level):
            break
        path, margins, step = _walk(margin, u[best], level, np.ones(_CHAIN_LENGTH), rng, step)
        u, values = path.reshape(-1, dimension), margins.ravel()
    inside = u[values <= 0]
    return inside[rng.integers(len(inside), size=_CHAINS)] if len(inside) else inside


def _cool(margin: Margin, dimension: int, rng: np.random.Generator) -> Array:
    """Widen the inputs until failure is common, then narrow them with the chains kept inside."""
    seeds = np.zeros((0, dimension))
    for width in _WIDTHS:
        u = width * rng.standard_normal((_DRAWS, dimension))
        seeds = np.concatenate([seeds, u[margin(u) <= 0]])[:_CHAINS]
        if len(seeds) == _CHAINS:
            break
    if not len(seeds):
        return seeds
    seeds = seeds[np.arange(_CHAINS) % len(seeds)]
    widths = np.r_[np.geomspace(width, 1, _COOLING_STEPS), np.ones(_SETTLING_STEPS)]
    return _walk(margin, seeds, 0.0, widths, rng)[0][-1]


def _walk(
    margin: Margin,
    u: Array,
    level: float,
    widths: Array,
    rng: np.random.Generator,
    step: float = 0.5,
) -> tuple[Array, Array, float]:
    """Chains inside {margin <= level}: their path, its margins, and the tuned step.

    The moves preserve N(0, width^2) in any dimension (pCN; Cotter et al. 2013).
    """
    values = margin(u)
    path, margins = [], []
    for width in widths:
        steps = np.minimum(step * np.exp(_STEP_SCATTER * rng.standard_normal((len(u), 1))), 1)
        moved = np.sqrt(1 - steps**2) * u + steps * width * rng.standard_normal(u.shape)
        new = margin(moved)
        inside = new <= level
        u, values = np.where(inside[:, None], moved, u), np.where(inside, new, values)
        step = min(step * math.exp(inside.mean() - _ACCEPTANCE), 1.0)
        path.append(u)
        margins.append(values)
    return np.array(path), np.array(margins), step
