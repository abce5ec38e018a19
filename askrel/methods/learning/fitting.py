"""From evaluations to a `System` of trained surrogates."""

import math
from dataclasses import asdict

import numpy as np
from scipy.spatial.distance import cdist

from askrel.arrays import Array
from askrel.failure import Comparison
from askrel.inputs.features import Features
from askrel.methods.base import Evidence, Question, State
from askrel.methods.learning.system import Side, Surrogate, System
from askrel.surrogates import device, scaling
from askrel.surrogates.blend import Blend
from askrel.surrogates.calibration import Record
from askrel.surrogates.selection import Choice, ClassifierChoice, Selector, classify

_MAX_POINTS = 1500
_MAX_LABELS = 400
_FAR = 1e6  # a level that no surrogate reaches
# A quantity's surrogate, the level of each of its comparisons on it, and what to remember.
Fitted = tuple[Surrogate, list[float], State]


class Fitter:
    def __init__(self, question: Question) -> None:
        self._question = question
        self._features = Features(question.inputs)
        self._device = device.resolve(question.device)

    def fit(
        self, evidence: Evidence, errors: Array, memory: State, thorough: bool
    ) -> tuple[System, State]:
        """`errors` marks the solver errors to learn from; `memory` is the last fit's."""
        failure, ran = self._question.failure, ~evidence.errored
        results = Evidence(evidence.u[ran], evidence.purposes[ran], evidence.outputs[ran])
        remembered: State = {}
        surrogates, sides = [], {}
        for index, quantity in enumerate(failure.quantities):
            values, known = failure.values(quantity, results.outputs), memory.get(str(index), {})
            comparisons = [c for c in failure.comparisons if c.quantity == quantity]
            surrogate, levels, remembered[str(index)] = self._regression(
                results, values, comparisons, known, thorough
            ) or self._either_or(results.u, values, comparisons, known)
            surrogates.append(surrogate)
            for comparison, level in zip(comparisons, levels, strict=True):
                sides[comparison] = Side(index, comparison.sign, level)
        system = System(surrogates, [sides[c] for c in failure.comparisons], failure.logic)
        if errors.any():
            rows = ran | errors
            surrogate, remembered["errors"] = self._classifier(
                evidence.u[rows], errors[rows], memory.get("errors", {})
            )
            system.add_errors(surrogate, self._question.errors_fail)
        return system, remembered

    def _regression(
        self,
        results: Evidence,
        values: Array,
        comparisons: list[Comparison],
        memory: State,
        thorough: bool,
    ) -> Fitted | None:
        """Kriging, unless the values tell no more than a side."""
        standard = scaling.standardise(values, comparisons[0].threshold)
        if standard is None or len(np.unique(values)) == 2:
            return None
        (scaled, shift, scale), (count, dimension) = standard, results.u.shape
        steps = [scaling.grid(values, c.threshold) for c in comparisons]
        crossings = [
            scaling.unrounded(values, c.threshold, c.holds(values), step)
            for c, step in zip(comparisons, steps, strict=True)
        ]
        levels = ((np.array(crossings) - shift) / scale).clip(-1e100, 1e100)
        rows = _thinned(np.abs(scaled - levels[0]), _MAX_POINTS + dimension)
        selector = Selector(
            self._in_features(results.u[rows]),
            scaled[rows],
            self._device,
            self._question.options["kernel"],
            self._question.options["trend"],
            rounding=(levels[0], steps[0] / scale),
        )
        old, record = None, Record(upset=count)
        if "kriging" in memory:
            old, record = Choice(**memory["kriging"]), Record(**memory["record"])
            if (seen := memory["seen"]) < count:
                before = selector.model(old, int(np.searchsorted(rows, seen)))
                fresh = self._features(
                    np.vstack([results.u[seen:], np.zeros(dimension)]), old.features
                )
                telling = np.isin(results.purposes[seen:], ("refine", "audit"))
                forecasts = _forecasts(before, fresh, scaled[seen:], levels)
                record = record.extended(*forecasts, telling, count)
        rng = self._question.rng("fit", count)
        choice = selector.update(old, count, record.upset == count, thorough, rng)
        model = selector.model(choice)
        surrogate = Surrogate(model, self._features, choice.features, record, choice.is_rough)
        memory = {"kriging": asdict(choice), "record": asdict(record), "seen": count}
        return surrogate, model.level(levels).tolist(), memory

    def _either_or(
        self, u: Array, values: Array, comparisons: list[Comparison], memory: State
    ) -> Fitted:
        """A classifier; or no model at all, while every value is on one side."""
        truths = [c.holds(values) for c in comparisons]
        levels = [
            0.0 if truth.any() != truth.all() else c.sign * (_FAR if truth[0] else -_FAR)
            for c, truth in zip(comparisons, truths, strict=True)
        ]
        if 0.0 not in levels:
            return Surrogate(None, self._features, "normal"), levels, {}
        split = levels.index(0.0)
        surrogate, memory = self._classifier(
            u, truths[split] == (comparisons[split].sign < 0), memory
        )
        return surrogate, levels, memory

    def _classifier(self, u: Array, labels: Array, memory: State) -> tuple[Surrogate, State]:
        across, remoteness = cdist(u[labels], u[~labels]), np.empty(len(u))
        remoteness[labels], remoteness[~labels] = across.min(1), across.min(0)
        rows = _thinned(remoteness, _MAX_LABELS)
        old = ClassifierChoice(**memory["classifier"]) if "classifier" in memory else None
        choice, model = classify(
            self._in_features(u[rows]), labels[rows], old, len(u), self._device
        )
        return Surrogate(model, self._features, choice.features), {"classifier": asdict(choice)}

    def _in_features(self, u: Array) -> dict[str, Array]:
        return {kind: self._features(u, kind) for kind in self._features.kinds}


def _forecasts(
    model: Blend, points: Array, values: Array, levels: Array
) -> tuple[Array, Array, Array]:
    """The margins that a model foresaw, their deviations, and the margins that came true.

    The last of `points` is the median point, which has no value.
    """
    mean, deviation = model.predict(points)
    limits = model.level(levels)
    nearest = limits[np.abs(mean[:, None] - limits).argmin(1)]
    forecast = mean - nearest
    # An error that moves the limit state by 0.2 % of its distance is as good as none.
    deviation = np.hypot(deviation, math.hypot(model.noise, 0.002 * forecast[-1]))
    return forecast[:-1], deviation[:-1], model.level(values) - nearest[:-1]


def _thinned(remoteness: Array, most: int) -> Array:
    """At most `most` rows, in order: the nearest to the limit state, and a spread of the rest."""
    order = np.argsort(remoteness, kind="stable")
    if len(order) > most:
        near, far = np.split(order, [most // 2])
        order = np.r_[near, far[np.linspace(0, len(far) - 1, most - len(near)).astype(int)]]
    return np.sort(order)
