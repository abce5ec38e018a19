"""From planes that stand for the limit state to an estimate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from askrel.arrays import Array
from askrel.estimators import importance
from askrel.estimators.mixture import Mixture
from askrel.expressions.logic import Logic, system_margin
from askrel.methods.base import Estimate, FailureSample, Question

_SYSTEM_ACCURACY = 0.002  # the relative standard error of a sampled system of planes


@dataclass(frozen=True)
class Plane:
    """Failure is alpha . u >= beta. `u` is the design point."""

    alpha: Array
    beta: float
    u: Array


def unfound(reason: str) -> Estimate:
    return Estimate(None, None, reason)


def level(threshold: float | None, beta: float | None) -> dict[str, float | bool | None]:
    """A row of the map between levels and probabilities; None is what was not found."""
    pf = None if beta is None else float(ndtr(-beta))
    return {"level": threshold, "pf": pf, "beta": beta, "converged": None not in (threshold, beta)}


def estimate(question: Question, planes: list[list[Plane]], reason: str) -> Estimate:
    """With the planes of each comparison. Several make a first-order system, which is sampled."""
    failure, dimension = question.failure, question.inputs.dimension
    every = [plane for own in planes for plane in own]

    def margin(u: Array, logic: Logic = failure.logic) -> Array:
        # Around a median point that fails, it is the safe regions that add up.
        join = [np.min if own[0].beta >= 0 else np.max for own in planes]
        sides = [
            j([p.beta - u @ p.alpha for p in own], 0) for j, own in zip(join, planes, strict=True)
        ]
        return system_margin(logic, sides)

    def probability(logic: Logic) -> float:
        if isinstance(logic, int) and len(planes[logic]) == 1:
            return float(ndtr(-planes[logic][0].beta))
        rng = question.rng("planes", 0)
        pf, _ = importance.probability(lambda u: margin(u, logic), dimension, rng, _SYSTEM_ACCURACY)
        return pf

    pf = probability(failure.logic)
    modes = failure.modes()
    shares = (
        {
            text: min(probability(mode) / pf, 1) if len(modes) > 1 else 1.0
            for text, mode in modes.items()
        }
        if pf
        else {}
    )
    more = {"beta": every[0].beta} if len(every) == 1 else {}
    return Estimate(
        pf,
        None,
        reason,
        True,
        modes=shares,
        more=more,
        failure_sample=failure_sample(question, every, margin),
    )


def failure_sample(
    question: Question, planes: list[Plane], margin: Callable[[Array], Array]
) -> Callable[[], FailureSample]:
    def drawn() -> FailureSample:
        inputs, first = question.inputs, planes[0]
        density = Mixture.around(np.array([p.alpha * max(p.beta, 0) for p in planes]))
        u, weights = density.draw(
            importance.large_size(inputs.dimension), question.rng("picture", 0)
        )
        u[:, inputs.is_design] = first.u[inputs.is_design]
        plane = (first.u, first.alpha) if len(planes) == 1 else None
        return FailureSample(u, weights, margin(u) <= 0, margin, plane=plane)

    return drawn
