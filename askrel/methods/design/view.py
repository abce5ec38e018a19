"""What the surrogates make of the best design, after one set of evaluations."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from askrel.arrays import Array
from askrel.estimators.mixture import Mixture
from askrel.expressions.condition import Condition
from askrel.methods.base import Evidence, FailureSample, Question, State
from askrel.methods.design import tails
from askrel.methods.design.program import Space
from askrel.methods.design.tails import Optimum, Tail
from askrel.methods.kriging.model.fitting import Fitter
from askrel.methods.kriging.survey import Survey
from askrel.methods.shared.faults import Faults

_HOPE = 2.0  # deviations
NEAR = 0.3  # designs whose scores differ by less are checked by the same runs


class View:
    """`optimum` is the best design, with a survey of each constraint there.

    `hopeful` is the one that would be best, if the surrogates' doubt fell out in its favour.
    """

    def __init__(
        self,
        question: Question,
        fitter: Fitter,
        evidence: Evidence,
        faults: Faults,
        state: State,
        thorough: bool,
    ) -> None:
        self._question, self._fitter, self._thorough = question, fitter, thorough
        self.faults = faults
        self.space, self._runs = Space(question), len(evidence.u)
        self._rng = question.rng("thorough" if thorough else "design", self._runs)
        self.system, models = fitter.fit(
            question, evidence, faults, state.get("models", {}), thorough
        )
        self.state: State = {"models": models, "cost": {}}
        self._cost = self._cost_model(evidence.rows(~evidence.errored), state.get("cost", {}))
        self._parts = [
            self.system.part(c.failure.within(question.failure)) for c in question.constraints
        ]
        blank: list[State] = [{}] * len(self._parts)
        self.tails = [
            Tail(self.space, part, c.target, Mixture.of(density, self.space.randoms))
            for part, c, density in zip(
                self._parts, question.constraints, state.get("tails", blank), strict=True
            )
        ]
        look_around = thorough or self._runs >= 1.3 * state.get("looked", 0)
        size = max(1500, 20 * self.space.randoms) * (8 if thorough else 1)
        self.optimum = self._optimised(
            np.array(state.get("z", self.space.start)), size, look_around
        )
        self.surveys = self._surveyed(state.get("surveys", blank))
        if thorough:
            self._aim_off()
            for tail in self.tails:
                tail.draw(self.optimum.z, size // 4, self._rng)
        self.hopeful = tails.best(self._cost, self.tails, self.optimum.z, _HOPE, self._rng)
        self.state |= {
            "z": self.optimum.z.tolist(),
            "tails": [tail.density.plain() for tail in self.tails],
            "surveys": [survey.state for survey in self.surveys],
            "looked": self._runs if look_around else state["looked"],
        }

    def _cost_model(self, results: Evidence, memory: State) -> Callable[[Array], float]:
        """With a surrogate for each solver output that the cost names."""
        question, space = self._question, self.space
        responses, constants = {}, {}
        for name in space.told:
            values = results.outputs[:, [question.failure.outputs.index(name)]]
            constants[name] = usual = float(np.nan_to_num(np.median(values[:10])))
            asked = replace(question, failure=Condition(f"y > {usual!r}"))
            system, self.state["cost"][name] = self._fitter.fit(
                asked,
                replace(results, outputs=values),
                None,
                memory.get(name, {}),
                self._thorough,
            )
            if system.responses:
                (responses[name],) = system.responses.values()

        def cost(z: Array) -> float:
            told = {name: response(space.whole(z))[0] for name, response in responses.items()}
            return space.cost(z, constants | told)

        return cost

    def _optimised(self, z: Array, size: int, look_around: bool) -> Optimum:
        for attempt in range(3):
            for tail in self.tails:
                if look_around or attempt:
                    tail.locate(z, self._rng)
                tail.draw(z, size, self._rng)
            optimum = tails.best(self._cost, self.tails, z, rng=None if attempt else self._rng)
            z, moved = optimum.z, np.abs(optimum.z - z).max()
            if moved < 2 * NEAR:  # or the samples may not suit the new design
                break
        return optimum

    def _surveyed(self, states: list[State]) -> list[Survey]:
        whole, shape = partial(self.space.whole, self.optimum.z), (self._runs, self.space.randoms)
        surveys = [
            Survey(self._question, part.sliced(whole), shape, state, self._thorough)
            for part, state in zip(self._parts, states, strict=True)
        ]
        as_failures = replace(self.faults, question=replace(self._question, errors_fail=True))
        for survey, constraint in zip(surveys, self._question.constraints, strict=True):
            survey.allow(as_failures, constraint.target, whole)
        return surveys

    def _aim_off(self) -> None:
        """By the error that the surveys show in the tails' own samples."""
        if self.optimum.miss:
            return
        for tail, survey, margin in zip(
            self.tails, self.surveys, self.optimum.margins, strict=True
        ):
            if margin < 0.01 and survey.spread.pf:
                tail.target *= float(np.clip(tail.target / survey.spread.pf, 0.7, 1.3))
        self.optimum = tails.best(self._cost, self.tails, self.optimum.z)
        self.surveys = self._surveyed([survey.state for survey in self.surveys])

    def is_near(self, u: Array) -> Array:
        return np.abs(u[:, self.space.is_design] - self.optimum.z).max(1) <= NEAR

    def failure_sample(self, constraint: int) -> FailureSample:
        own, random = self.surveys[constraint].failure_sample(), ~self.space.is_design
        margin = own.margin
        assert margin is not None
        whole = self.space.whole(self.optimum.z, own.u)
        return replace(own, u=whole, margin=lambda u: margin(u[:, random]))

    def outline(self) -> FailureSample:
        """Of the failure of any constraint, over the random inputs alone."""
        samples = [survey.outline() for survey in self.surveys]
        parts = ([getattr(p, name) for p in samples] for name in ("u", "weights", "failed"))
        v, weights, failed = map(np.concatenate, parts)
        return FailureSample(
            v, weights, failed, lambda v: self.system.expected(self.space.whole(self.optimum.z, v))
        )
