"""What ASVR and EDSD share: the runs to learn from, solver errors, and the search for modes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.spatial.distance import cdist

from askrel.arrays import Array
from askrel.estimators import importance
from askrel.methods.base import (
    Estimate,
    Evidence,
    FailureSample,
    Points,
    Question,
    half_width,
    width_in_words,
)
from askrel.methods.shared import advice, faults
from askrel.methods.shared.candidates import Candidate, first_valid
from askrel.methods.shared.probes import Probes

# When solver errors end a study.
_ERRORS, _RUNS_PER_ERROR = 15, 5  # places at which the solver fails, and one more for so many runs
_ROOM = 0.4  # of the tolerance: errors that hide less leave room to converge
_HIDDEN_ACCURACY = 0.05  # the relative standard error of the probability that they hide

_PROBED_ENOUGH = 0.8  # `Probes.unexplored` at which probing pauses; below the 1 that a stop needs


class Runs:
    """The runs whose outcome is known."""

    def __init__(self, question: Question, evidence: Evidence) -> None:
        self._question, self._evidence, errored = question, evidence, evidence.errored
        unknown = replace(evidence, errored=errored & (not question.errors_fail))
        self._faults, self._far = faults.sort(question, unknown), faults.Allowance()
        known = evidence.rows(~errored | question.errors_fail)
        self.u, self.outputs, self.purposes = known.u, known.outputs, known.purposes
        self.failed = question.failure.failed(known.outputs) | known.errored

    def tried(self, purpose: str) -> int:
        """Those that met a solver error too."""
        return int((self._evidence.purposes == purpose).sum())

    def probes(self, sample: FailureSample, pf: float, bend: float = 0.0) -> Probes:
        return Probes(self._question, self._evidence, self._faults.at(pf), sample, pf, bend=bend)

    def choose(
        self, candidates: Iterable[Candidate], count: int, pending: Points, issued: int
    ) -> Points:
        """The candidates that are new, after the runs that the solver's errors call for."""
        rng, doubted = self._question.rng("retry", issued), self._far.doubted
        first = [(u, "retry") for u in self._faults.second_tries(pending.u, rng)]
        if doubted is not None and "trace" not in pending.purposes:
            first.append((self._faults.trace(doubted, rng), "trace"))
        taken = np.vstack([self._evidence.u, pending.u])
        return first_valid(self._question, chain(first, candidates), count, taken, issued)

    def with_errors(self, estimate: Estimate) -> Estimate:
        """Allowing that all may fail, or nothing, where the solver is thought to give no result.

        That is outside `valid`, nearer to a lasting error than to a result, or by a far error.
        """
        question, pf, interval = self._question, estimate.pf, estimate.interval
        if pf and interval:
            self._faults = found = self._faults.at(pf)
            nowhere = self.u[:0], np.zeros(0), np.zeros(0)
            self._far = found.allowance(pf, *nowhere)
        found, far = self._faults, self._far
        estimate = replace(estimate, warnings=estimate.warnings + advice.fault_warnings(found, far))
        if estimate.converged and (found.doubtful.any() or far.doubted is not None):
            reason = faults.UNTRIED if found.doubtful.any() else faults.UNTRACED
            estimate = replace(estimate, converged=False, finished=False, reason=reason)
        if pf is None or not interval or not (found.confirmed.any() or question.valid or far.most):
            return estimate
        hidden = self._hidden(estimate)
        if question.errors_fail:
            pf, low, high = pf + hidden, interval[0] + hidden, interval[1] + hidden
        else:
            low, high = max(interval[0] - hidden - far.most, 0), interval[1] + hidden + far.most
        warning = [advice.region_warning(hidden, question.errors_fail)] if hidden else []
        estimate = replace(
            estimate,
            pf=min(pf, 1),
            interval=(min(low, 1), min(high, 1)),
            error_probability=hidden + far.likely,
            warnings=(*estimate.warnings, *warning),
        )
        is_over = (
            estimate.finished or found.confirmed.sum() >= _ERRORS + len(self.u) / _RUNS_PER_ERROR
        )
        if high - low > 2 * question.tolerance * pf and is_over and not question.errors_fail:
            # A little is hidden: the rest can be narrowed until the whole is within the tolerance.
            if estimate.converged and hidden + far.most < _ROOM * question.tolerance * pf:
                reason = width_in_words(half_width(high - low, pf), question.tolerance)
                return replace(estimate, converged=False, finished=False, reason=reason)
            cure = advice.cure(found, invalid=not found.confirmed.any() and hidden > far.likely)
            reason = advice.dead_end(hidden + far.likely, cure)
            return replace(estimate, converged=False, finished=True, reason=reason)
        return estimate

    def _hidden(self, estimate: Estimate) -> float:
        """If errors count as failures, only what the estimate does not hold already."""
        question, errors = self._question, self._evidence.u[self._faults.confirmed]
        own = (
            estimate.failure_sample().margin
            if question.errors_fail and estimate.failure_sample
            else None
        )
        if not len(errors) and not question.valid:
            return 0.0

        def margin(u: Array) -> Array:
            room = question.room(u) if question.valid else np.full(len(u), np.inf)
            if len(errors):
                room = np.minimum(room, cdist(u, errors).min(1) - cdist(u, self.u).min(1))
            return np.where(own(u) > 0, room, np.abs(room)) if own else room

        rng = question.rng("errors", len(self._evidence.u))
        return importance.probability(margin, self.u.shape[1], rng, _HIDDEN_ACCURACY)[0]


def probing(probes: Probes, pending: Array) -> Iterator[Candidate]:
    probes.visit(pending)
    while probes.unexplored > _PROBED_ENOUGH:
        yield probes.take(), "probe"
