"""From runs at random points to an estimate, and to the decision to stop."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from askrel.arrays import Array
from askrel.expressions.logic import system_margin
from askrel.methods.base import Estimate, FailureSample, Question, blank, half_width, width_in_words
from askrel.methods.shared import advice
from askrel.methods.shared.replay import Replay, Steps

# The interval and the stop.
FEWEST = 30  # effective failures, below which their scatter is not to be trusted
_UPPER_END = 0.975  # of a 95 % interval
_WIDEST = 50  # half of it, on the scale of the logarithm, so that nothing overflows
_BLOCKING = 1.5  # times the tolerance: if runs with no result hide more, it cannot be met

# The size of the next batch.
_OVERSHOOT = 1.05  # times the runs that seem to be needed, so as not to fall just short
_GROWTH = (0.1, 1)  # the least and the most, as multiples of the runs so far
_FIRST_BATCH_PARTS = 3  # and at least one part in so many of the first batch

# Limits for memory's sake. A value is one input of one point.
MAX_VALUES = 20_000_000  # in one level
_BATCH_VALUES = 2_000_000
_LEAST_CAP, _MOST_POINTS = 1000, 100_000  # of a batch, however many or few the inputs


@dataclass(frozen=True)
class Bounds:
    value: float
    low: float
    high: float
    trusted: bool = True


# The points and their density ratios phi / h, given the batch's number and a size.
Draw = Callable[[int, int], tuple[Array, Array]]
# The bounds on the probability of an event, from the ratios and from where it holds.
Rule = Callable[[Array, Array], Bounds]


def around(value: float, variation: float, freedom: float) -> Bounds:
    """Student's interval on the scale of the logarithm, since such estimates are skewed."""
    reach = math.exp(min(special.stdtrit(max(freedom, 1), _UPPER_END) * variation, _WIDEST))
    return Bounds(min(value, 1), min(value / reach, 1), min(value * reach, 1), freedom >= FEWEST)


def weighted(ratios: Array, holds: Array, variation: float = 0.0) -> Bounds:
    """For independent points. `variation` is that of a factor common to all the ratios."""
    terms = ratios * holds
    if not terms.any():
        return Bounds(0.0, 0.0, 1.0, False)
    shares = terms / terms.sum()
    # The largest share counts twice: a sample tends to miss the largest weights.
    variance = max(shares @ shares - 1 / len(terms), 0) + shares.max() ** 2 + variation**2
    return around(float(terms.mean()), math.sqrt(variance), 1 / (shares @ shares))


def events(question: Question, outputs: Array) -> tuple[Array, Array]:
    """Which runs failed, and of which that is unknown."""
    errored = question.failure.unsettled(outputs)
    failed = question.failure.failed(outputs) & ~errored
    return (failed | errored, errored & False) if question.errors_fail else (failed, errored)


def judge(question: Question, known: Bounds, most: Bounds, sample: FailureSample) -> Estimate:
    """`most` takes the runs that gave no result as failed."""
    pf, tolerance, hidden = known.value, question.tolerance, max(most.value - known.value, 0)
    width = half_width(most.high - known.low, pf)
    converged = width <= tolerance and known.trusted
    blocked = hidden > _BLOCKING * tolerance * pf and most.high - most.low < most.value / 2
    if converged:
        reason = width_in_words(width, tolerance)
    elif blocked:
        reason = advice.dead_end(hidden)
    elif not pf:
        reason = "No run has failed yet."
    elif width <= tolerance:
        reason = "Too few runs have failed to trust the interval."
    else:
        reason = width_in_words(width, tolerance)
    warnings = [advice.region_warning(hidden, False)] if hidden else []
    return Estimate(
        pf,
        (known.low, most.high),
        reason,
        converged,
        converged or blocked,
        tuple(warnings),
        _modes(question, sample),
        hidden,
        failure_sample=lambda: sample,
    )


def _modes(question: Question, sample: FailureSample) -> dict[str, float]:
    assert sample.outputs is not None
    failure, outputs = question.failure, sample.outputs[sample.failed]
    weights = sample.weights[sample.failed]
    if not weights.any():
        return {}
    sides = [
        np.where(c.holds(failure.values(c.quantity, outputs)), -1, 1) for c in failure.comparisons
    ]
    return {
        text: float(weights[system_margin(mode, sides) < 0].sum() / weights.sum())
        for text, mode in failure.modes().items()
    }


@dataclass(frozen=True)
class Tally:
    question: Question
    rule: Rule
    u: Array
    ratios: Array
    outputs: Array

    def plus(self, u: Array, ratios: Array, outputs: Array) -> "Tally":
        """With as many more points as there are `outputs`."""
        if not (count := len(outputs)):
            return self
        parts = (self.u, u[:count]), (self.ratios, ratios[:count]), (self.outputs, outputs)
        return Tally(self.question, self.rule, *map(np.concatenate, parts))

    @cached_property
    def estimate(self) -> Estimate:
        if not len(self.u):
            return blank("There are too few results for an estimate.")
        failed, unknown = events(self.question, self.outputs)
        known = self.rule(self.ratios, failed)
        most = self.rule(self.ratios, failed | unknown) if unknown.any() else known
        sample = FailureSample(self.u, self.ratios / len(self.u), failed, outputs=self.outputs)
        return judge(self.question, known, most, sample)


def shortfall(question: Question, estimate: Estimate) -> float:
    """How many times the present runs it would take to converge."""
    if not estimate.pf or not estimate.interval:
        return math.inf
    return (np.ptp(estimate.interval) / (2 * estimate.pf * question.tolerance)) ** 2


def sample(
    question: Question,
    replay: Replay,
    draw: Draw,
    rule: Rule,
    first: int,
    total: int | None = None,
    annotate: Callable[[Estimate], Estimate] = lambda estimate: estimate,
) -> Steps[Estimate]:
    """Run batches until the interval is within the tolerance; or else `total` points."""
    dimension = question.inputs.dimension
    nothing = np.zeros((0, dimension)), np.zeros(0), np.zeros((0, len(question.failure.columns)))
    largest = min(max(_BATCH_VALUES // dimension, _LEAST_CAP), _MOST_POINTS)
    tally, size = Tally(question, rule, *nothing), first
    for number in itertools.count():
        size = total - len(tally.u) if total else size
        u, ratios = draw(number, min(size, largest))

        def progress(
            outputs: Array, before: Tally = tally, u: Array = u, ratios: Array = ratios
        ) -> Estimate:
            estimate = before.plus(u, ratios, outputs).estimate
            if estimate.finished:  # a stop at any moment of the user's choosing would be biased
                reason = "The interval is narrow, but the runs that were planned are not all in."
                estimate = replace(estimate, converged=False, finished=False, reason=reason)
            return annotate(estimate)

        replay.progress = progress
        tally = tally.plus(u, ratios, (yield u, "sample"))
        if len(tally.u) >= total if total else tally.estimate.finished:
            break
        growth = np.clip(_OVERSHOOT * shortfall(question, tally.estimate) - 1, *_GROWTH)
        size = max(int(growth * len(tally.u)), first // _FIRST_BATCH_PARTS)
    return annotate(tally.estimate)
