"""The search for failure regions that no run has touched, or that one has only grazed.

A surrogate cannot doubt a mode that left no trace in its data. So imagine such modes: half-spaces,
each just likely enough to matter. A safe run inside one rules it out, and the next probe goes to
the point, predicted safe, that would rule out the most.

One family of modes faces every way. Another passes through each stray failure: a failed run that
the surrogate treats as a speck far out, and that may be the tip of something large.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from askrel import arrays
from askrel.arrays import Array
from askrel.methods.base import FLOOR, Evidence, FailureSample, Question, least_mode
from askrel.methods.shared.faults import Faults

NOT_EXPLORING = "The search for other failure regions is off: a mode may be missing."
UNEXPLORED = "The search for other failure regions is not complete."

_LEFT_ANYWHERE = 0.08  # the share of each family that may be left at the end
_LEFT_AT_STRAY = 0.15
_MODES, _STRAY_MODES, _CANDIDATES = 2000, 300, 600
_SINGLE = _MODES // 5  # modes that rest on one input
_STRAYS = 4
_PAST = 1.05  # times a mode's distance: as far as one input must go, to rule it out
_QUARTER = 1.25  # times beta: as far as it may
_POLISH, _TRIALS = (0.3, 0.2, 0.1), 40  # steps as shares of the radius, and tries of each
_NEARER = (1.0, 0.93, 0.86, 0.79, 0.7)
_ERRORS = 6  # that probes may meet and learn from, beside two for each input


class Probes:
    def __init__(
        self,
        question: Question,
        evidence: Evidence,
        faults: Faults,
        sample: FailureSample,
        pf: float,
        relevance: Array | None = None,
        bend: float = 0.0,
        whole: Callable[[Array], Array] = lambda u: u,
    ) -> None:
        """Imagine modes with a tolerance's worth of `pf`, and drop those that safe runs rule out.

        `relevance` is how much each input is known to matter, at most 1. The modes curve away
        from the origin by `bend`, as far as a few dozen probes can cover that. `whole` makes
        a point with any design variables.
        """
        assert sample.margin is not None
        (count, dimension), errored = evidence.u.shape, evidence.errored
        self._question, self._faults, self._whole = question, faults, whole
        self._expected, self._rng = sample.margin, question.rng("probes", count)
        self._relevance = np.ones(dimension) if relevance is None else relevance
        self._beta = beta = max(1.0, -float(ndtri(max(least_mode(question, pf), FLOOR))))
        # With few inputs it costs little to catch modes that curve away a little in any case.
        across = max(dimension - 1, 1)
        self._bend = max(0.6 / across**1.7, min(bend, 12 / across**3.5))
        is_failure = question.failure.failed(evidence.outputs)
        is_probe, lost = evidence.purposes == "probe", errored | faults.far
        # An error rules nothing out, unless probes keep meeting errors wherever they go.
        spent = np.cumsum(is_probe & lost & ~faults.cleared) > _ERRORS + 2 * min(dimension, 20)
        safe = evidence.u[np.where(lost, is_probe & spent, ~is_failure)]
        # Each probe that fails is a new stray, so there must be an end to following them.
        patient = is_probe.sum() < 40 + count / 5
        failed = evidence.u[
            np.where(errored, question.errors_fail, is_failure) & patient & ~faults.far
        ]

        families = [self._anywhere()]
        # At this radius a probe lies in some 8 % of those modes or more, in any dimension.
        self._radius, self._bounds = beta * math.sqrt(0.6 + 0.5 * dimension), self._limits(pf)
        candidates = [self._directions(_CANDIDATES)]
        worths = [np.full(_MODES, 1 / (_MODES * min(_LEFT_ANYWHERE, 0.02 * dimension)))]
        strays = self._strays(sample, failed)
        # The first thing to know of a stray is whether it reaches in as far as would matter.
        self._traces = 1.03 * beta * _unit(strays[_length(strays)[:, 0] < 3 * beta])
        self._traces = self._traces[self._is_open(self._traces) & (self._risk(self._traces) < 0.5)]
        for stray in strays:
            families.append(self._through(stray))
            worths.append(np.full(_STRAY_MODES, 1 / (_STRAY_MODES * _LEFT_AT_STRAY)))
            candidates.append(self._through(stray)[: _CANDIDATES // 4])
        self._family = np.repeat(np.arange(len(families)), [len(family) for family in families])
        self._modes, self._worth = np.vstack(families), np.concatenate(worths)
        points = self._drawn_in(self._within_bounds(np.vstack(candidates), self._radius))
        if faults.reach:  # then a nearer point may be the better bet
            points = np.vstack([points * share for share in _NEARER])
            points = self._far_enough(points[self._is_open(points)])
        works = 1 - self._risk(points)
        self._candidates, self._works = points[works > 0.5], works[works > 0.5]
        self._reach = self._inside(self._candidates)
        self._open = self._reach.any(0) & self._is_open(beta * self._modes)
        self.visit(safe)

    @property
    def unexplored(self) -> float:
        """What is left of the worst family, as a multiple of what may be."""
        return float(self._left().max()) + 2 * len(self._traces)

    def visit(self, u: Array) -> None:
        self._open = self._open & ~self._inside(u).any(0)
        beyond = _unit(u[np.linalg.norm(u, axis=1) > self._beta])
        self._traces = self._traces[~(_unit(self._traces) @ beyond.T > 0.97).any(1)]

    def take(self) -> Array:
        if len(self._traces):
            trace = self._traces[0]
            self.visit(trace[None])
            return trace
        urgency = self._left()[self._family] ** 2 * self._worth
        gains = self._reach[:, self._open] @ urgency[self._open]
        best = self._polished(self._candidates[(self._works * gains).argmax()], urgency)
        self.visit(best[None])
        return best

    def _polished(self, best: Array, urgency: Array) -> Array:
        """By a random search nearby, since the candidates are sparse among many inputs."""
        rng = self._question.rng("polish", int(self._open.sum()))  # copies share their own
        for step in _POLISH:
            moves = step * _length(best) * _unit(rng.standard_normal((_TRIALS, len(best))))
            points = self._within_bounds(best + moves, _length(best + moves).clip(max=self._radius))
            points = np.vstack([best, points[self._is_open(points)]])
            works = 1 - self._risk(points)
            gains = self._inside(points)[:, self._open] @ urgency[self._open]
            best = points[(gains * works * (works >= min(0.5, works[0]))).argmax()]
        return best

    def _is_open(self, u: Array) -> Array:
        """Valid, and predicted safe."""
        return (self._expected(u) > 0) & self._question.allows(self._whole(u))

    def _risk(self, u: Array) -> Array:
        return self._faults.chance(self._whole(u))

    def _limits(self, pf: float) -> tuple[Array, Array]:
        """Of each input's score: not much further out than a mode that rests on it alone.

        Nor does an input change its sign, as a modulus would, unless such a mode lies beyond that.
        """
        inputs = self._question.inputs
        least = _PAST * self._beta
        most = min(max(-_QUARTER * ndtri(max(pf, FLOOR)), least), _QUARTER * self._beta)
        zero = inputs.to_scores(np.zeros(len(inputs.names)))[0, ~inputs.is_design]
        short = np.where(np.abs(zero) > least, np.minimum(np.abs(zero) / _PAST**0.3, most), most)
        return -np.where(zero < 0, short, most), np.where(zero > 0, short, most)

    def _within_bounds(self, points: Array, radius: Array | float) -> Array:
        """At `radius`, or a little less."""
        inputs = self._question.inputs
        for _ in range(3):
            z = inputs.dependence.scores(self._whole(radius * _unit(points)))
            z[:, ~inputs.is_design] = z[:, ~inputs.is_design].clip(*self._bounds)
            points = inputs.dependence.independent(z)[:, ~inputs.is_design]
        return points

    def _left(self) -> Array:
        return np.bincount(self._family, self._worth * self._open)

    def _inside(self, u: Array) -> Array:
        """along > 1 + bend * across^2, solved for `along`; both are in units of beta."""
        bend, squares = self._bend, (u**2).sum(1, keepdims=True)
        reach = 1 + bend * squares / self._beta**2
        least = self._beta * 2 * reach / (1 + np.sqrt(1 + 4 * bend * reach))
        inside = (u / least).astype(arrays.ROUGH) @ self._modes.T.astype(arrays.ROUGH) > 1
        inside[:, :_SINGLE] = u @ self._modes[:_SINGLE].T > self._beta  # those are flat
        return inside

    def _directions(self, count: int) -> Array:
        directions = self._rng.standard_normal((count, len(self._relevance)))
        directions[-2 * count // 5 :] *= self._relevance
        return _unit(directions)

    def _anywhere(self) -> Array:
        """A mode may rest on a single input, on all, or on those that matter elsewhere."""
        modes = self._directions(_MODES)
        single, dimension = modes[:_SINGLE], modes.shape[1]
        single *= np.arange(dimension) == self._rng.integers(dimension, size=(len(single), 1))
        return _unit(modes)

    def _through(self, point: Array) -> Array:
        """Directions of the modes that hold `point`, uniform over their cap of the sphere."""
        from scipy.special import betainc, betaincinv

        radius, half = float(np.linalg.norm(point)), max(len(point) - 1, 1) / 2
        cap = betainc(half, half, (1 - self._beta / radius) / 2)
        cosine = 1 - 2 * betaincinv(half, half, cap * self._rng.uniform(size=(_STRAY_MODES, 1)))
        axis, across = point / radius, self._rng.standard_normal((_STRAY_MODES, len(point)))
        across -= np.outer(across @ axis, axis)
        return _unit(cosine * axis + np.sqrt(1 - cosine**2) * _unit(across))

    def _strays(self, sample: FailureSample, failed: Array) -> Array:
        """Far failures from which the predicted failure set is out of sight, the latest few."""
        far = failed[np.linalg.norm(failed, axis=1) > self._beta][-50:]
        mass = sample.weights * sample.failed
        if len(far) and mass.any():
            typical = sample.u[self._rng.choice(len(mass), 24, p=mass / mass.sum())]
            steps = np.array([0.25, 0.5, 0.75])[:, None, None, None]
            straight = steps * far[:, None] + (1 - steps) * typical
            # With many inputs a straight line sags towards the origin, so try an arc too.
            radii = steps * _length(far[:, None]) + (1 - steps) * _length(typical)
            paths = np.array([straight, radii * _unit(straight)])
            fails = self._expected(paths.reshape(-1, far.shape[1])) <= 0
            far = far[fails.reshape(paths.shape[:4]).all(1).any(0).mean(1) < 0.08]
        return far[-_STRAYS:]

    def _drawn_in(self, candidates: Array) -> Array:
        """Move each candidate towards the origin until it is predicted safe, or drop it."""
        failing = np.arange(len(candidates))
        for _ in range(12):
            failing = failing[~self._is_open(candidates[failing])]
            if not len(failing):
                break
            candidates[failing] *= 0.93
        return self._far_enough(np.delete(candidates, failing, axis=0))

    def _far_enough(self, candidates: Array) -> Array:
        """One drawn far in would rule out too few modes to be worth a run."""
        least = self._beta**2 * (1 + 0.18 * (candidates.shape[1] - 1))
        return candidates[(candidates**2).sum(1) > least]


def bend_of(sample: FailureSample) -> float:
    """That of one paraboloid with the failures' distance and probability (Breitung 1984)."""
    pf = sample.weights @ sample.failed
    if not pf:
        return 0.0
    plane, across = (
        ndtr(-_length(sample.u[sample.failed]).min()),
        sample.u.shape[1] - 1,
    )
    return float((plane / pf) ** (2 / max(across, 1)) - 1) / 2


def _length(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1, keepdims=True)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(_length(vectors), 1e-300)
