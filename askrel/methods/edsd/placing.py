"""Where EDSD runs: its first design, and its primary and secondary samples."""

from collections.abc import Iterator

import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial.distance import cdist

from askrel.arrays import Array
from askrel.methods.shared.candidates import Candidate
from askrel.surrogates.svm.boundary import Boundary

# The first design.
_POINTS_PER_CELL, _MOST_POINTS = 100, 20_000  # of the sample that stands for the ball
_LLOYD_STEPS = 20

# Samples at the boundary.
_BISECTIONS = 14
_CYCLE, _PRIMARY = 3, 2  # of so many samples, so many are primary
_SLOPE_STEP = 1e-3  # of the differences that give the boundary's normal


def in_ball(count: int, dimension: int, radius: float, rng: np.random.Generator) -> Array:
    u = rng.standard_normal((count, dimension))
    lengths = radius * rng.uniform(size=(count, 1)) ** (1 / dimension)
    return lengths * u / np.linalg.norm(u, axis=1, keepdims=True)


def voronoi(count: int, dimension: int, radius: float, rng: np.random.Generator) -> Array:
    """A centroidal Voronoi tessellation of a ball, by Lloyd's method, with a cell at its centre."""
    points = in_ball(min(_POINTS_PER_CELL * count, _MOST_POINTS), dimension, radius, rng)
    centres = np.vstack([np.zeros(dimension), points[1:count]])
    for _ in range(_LLOYD_STEPS):
        member = vq(points, centres, check_finite=False)[0] == np.arange(count)[:, None]
        moving = member.any(1) & (np.arange(count) > 0)
        centres[moving] = member[moving] @ points / member[moving].sum(1, keepdims=True)
    return centres


def on_boundary(boundary: Boundary, starts: Array, u: Array, values: Array) -> Array:
    """For each start, where the way to the nearest of `u` on the other side crosses over."""
    is_safe = boundary.value(starts) > 0
    gaps = np.where(is_safe[:, None] == (values > 0), np.inf, cdist(starts, u))
    ends = u[gaps.argmin(1)]
    for _ in range(_BISECTIONS):
        middle = (starts + ends) / 2
        same = ((boundary.value(middle) > 0) == is_safe)[:, None]
        starts, ends = np.where(same, middle, starts), np.where(same, ends, middle)
    return (starts + ends) / 2


def samples(
    boundary: Boundary, candidates: Array, taken: Array, turn: int, weighted: bool
) -> Iterator[Candidate]:
    """Two primary samples, then a secondary one, from `candidates` on the boundary.

    If they are `weighted`, the candidates lie as thickly as the probability does, and a sample is
    the one that does most for all of them, in place of the one that is worst off.
    """
    between = cdist(candidates, candidates)
    gaps = cdist(candidates, taken).min(1)
    safe, failed = boundary.distances(candidates)
    imbalance = failed - safe
    for number in range(turn, turn + len(candidates)):
        if number % _CYCLE < _PRIMARY:  # eq. 18
            merits = (gaps**2 - between**2).clip(min=0).sum(1) if weighted else gaps
            candidate = candidates[merits.argmax()], "primary"
        else:  # eq. 20
            merits = imbalance**2
            if weighted:
                merits = merits * (between < np.maximum(safe, failed)[:, None] / 2).sum(1)
            best = merits.argmax()
            candidate = _unlocking(boundary, candidates[best], imbalance[best]), "secondary"
            imbalance = imbalance * (between[best] > abs(imbalance[best]) / 2)
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidate[0], axis=1))
        yield candidate


def _unlocking(boundary: Boundary, centre: Array, imbalance: float) -> Array:
    """Eq. 21, to first order: a quarter of the imbalance, towards the class that is scarce."""
    steps = _SLOPE_STEP * np.eye(len(centre))
    slope = boundary.value(centre + steps) - boundary.value(centre - steps)
    return centre - imbalance / 4 * slope / (np.linalg.norm(slope) or 1)
