"""The threshold at which pf meets a target: active learning on a threshold that moves."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from askrel.arrays import TINY, Array
from askrel.criteria import Criterion
from askrel.estimators import importance, subset
from askrel.methods.base import Estimate, Evidence, Points, Question, State
from askrel.methods.kriging.learner import Learner, Step
from askrel.methods.kriging.model.sentinels import Sentinels
from askrel.methods.kriging.model.system import System

_BEYOND = 1e200  # stands for infinity, with room for arithmetic
# Factors between pf and the target: within which the threshold stays, at the end and before it;
_NEAR_AT_END, _NEAR = 1.25, 2.0
_IN_REACH = 10  # and within which the sample in hand reaches the quantile
_SUBSET_SIZE, _SUBSET_SHARE = 1000, 0.1  # of each level, in a subset simulation beyond that
_VAGUE = 5  # pf over its lower end, beyond which the sample cannot place the quantile's interval
_PAST_ATOM = 1e-9  # a relative step, well above rounding


class QuantileLearner:
    def __init__(self, criterion: Criterion, question: Question) -> None:
        self._question, self._learner = question, Learner(criterion, question)

    def __call__(self, evidence: Evidence, state: State | None) -> "Reading":
        state, question = state or {}, self._question
        (comparison,) = question.failure.comparisons
        values = question.failure.values(comparison.quantity, evidence.outputs)
        standing_in = Sentinels(question, evidence).runs
        values = comparison.sign * values[np.isfinite(values) & ~standing_in]
        threshold = state.get("threshold", comparison.sign * values.min() if len(values) else 0.0)
        for _ in range(3):
            learner = copy.copy(self._learner)
            learner.question = replace(question, failure=question.failure.at(threshold))
            reading = Reading(question, threshold, learner(evidence, state))
            if reading.step.so_far.pf is None or reading.is_near:
                break
            threshold = reading.next_threshold
        return reading


@dataclass(frozen=True)
class Reading:
    """The `Analysis` at one threshold, which is read off at the target."""

    question: Question
    threshold: float
    step: Step

    @property
    def _target(self) -> float:
        assert self.question.target is not None
        return self.question.target

    @property
    def is_near(self) -> bool:
        """Near enough for what was learnt at this threshold to hold at the quantile."""
        found = self.step.estimate
        slack = _NEAR_AT_END if found.finished else _NEAR
        if (found.pf or 0) > self._target and self._is_atom:
            return self.threshold == self.next_threshold
        return (
            not self.step.assessment.system.responses
            or 1 / slack < (found.pf or 0) / self._target < slack
        )

    def _is_among_atoms(self, value: float) -> bool:
        """Whether it is a sentinel, or stands for errors that count as failures."""
        responses = self.step.assessment.system.responses.values()
        return abs(value) >= _BEYOND or any(value in response.atoms for response in responses)

    @property
    def _is_atom(self) -> bool:
        return self._is_among_atoms(self.thresholds[0])

    @property
    def next_threshold(self) -> float:
        """An atom is taken in whole, to learn whether it is likelier than the target."""
        quantile, (comparison,) = float(self.thresholds[0]), self.question.failure.comparisons
        return quantile + self._is_atom * comparison.sign * (_PAST_ATOM * abs(quantile) + TINY)

    @cached_property
    def thresholds(self) -> Array:
        """At the target; then, if they are known, where each end of pf's interval would meet it."""
        assessment, found = self.step.assessment, self.step.estimate
        (comparison,), target = self.question.failure.comparisons, self._target
        if not (response := assessment.system.responses.get(comparison.quantity)):
            return np.array([self.threshold])
        assert found.pf is not None and found.interval is not None
        targets, system = np.array([target]), assessment.system

        def margin(u: Array) -> Array:
            values = comparison.sign * response(u)
            if self.question.errors_fail:  # beyond any threshold
                values[system.errors(u)] = -_BEYOND
            return values.clip(-_BEYOND, _BEYOND)

        if found.pf > target:  # no slope would lead a descent to an atom
            population = assessment.population
            inner = importance.quantiles(margin(population.u), population.weights, targets)
            if self._is_among_atoms(comparison.sign * inner[0]):
                return comparison.sign * inner
        if 1 / _IN_REACH < found.pf / target < _IN_REACH:
            sample = assessment.failure_sample() if found.finished else assessment.population
            u, weights = sample.u, sample.weights
            margins = margin(u)
            # On the mean surface, the probability that stands for the target.
            own = weights @ (margins <= comparison.sign * self.threshold) or found.pf
            known = found.interval if found.interval[0] > found.pf / _VAGUE else ()
            targets = target * own / np.array([found.pf, *known])
        else:
            rng, dimension = self.question.rng("quantile", 0), self.question.inputs.dimension
            descent = subset.of_cheap(
                margin, dimension, _SUBSET_SIZE, _SUBSET_SHARE, rng, target, -np.inf
            )
            _, rows, weights = descent.sample()
            margins = rows[:, 0]
        return comparison.sign * importance.quantiles(margins, weights, targets)

    @property
    def so_far(self) -> Estimate:
        return self.step.so_far if self.step.so_far.pf is None else self.estimate

    @cached_property
    def estimate(self) -> Estimate:
        found = self.step.estimate
        if found.pf is None or not found.interval:
            return found
        if not self.step.assessment.system.responses:
            reason = "The output has at most two values, so it has no quantile."
            return Estimate(None, None, reason, finished=found.finished)
        quantile, *ends = self.thresholds
        if self._is_atom and self.is_near:
            what = "gives no finite result" if abs(quantile) >= _BEYOND else f"gives {quantile:.6g}"
            reason = (
                f"The solver {what} more often than the target allows, so no threshold has that "
                "probability. pf is that of such runs, and of any beyond them."
            )
            return replace(found, reason=reason, converged=False, modes={})
        more = {"quantile": quantile, "quantile_interval": sorted(ends) or None}
        if not self.is_near:
            reason = "The quantile has yet to settle."
            return Estimate(self._target, (0.0, 1.0), reason, warnings=found.warnings, more=more)
        low, high = np.array(found.interval) * self._target / found.pf
        return replace(found, pf=self._target, interval=(low, min(high, 1)), modes={}, more=more)

    @property
    def state(self) -> State:
        if not (state := self.step.state):
            return state
        return state | {
            "threshold": self.next_threshold,
            "last": state["last"] if self._is_atom else [self._target, state["last"][1]],
        }

    @property
    def system(self) -> System | None:
        return self.step.system

    def propose(self, count: int | None, pending: Points, issued: int) -> Points:
        return self.step.propose(count, pending, issued)
