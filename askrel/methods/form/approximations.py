"""The AMV family and TANA: search a cheap approximation, and run the solver only at its answer.

The formulas are those of Swiler and Eldred (2011). Each works in coordinates w: u itself, or x.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from askrel.arrays import TINY, Array
from askrel.methods.form import searches
from askrel.methods.form.limit import Limit
from askrel.methods.form.searches import Aim, Point
from askrel.methods.shared.replay import Steps

_LONGEST = 6.0  # move from one expansion to the next
_FINER = 20  # times the search's precision, on the approximation, where it costs no runs
_STEEPNESS_RATIOS = (0.1, 10)  # the least and the greatest correction that one run may make
_MAP_STEP = 1e-3  # of the differences that give the curvature of the map from u to w
_LEAST_COSINE = 1e-2  # between the vectors of a quasi-Newton term, or it is ill defined

# TANA takes powers of its coordinates.
_SHIFTED_TO = 15  # where the lesser of two expansion points is put, if it is below 1
_LEAST_COORDINATE = 1e-3
_LEAST_POWER, _MOST_POWER = 1e-3, 10  # in size: one that is less counts as 1


@dataclass(frozen=True)
class Cheap:
    """A `Surface` that needs no runs."""

    margin: Callable[[Array], Array]
    step: float = 1e-5

    def values(self, points: Array, purpose: str = "") -> Steps[Array]:
        yield from ()
        return self.margin(points)

    def slope(self, v: Array) -> Steps[Array]:
        steps = self.step * np.eye(len(v))
        ahead, behind = (yield from self.values(np.vstack([v + steps, v - steps]))).reshape(2, -1)
        return (ahead - behind) / (2 * self.step)


@dataclass(frozen=True)
class Expansion:
    v: Array
    w: Array
    value: float  # of the signed quantity, so that it serves every threshold
    slope: Array  # with respect to w


class Approximation:
    """It keeps what it has learnt, from one level to the next."""

    def __init__(self, limit: Limit, mean: Array) -> None:
        question = limit.model.question
        self._limit, self._inputs, self._mean = limit.at(0.0), question.inputs, mean
        self._kind, self._update = question.options["approximation"], question.options["hessian"]
        self._in_x = question.options["space"] == "x"
        self._units = np.linalg.norm(self._inputs.jacobian(mean), axis=1)
        self._hessian = np.zeros((len(mean), len(mean)))
        self._expansions: list[Expansion] = []

    def search(self, limit: Limit, start: Array, aim: Aim) -> Steps[Point]:
        offset = limit.comparison.sign * limit.comparison.threshold
        iterates = self._kind not in ("amv", "amv2")
        if not self._expansions or (iterates and not np.array_equal(start, self._expansions[-1].v)):
            point = yield from aim.evaluate(limit, start if self._expansions else self._mean)
            if not point.is_sound:
                return point
            yield from self._expand(point, offset)
        path = []
        for _ in range(aim.iterations):
            cheap = Cheap(lambda v: self._predicted(self._w(v)) - offset)
            last = self._expansions[-1].v
            guess = yield from searches.by_scipy(
                cheap, last, replace(aim, precision=aim.precision / _FINER)
            )
            if not iterates:
                return (yield from self._checked(limit, guess, aim))
            v = guess.v if guess.converged else aim.next((yield from aim.evaluate(limit, last)))
            v = last + (v - last) * min(1.0, _LONGEST / (np.linalg.norm(v - last) or 1))
            point = yield from aim.evaluate(limit, v)
            if point.is_sound:
                yield from self._expand(point, offset)
            path.append(point)
            if point.converged or not point.is_sound or aim.has_stalled(path):
                break
        return point

    def _checked(self, limit: Limit, guess: Point, aim: Aim) -> Steps[Point]:
        """One run shows how far off the one approximation is, and so corrects its steepness."""
        (value,) = yield from limit.values(guess.v[None])
        (start,) = yield from limit.values(self._mean[None])
        ratio = 1
        if aim.radius is None:
            ratio = np.clip(np.nan_to_num(1 - value / start), *_STEEPNESS_RATIOS)
        return Point(
            guess.v, value, ratio * guess.slope, guess.converged and bool(np.isfinite(value))
        )

    def _w(self, v: Array) -> Array:
        return self._inputs.to_x(v)[:, self._inputs.varies] / self._units if self._in_x else v

    def _expand(self, point: Point, offset: float) -> Steps[None]:
        v = point.v
        jacobian = self._inputs.jacobian(v) / self._units[:, None] if self._in_x else np.eye(len(v))
        back = np.linalg.pinv(jacobian)
        new = Expansion(v, self._w(v[None])[0], point.value + offset, point.slope @ back)
        if self._kind == "amv2" or (self._kind == "amv2+" and self._update == "differences"):
            in_u = yield from self._limit.hessian(v, np.eye(len(v)))
            # Less the curvature that the map from u to w accounts for.
            mapped = Cheap(lambda v: self._w(v) @ new.slope)
            for k, step in enumerate(_MAP_STEP * np.eye(len(v))):
                in_u[k] -= (
                    (yield from mapped.slope(v + step)) - (yield from mapped.slope(v - step))
                ) / (2 * _MAP_STEP)
            self._hessian = np.nan_to_num(back.T @ in_u @ back)
        elif self._kind == "amv2+" and self._expansions:
            old = self._expansions[-1]
            self._hessian += _correction(
                self._update, self._hessian, new.w - old.w, new.slope - old.slope
            )
        self._expansions = [*self._expansions[-1:], new]

    def _predicted(self, w: Array) -> Array:
        if self._kind == "tana" and len(self._expansions) == 2:
            return _tana(self._expansions[0], self._expansions[1], w)
        last = self._expansions[-1]
        moves = w - last.w
        return last.value + moves @ last.slope + ((moves @ self._hessian) * moves).sum(1) / 2


def _correction(update: str, hessian: Array, s: Array, y: Array) -> Array:
    """BFGS or SR1 (Nocedal and Wright 2006, eq. 6.19 and 6.24), less any ill-defined term."""

    def term(z: Array) -> Array:
        usable = abs(z @ s) > _LEAST_COSINE * np.linalg.norm(z) * np.linalg.norm(s)
        return np.outer(z, z) / (z @ s) if usable else np.zeros_like(hessian)

    return term(y) - term(hessian @ s) if update == "bfgs" else term(y - hessian @ s)


def _tana(first: Expansion, second: Expansion, w: Array) -> Array:
    """TANA-3 (Xu and Grandhi 1998), on coordinates shifted to be positive."""
    shift = (_SHIFTED_TO - np.minimum(first.w, second.w)) * (np.minimum(first.w, second.w) < 1)
    a, b, w = first.w + shift, second.w + shift, (w + shift).clip(min=_LEAST_COORDINATE)
    powers = 1 + np.log(first.slope / second.slope) / np.log(a / b)
    usable = np.isfinite(powers) & (np.abs(powers) > _LEAST_POWER)
    powers = np.where(usable, powers.clip(-_MOST_POWER, _MOST_POWER), 1)

    def moved(w: Array) -> Array:  # (w^p - b^p) b^(1 - p) / p, whose slope at b is 1
        return b * ((w / b) ** powers - 1) / powers

    misfit = first.value - second.value - moved(a) @ second.slope
    to_second, to_first = (moved(w) ** 2).sum(1), ((moved(w) - moved(a)) ** 2).sum(1)
    return (
        second.value + moved(w) @ second.slope + misfit * to_second / (to_first + to_second + TINY)
    )
