"""From evaluations to a `System` of trained surrogates."""

from dataclasses import asdict

import numpy as np

from askrel.arrays import Array
from askrel.failure import Comparison, Gate, Logic
from askrel.inputs.features import Features
from askrel.methods.base import Evidence, Question, State
from askrel.methods.learning import pieces
from askrel.methods.learning.response import Part, Response
from askrel.methods.learning.system import Surrogate, System
from askrel.surrogates import device, scaling, thinning
from askrel.surrogates.selection import ClassifierChoice, classify

_MAX_LABELS = 400
_FAR = 1e6  # a level that no surrogate reaches
# What each of a quantity's comparisons has become in the system, and what to remember.
Fitted = tuple[list[Logic], State]


class Fitter:
    def __init__(self, question: Question) -> None:
        self._options = question.options
        self._features = Features(question.inputs)
        self._device = device.resolve(question.device)

    def fit(
        self, question: Question, evidence: Evidence, errors: Array, memory: State, thorough: bool
    ) -> tuple[System, State]:
        """`errors` marks the solver errors to learn from; `memory` is the last fit's."""
        failure, ran = question.failure, ~evidence.errored
        results = evidence.rows(ran)
        system, remembered = System(), {}
        meanings: dict[Comparison, Logic] = {}
        for index, quantity in enumerate(failure.quantities):
            values, known = failure.values(quantity, results.outputs), memory.get(str(index), {})
            comparisons = [c for c in failure.comparisons if c.quantity == quantity]
            logics, remembered[str(index)] = self._regression(
                system,
                results,
                values,
                comparisons,
                known,
                thorough,
                question.rng("fit", len(values)),
            ) or self._either_or(system, results.u, values, comparisons, known)
            meanings.update(zip(comparisons, logics, strict=True))
        system.define(failure.logic, [meanings[c] for c in failure.comparisons])
        if errors.any():
            rows = ran | errors
            surrogate, remembered["errors"] = self._classifier(
                evidence.u[rows], errors[rows], memory.get("errors", {})
            )
            system.add_errors(surrogate, question.errors_fail)
        return system, remembered

    def _regression(
        self,
        system: System,
        results: Evidence,
        values: Array,
        comparisons: list[Comparison],
        memory: State,
        thorough: bool,
        rng: np.random.Generator,
    ) -> Fitted | None:
        """Kriging, unless the values tell no more than a side."""
        standard = scaling.standardise(values, comparisons[0].threshold)
        if standard is None or len(np.unique(values)) == 2:
            return None
        scaled, shift, scale = standard
        steps = [scaling.grid(values, c.threshold) for c in comparisons]
        crossings = [
            scaling.unrounded(values, c.threshold, c.holds(values), step)
            for c, step in zip(comparisons, steps, strict=True)
        ]
        data = pieces.Data(
            self._in_features(results.u),
            scaled,
            np.isin(results.purposes, ("refine", "audit")),
            ((np.array(crossings) - shift) / scale).clip(-1e100, 1e100),
            steps[0] / scale,
            self._device,
            self._options["kernel"],
            self._options["trend"],
        )
        fitted = pieces.fit(data, memory, thorough, rng)
        signs = [fitted.sign * c.sign for c in comparisons]
        sides, parts = [], []
        system.sprouts += list(results.u[fitted.sprouts])
        for piece in fitted.pieces:
            choice = piece.choice
            surrogate = Surrogate(
                piece.model,
                self._features,
                choice.features,
                piece.record,
                choice.is_rough,
                len(fitted.pieces) > 1,
            )
            sides.append(system.add(surrogate, signs, piece.levels.tolist()))
            signed = fitted.sign * scale
            parts.append(
                Part(surrogate, piece.model, shift + signed * piece.shift, signed * piece.scale)
            )
        system.responses[comparisons[0].quantity] = Response(parts, fitted.sign)
        # The least piece is below a level if any is, and above it only if all are.
        gates = zip(signs, zip(*sides, strict=True), strict=True)
        return [Gate(sign < 0, own) for sign, own in gates], fitted.memory

    def _either_or(
        self, system: System, u: Array, values: Array, comparisons: list[Comparison], memory: State
    ) -> Fitted:
        """A classifier; or no model at all, while every value is on one side."""
        truths = [c.holds(values) for c in comparisons]
        levels = [
            0.0 if truth.any() != truth.all() else c.sign * (_FAR if truth[0] else -_FAR)
            for c, truth in zip(comparisons, truths, strict=True)
        ]
        surrogate = Surrogate(None, self._features, "normal")
        if 0.0 in levels:
            split = levels.index(0.0)
            high = truths[split] == (comparisons[split].sign < 0)
            surrogate, memory = self._classifier(u, high, memory)
        return [*system.add(surrogate, [c.sign for c in comparisons], levels)], memory

    def _classifier(self, u: Array, labels: Array, memory: State) -> tuple[Surrogate, State]:
        rows = thinning.by_labels(u, labels, _MAX_LABELS)
        old = ClassifierChoice(**memory["classifier"]) if "classifier" in memory else None
        points = self._in_features(u[rows])
        choice, model = classify(points, labels[rows], old, len(u), self._device)
        return Surrogate(model, self._features, choice.features), {"classifier": asdict(choice)}

    def _in_features(self, u: Array) -> dict[str, Array]:
        return {kind: self._features(u, kind) for kind in self._features.kinds}
