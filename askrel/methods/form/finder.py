"""Finding design points: the chosen search, with a second chance and with further starts."""

from dataclasses import replace

import numpy as np

from askrel.arrays import Array
from askrel.inputs import moments
from askrel.methods.form import searches
from askrel.methods.form.approximations import Approximation
from askrel.methods.form.limit import Limit
from askrel.methods.form.searches import Aim, Point
from askrel.methods.shared.replay import Steps

# Noise loosens the precision.
_NOISES = 3  # times the noise, at least
_LOOSEST = 0.03

# One search.
_START_TRIES = 3  # to find a point with a slope
_FLAT_BETA = 1e3  # a tangent plane that is further off shows no way
_FLOWN_OFF = 8  # a coordinate beyond this means that a failed search is begun again
_RESCUE_ITERATIONS = 4  # of HL-RF, between two tries of scipy's search
_ZERO_BETA = 0.01  # below this, its sign need not agree with the median point's margin

# Further design points.
_DIRECTIONS = 200  # random ones, from which the starts are chosen
_STARTS_PER_POINT = 2
_BLIND_RADIUS = 3  # of a start, while no design point is known
_DISTINCT = 0.3  # the least distance between two design points


class Finder:
    """For one comparison, at any threshold or design."""

    def __init__(self, limit: Limit) -> None:
        self._model, self._question = limit.model, limit.model.question
        self._options, self.origin = self._question.options, np.zeros(len(limit.columns))
        self._approximation = None
        if self._options.get("approximation", "none") != "none":
            inputs = self._question.inputs
            self._approximation = Approximation(limit, moments.mean_point(inputs))

    def aim(self, radius: float | None) -> Aim:
        possible = min(max(_NOISES * self._model.noise, self._model.noise ** (2 / 3)), _LOOSEST)
        precision = max(self._options["precision"], possible)
        return Aim(radius, precision, self._options["iterations"])

    def find(self, limit: Limit, start: Array, radius: float | None = None) -> Steps[Point]:
        if self._approximation:
            return (yield from self._approximation.search(limit, start, self.aim(radius)))
        rng = self._question.rng("restart", 0)
        # A stationary point, such as a centre of symmetry, shows no way.
        for _ in range(_START_TRIES):
            first = yield from self.aim(radius).evaluate(limit, start)
            if first.is_sound and abs(first.beta) < _FLAT_BETA:
                break
            start = start + rng.standard_normal(len(start))
        point = yield from self._search(limit, start, radius)
        usual = self._model.step, self._model.noise
        # A search that stalls may be lost in the solver's noise.
        while not point.converged and self._model.coarsen():
            is_near = point.is_sound and np.linalg.norm(self.aim(radius).next(point) - point.v) < 1
            point = yield from self._search(limit, point.v if is_near else start, radius)
        if not point.converged:
            self._model.step, self._model.noise = usual
        return point

    def _search(self, limit: Limit, start: Array, radius: float | None) -> Steps[Point]:
        kind, aim = self._options["search"], self.aim(radius)
        if kind == "hlrf":
            return (yield from searches.hlrf(limit, start, aim))
        point = yield from searches.by_scipy(limit, start, aim, kind == "interior")
        if point.converged or not point.is_sound:
            return point
        # From too far away the first steps may fly off; HL-RF's are short.
        lost = np.abs(point.v).max() > _FLOWN_OFF
        nearer = yield from searches.hlrf(
            limit, start if lost else point.v, replace(aim, iterations=_RESCUE_ITERATIONS)
        )
        return (yield from searches.by_scipy(limit, nearer.v, aim, kind == "interior"))

    def nearest(self, limit: Limit, start: Array) -> Steps[Point]:
        """A forward search that must end on the near side of the failure region."""
        point = yield from self.find(limit, start)
        if self._approximation or not point.converged:
            return point
        (median,) = yield from limit.values(self.origin[None])
        is_far_side = median * point.beta < 0 and abs(point.beta) > _ZERO_BETA
        return replace(point, converged=not is_far_side)

    def several(self, limit: Limit, most: int) -> Steps[list[Point]]:
        """Up to `most`, nearest first; or else one that has not converged.

        Each further start lies in the direction that is furthest from all those before.
        """
        first = yield from self.nearest(limit, self.origin)
        found, rng = [first] * first.converged, self._question.rng("starts", 0)
        directions = rng.standard_normal((_DIRECTIONS, len(self.origin)))
        directions = np.vstack([directions, *(-p.alpha * np.sign(p.beta) for p in found)])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        tried: list[Array] = []
        for _ in range(_STARTS_PER_POINT * most if most > 1 else 0):
            if len(found) == most:
                break
            known = np.array(tried + [p.alpha * np.sign(p.beta) for p in found] or [self.origin])
            tried.append(directions[(directions @ known.T).max(1).argmin()])
            point = yield from self.nearest(
                limit, tried[-1] * (max(abs(found[0].beta), 1) if found else _BLIND_RADIUS)
            )
            if point.converged and all(np.linalg.norm(point.v - p.v) > _DISTINCT for p in found):
                found.append(point)
        return sorted(found, key=lambda point: abs(point.beta)) or [first]
