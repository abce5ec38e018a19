"""SORM's corrections to the probability of a tangent plane.

A curvature is positive where the limit state bends into the failure region, which lowers pf.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from askrel.arrays import Array
from askrel.methods.form.limit import Limit
from askrel.methods.form.searches import Point
from askrel.methods.shared.replay import Steps

FORMULAS = ("breitung", "hohenbichler", "tvedt")

# Fitting by points. Distances are in u.
_REACHES = (1, 3)  # the points lie beta from the axis, within these limits
_SECANT_STEPS = 12
_LONGEST_MOVE = 2
_PRECISION, _NOISES = 1e-3, 3  # a move below this, or below so many times the noise, is the last
_ZERO_BETA = 1e-3  # below this, the mean of two curvatures takes its limit, not to divide by beta


def curvatures(limit: Limit, point: Point, fitting: str) -> Steps[Array]:
    """NaN where they could not be found."""
    # A reflection that takes alpha's main axis onto alpha moves the other axes least.
    main, mirror = np.abs(point.alpha).argmax(), point.alpha.copy()
    mirror[main] += np.sign(mirror[main])
    reflected = np.eye(len(mirror)) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)
    tangents = np.delete(reflected, main, axis=0)
    if not len(tangents):
        return np.zeros(0)
    if fitting == "points":
        return (yield from _by_points(limit, point, tangents))
    hessian = yield from limit.hessian(point.v, tangents)
    if not np.isfinite(hessian).all():
        return np.full(len(tangents), np.nan)
    return np.linalg.eigvalsh(hessian) / point.steepness


def _by_points(limit: Limit, point: Point, tangents: Array) -> Steps[Array]:
    """Half-parabolas through the limit state on each side of each axis, found by secants.

    Der Kiureghian, Lin and Hwang (1987).
    """
    beta, reach = point.beta, np.clip(abs(point.beta), *_REACHES)
    sides = reach * np.vstack([tangents, -tangents])
    heights, rates = np.full(len(sides), beta), np.full(len(sides), -point.steepness)
    values = yield from limit.values(sides + np.outer(heights, point.alpha), "curvature")
    for _ in range(_SECANT_STEPS):
        moves = (-values / rates).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        heights = heights + moves
        going = np.abs(moves) > max(_PRECISION, _NOISES * limit.model.noise)
        if not going.any():
            break
        new = yield from limit.values(
            sides[going] + np.outer(heights[going], point.alpha), "curvature"
        )
        rates[going] = (new - values[going]) / moves[going]
        values[going], values[~going] = new, 0 * values[~going]
    halves = np.where(going, np.nan, 2 * (heights - beta) / reach**2).reshape(2, -1)
    if abs(beta) < _ZERO_BETA:
        return halves.mean(0)
    return (((1 + beta * halves) ** -0.5).mean(0) ** -2 - 1) / beta


def index(beta: float, kappa: Array, formula: str) -> float:
    """The generalised reliability index; NaN where the curvatures are too strong for `formula`."""
    if beta < 0:  # correct the rare event, which is then the safe one
        return -index(-beta, -kappa, formula)
    mills = np.exp(-(beta**2) / 2 - log_ndtr(-beta)) / np.sqrt(2 * np.pi)

    def factor(scale: complex) -> float:
        terms = 1 + scale * kappa
        return float(np.prod(terms**-0.5).real) if (terms.real > 0).all() else np.nan

    if formula == "tvedt":  # Tvedt (1983), with each term over Phi(-beta)
        first = factor(beta)
        ratio = first + (beta - mills) * (
            first - factor(beta + 1) + (beta + 1) * (first - factor(beta + 1j))
        )
    else:  # Breitung (1984); Hohenbichler and Rackwitz (1988)
        ratio = factor(beta if formula == "breitung" else mills)
    return float(-ndtri_exp(log_ndtr(-beta) + np.log(ratio)))
