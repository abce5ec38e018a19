"""Searches for the most probable point, on any `Surface`.

Forward (RIA): the point of margin 0 that is nearest the origin. Inverse (PMA), given a `radius`:
the least margin at that distance, or the greatest if it is negative (Swiler and Eldred 2011).
"""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from askrel.arrays import Array
from askrel.inputs.marginal import SCORE_LIMIT
from askrel.methods.form.driving import driven, now
from askrel.methods.form.limit import Surface
from askrel.methods.shared.replay import Steps

# So strict that `Aim` has the say on when to stop.
_SQP, _INTERIOR = {"ftol": 1e-14}, {"gtol": 1e-12, "xtol": 1e-10, "initial_barrier_parameter": 1e-3}
_TRIES = 8  # in one line search
_PATIENCE = 10  # iterations that bring no progress
_LONGEST = 4.0  # step of HL-RF

_SIDEWAYS = 5  # times the precision: the miss that is allowed across alpha
_ON_SPHERE = 1e-9  # a distance from it that is only rounding
_UNKNOWN_MARGIN = 100  # stands for a run with no result, so that scipy turns back


@dataclass(frozen=True)
class Point:
    """A point with its margin and slope, and so with a tangent plane."""

    v: Array
    value: float
    slope: Array
    converged: bool = False

    @property
    def steepness(self) -> float:
        return math.hypot(*self.slope)

    @property
    def is_sound(self) -> bool:
        return bool(np.isfinite(self.value) and 0 < self.steepness < np.inf)

    @property
    def alpha(self) -> Array:
        return -self.slope / self.steepness

    @property
    def beta(self) -> float:
        """Of the plane; negative if the origin fails."""
        return float(self.alpha @ self.v + self.value / self.steepness)

    def margin_at(self, radius: float) -> float:
        """On the plane, at this distance along alpha."""
        return (self.beta - radius) * self.steepness


@dataclass(frozen=True)
class Aim:
    radius: float | None
    precision: float  # of the distance from the limit state
    iterations: int

    def next(self, point: Point) -> Array:
        """The answer, if the surface were its tangent plane."""
        return point.alpha * (point.beta if self.radius is None else self.radius)

    def judged(self, v: Array, value: float, slope: Array) -> Point:
        point = Point(v, float(value), slope)
        if not point.is_sound:
            return point
        # beta is stationary across alpha, so an error that way counts only by its square.
        miss = self.next(point) - v
        close = (
            abs(miss @ point.alpha) <= self.precision
            and miss @ miss <= (_SIDEWAYS * self.precision) ** 2
        )
        return Point(v, point.value, slope, bool(close))

    def has_stalled(self, path: list[Point]) -> bool:
        misses = [np.linalg.norm(self.next(point) - point.v) for point in path]
        return len(path) - int(np.argmin(misses)) > _PATIENCE

    def evaluate(self, surface: Surface, v: Array) -> Steps[Point]:
        slope = yield from surface.slope(v)
        return self.judged(v, (yield from surface.values(v[None]))[0], slope)


def hlrf(surface: Surface, start: Array, aim: Aim) -> Steps[Point]:
    """HL-RF with a line search on a merit function (Zhang and Der Kiureghian 1997)."""
    point = yield from aim.evaluate(surface, start)
    path = []
    for _ in range(aim.iterations):
        path.append(point)
        if point.converged or not point.is_sound or aim.has_stalled(path):
            break
        move = aim.next(point) - point.v
        weight = 2 * (max(float(np.linalg.norm(point.v)), abs(point.beta)) + 1) / point.steepness
        off_sphere = (
            aim.radius is not None and abs(np.linalg.norm(point.v) - abs(aim.radius)) > _ON_SPHERE
        )

        def merit(v: Array, value: float, weight: float = weight) -> float:
            return v @ v / 2 + weight * abs(value) if aim.radius is None else aim.radius * value

        length = 1.0 if off_sphere else min(1.0, _LONGEST / np.linalg.norm(move))
        for _ in range(_TRIES):
            v = (point.v + length * move).clip(-SCORE_LIMIT, SCORE_LIMIT)
            if aim.radius:
                v *= abs(aim.radius) / np.linalg.norm(v)
            (value,) = yield from surface.values(v[None])
            if np.isfinite(value) and (off_sphere or merit(v, value) < merit(point.v, point.value)):
                break
            length /= 2
        else:
            break
        point = yield from aim.evaluate(surface, v)
    return point


class _Found(Exception):
    """Ends scipy's search, at the answer or where it is stuck."""


def by_scipy(surface: Surface, start: Array, aim: Aim, interior: bool = False) -> Steps[Point]:
    """SQP (Kraft 1988), or an interior-point method (Byrd, Hribar and Nocedal 1999)."""
    from scipy import optimize

    first = yield from aim.evaluate(surface, start)
    if aim.radius is not None and first.is_sound and not first.converged:
        first = yield from aim.evaluate(surface, aim.next(first))
    if first.converged or not first.is_sound:
        return first
    seen, tries = [first], [0]

    def value(v: Array) -> float:
        tries[0] += 1
        if tries[0] > _TRIES:
            raise _Found
        margin = now(surface.values(v[None].copy()))[0] / first.steepness
        return margin if np.isfinite(margin) else np.copysign(_UNKNOWN_MARGIN, aim.radius or 1)

    def slope(v: Array) -> Array:
        point = now(aim.evaluate(surface, v.copy()))
        seen.extend([point] * point.is_sound)
        tries[0] = 0
        if point.converged or not point.is_sound or aim.has_stalled(seen):
            raise _Found
        return point.slope / first.steepness

    def routine() -> Point:
        seen[1:], tries[0] = [], 0
        radius = aim.radius or 0.0
        sphere = {"fun": lambda v: (v @ v - radius**2) / 2, "jac": lambda v: v}
        weight = 1.0 if aim.radius is None else radius
        margin = {"fun": lambda v: weight * value(v), "jac": lambda v: weight * slope(v)}
        cost, zero = (sphere, margin) if aim.radius is None else (margin, sphere)
        with warnings.catch_warnings(action="ignore"), suppress(_Found):
            optimize.minimize(
                **cost,
                x0=first.v,
                method="trust-constr" if interior else "SLSQP",
                bounds=optimize.Bounds(-SCORE_LIMIT, SCORE_LIMIT, keep_feasible=interior),
                constraints={"type": "eq", **zero},
                options=(_INTERIOR if interior else _SQP) | {"maxiter": aim.iterations},
            )
        return seen[-1]

    return (yield from driven(routine))
