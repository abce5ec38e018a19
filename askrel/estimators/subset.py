"""Subset simulation (Au and Beck 2001), as a generator that yields points and is sent margins."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field

import numpy as np

from askrel.arrays import Array

_DEEPEST = 1e-13

# The step of the chains, as in Papaioannou et al. (2015).
_FIRST_STEP = 0.6
_ACCEPTANCE = 0.44  # the share of moves to which it is tuned


@dataclass(frozen=True)
class Level:
    """A sample of the event that the margin is at most the threshold before."""

    u: Array
    rows: Array  # what was sent for each point; its first column is the margin
    ancestors: Array  # each point's forebear in the first level
    probability: float


@dataclass
class Descent:
    levels: list[Level] = field(default_factory=list)
    thresholds: list[float] = field(default_factory=list)  # between the levels

    def sample(self) -> tuple[Array, Array, Array]:
        """Points, rows and weights over the whole space, each stratum from its own level."""
        parts = []
        for level, threshold in zip(self.levels, [*self.thresholds, np.nan], strict=False):
            own = ~(level.rows[:, 0] <= threshold)
            weights = np.full(own.sum(), level.probability / len(own))
            parts.append((level.u[own], level.rows[own], weights))
        u, rows, weights = map(np.concatenate, zip(*parts, strict=True))
        return u, rows, weights


def simulate(
    descent: Descent,
    dimension: int,
    size: int,
    share: float,
    rng: np.random.Generator,
    deepest: float = _DEEPEST,
    until: float = 0.0,
) -> Generator[Array, Array, None]:
    """Fill `descent` with levels, each `share` of the last, `until` a margin is reached.

    It also ends at the `deepest` probability, and where the margin stops falling. The moves are
    pCN, with a step tuned as it goes (Papaioannou et al. 2015).
    """
    u = rng.standard_normal((size, dimension))
    level, step = Level(u, (yield u), np.arange(size), 1.0), _FIRST_STEP
    while True:
        descent.levels.append(level)
        margins = level.rows[:, 0]
        threshold = np.sort(margins)[max(round(share * size), 2) - 1]
        if (margins <= threshold).mean() > (1 + share) / 2:  # a plateau: take what lies below it
            threshold = margins[margins < threshold].max(initial=-np.inf)
        if not threshold > until or level.probability * share < deepest:
            return
        # Ties make the share inexact, so it is counted.
        seeds = np.flatnonzero(margins <= threshold)
        chains = [(level.u[seeds], level.rows[seeds])]
        for _ in range(max(round(size / len(seeds)), 2) - 1):
            u, rows = chains[-1]
            moved = math.sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape)
            new = yield moved
            inside = new[:, :1] <= threshold
            chains.append((np.where(inside, moved, u), np.where(inside, new, rows)))
            step = min(step * math.exp((inside.mean() - _ACCEPTANCE) / 2), 1.0)
        descent.thresholds.append(float(threshold))
        u, rows = map(np.concatenate, zip(*chains, strict=True))
        ancestors = np.tile(level.ancestors[seeds], len(chains))
        level = Level(u, rows, ancestors, level.probability * len(seeds) / len(margins))


def of_cheap(
    margin: Callable[[Array], Array],
    dimension: int,
    size: int,
    share: float,
    rng: np.random.Generator,
    deepest: float = _DEEPEST,
    until: float = 0.0,
) -> Descent:
    descent = Descent()
    steps = simulate(descent, dimension, size, share, rng, deepest, until)
    try:
        points = next(steps)
        while True:
            points = steps.send(margin(points)[:, None])
    except StopIteration:
        return descent
