"""Metamodel-based importance sampling (Dubourg, Sudret and Deheeger 2013).

Margin sampling trains a surrogate, which is then frozen. With pi, its chance of failure at a
point, pf is the augmented probability E[pi] times the mean of (failed / pi) over solver runs
drawn in proportion to pi times the inputs' density.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from askrel import criteria
from askrel.arrays import TINY, Array
from askrel.estimators import importance
from askrel.expressions.logic import system_chance
from askrel.methods.base import Analysis, Estimate, Evidence, Points, Question, State
from askrel.methods.kriging.assessment import Assessment
from askrel.methods.kriging.learner import Learner
from askrel.methods.kriging.margin import MarginStep
from askrel.methods.kriging.model.system import System
from askrel.methods.sampling import tally
from askrel.methods.shared.replay import Replay, Steps

_FIRST = 80  # runs for the correction: fewer would show little of its scatter
_CEILING = 0.99  # a quantile of the heights: their greatest would make the thinning slow
_LOWEST = 1e-12  # of the floor, as a share of the ceiling
_SAMPLING = 0.1  # the augmented probability's standard error, as a share of the tolerance


class MetaIS:
    def __init__(self, question: Question) -> None:
        self._question = question
        self._learner = Learner(criteria.misclassification, question, MarginStep)
        self._frozen: tuple[int, Replay, System | None] | None = None

    def __call__(self, evidence: Evidence, state: State | None) -> Analysis:
        state = state or {}
        count, before = state.get("frozen", len(evidence.u)), state.get("learning")
        if self._frozen is None or self._frozen[0] != count:
            step = self._learner(evidence.rows(slice(count)), before)
            refine, results = self._question.options["refine"], (~evidence.errored).sum()
            enough = refine is not None and results >= self._learner.initial + refine
            if not (step.so_far.converged or "frozen" in state or (enough and step.so_far.pf)):
                return Phase(step, step.state and {"learning": step.state}, step.system)
            self._frozen = (
                count,
                Replay(self._question, partial(_correct, step.assessment, count)),
                step.system,
            )
        _, replay, system = self._frozen
        return Phase(replay(evidence, None), {"frozen": count, "learning": before}, system)


@dataclass(frozen=True)
class Phase:
    """An analysis, with the state of the whole method."""

    inner: Analysis
    state: State
    system: System | None

    @property
    def so_far(self) -> Estimate:
        return self.inner.so_far

    @property
    def estimate(self) -> Estimate:
        return self.inner.estimate

    def propose(self, count: int | None, pending: Points, issued: int) -> Points:
        return self.inner.propose(count, pending, issued)


class Density:
    """Independent draws in proportion to pi * phi, by thinning those of a mixture q.

    pi * phi / q is held between a floor and a ceiling. Any pi leaves the estimate unbiased: the
    ceiling makes the thinning exact, and the floor sends some runs to where pi is 0 in error.
    """

    def __init__(
        self, assessment: Assessment, question: Question, rng: np.random.Generator
    ) -> None:
        self._assessment, self._size = assessment, importance.usual_size(question.inputs.dimension)
        heights, defence = self._candidates(rng)[2], question.options["defence"]
        self._ceiling = float(
            np.quantile(heights, _CEILING, weights=heights + TINY, method="inverted_cdf")
        )
        heights = heights.clip(max=self._ceiling) / self._ceiling

        def excess(floor: float) -> float:
            return 1 - heights.mean() / heights.clip(min=floor).mean() - defence

        floor = 1.0 if excess(1) <= 0 else brentq(excess, 0, 1)
        self._floor = max(floor, _LOWEST) * self._ceiling
        draws = np.concatenate([self._held(self._candidates(rng)[2]) for _ in range(3)])
        while draws.std() > _SAMPLING * question.tolerance * draws.mean() * math.sqrt(len(draws)):
            draws = np.concatenate(
                [draws, *(self._held(self._candidates(rng)[2]) for _ in range(3))]
            )
        self.augmented = float(draws.mean())
        self.variation = float(draws.std() / draws.mean() / math.sqrt(len(draws)))

    def _candidates(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Points in random order, with phi / q and pi * phi / q."""
        system = self._assessment.system
        u, ratios = self._assessment.density.shuffled(self._size, rng)
        means, deviations = system.predict(u)
        return u, ratios, ratios * system_chance(system.bounds[-1], list(ndtr(-means / deviations)))

    def _held(self, heights: Array) -> Array:
        return heights.clip(self._floor, self._ceiling)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points, each with the augmented probability over its pi."""
        parts: list[tuple[Array, Array]] = []
        while sum(len(u) for u, _ in parts) < size:
            u, ratios, heights = self._candidates(rng)
            kept = self._ceiling * rng.uniform(size=len(u)) < self._held(heights)
            parts.append((u[kept], (self.augmented * ratios / self._held(heights))[kept]))
        u, ratios = map(np.concatenate, zip(*parts, strict=True))
        return u[:size], ratios[:size]


def _correct(
    assessment: Assessment, count: int, question: Question, replay: Replay
) -> Steps[Estimate]:
    density = Density(assessment, question, question.rng("augmented", count))

    def dress(estimate: Estimate) -> Estimate:
        details = {
            "augmented": density.augmented,
            "augmented_cov": density.variation,
            "surrogate_calls": count,
        }
        if estimate.pf is None:
            reason = "The surrogate is trained; the runs that correct it are not in."
            return Estimate(
                assessment.interval.pf, (assessment.interval.low, assessment.interval.high), reason
            )
        assert estimate.failure_sample is not None
        runs = estimate.failure_sample()
        terms = runs.weights * runs.failed
        details["correction"] = estimate.pf / density.augmented
        details["correction_cov"] = terms.std() * math.sqrt(len(terms)) / (terms.sum() or math.nan)
        return replace(
            estimate, more={"details": details}, failure_sample=assessment.failure_sample
        )

    return tally.sample(
        question,
        replay,
        lambda number, size: density.draw(size, question.rng(f"correct {count}", number)),
        partial(tally.weighted, variation=density.variation),
        _FIRST,
        question.options["corrections"],
        dress,
    )
