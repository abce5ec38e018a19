"""What ASVR and EDSD share: the runs to learn from, solver errors, and the search for modes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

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
        self._faults = faults.sort(question, unknown)
        known = evidence.rows(~errored | question.errors_fail)
        self.u, self.outputs, self.purposes = known.u, known.outputs, known.purposes
        self.failed = question.failure.failed(known.outputs) | known.errored

    def tried(self, purpose: str) -> int:
        """Those that met a solver error too."""
        return int((self._evidence.purposes == purpose).sum())

    def probes(self, sample: FailureSample, pf: float, bend: float = 0.0) -> Probes:
        return Probes(self._question, self._evidence, self._faults.at(pf), sample, pf, bend=bend)

    def errors(self, estimate: Estimate) -> "SolverErrors":
        return SolverErrors(self._question, self._evidence, self._faults, self.u, estimate)

    def choose(
        self, candidates: Iterable[Candidate], count: int, pending: Points, issued: int
    ) -> Points:
        """The first candidates that are new."""
        taken = np.vstack([self._evidence.u, pending.u])
        return first_valid(self._question, candidates, count, taken, issued)


class SolverErrors:
    """What the solver's errors do to an estimate, and the runs that they call for.

    Its `estimate` allows that all may fail, or nothing, where the solver is thought to give no
    result. That is outside `valid`, nearer to a lasting error than to a result, or by a far error.
    """

    def __init__(
        self,
        question: Question,
        evidence: Evidence,
        found: faults.Faults,
        known: Array,
        estimate: Estimate,
    ) -> None:
        """`known` are the points whose outcome is known, on which `estimate` rests."""
        self._question, self._evidence, self._known = question, evidence, known
        self._faults, self._far = found, faults.Allowance()
        if estimate.pf and estimate.interval:  # which errors are far depends on pf
            self._faults = found.at(estimate.pf)
            self._far = self._faults.allowance(estimate.pf, known[:0], np.zeros(0), np.zeros(0))
        self.estimate = self._widened(self._awaiting_runs(estimate))

    def candidates(self, pending: Points, issued: int) -> list[Candidate]:
        """Second tries, and a run that traces how far in the far errors reach."""
        rng, doubted = self._question.rng("retry", issued), self._far.doubted
        wanted = [(u, "retry") for u in self._faults.second_tries(pending.u, rng)]
        if doubted is not None and "trace" not in pending.purposes:
            wanted.append((self._faults.trace(doubted, rng), "trace"))
        return wanted

    def _awaiting_runs(self, estimate: Estimate) -> Estimate:
        """With the errors' warnings, and unconverged while they call for runs."""
        found, far = self._faults, self._far
        estimate = replace(estimate, warnings=estimate.warnings + advice.fault_warnings(found, far))
        if estimate.converged and (found.doubtful.any() or far.doubted is not None):
            reason = faults.UNTRIED if found.doubtful.any() else faults.UNTRACED
            return replace(estimate, converged=False, finished=False, reason=reason)
        return estimate

    def _widened(self, estimate: Estimate) -> Estimate:
        """With the probability that the errors hide."""
        question, far, pf, interval = self._question, self._far, estimate.pf, estimate.interval
        may_hide = self._faults.confirmed.any() or question.valid or far.most
        if pf is None or not interval or not may_hide:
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
        if high - low > 2 * question.tolerance * pf and not question.errors_fail:
            return self._too_wide(estimate, pf, high - low, hidden)
        return estimate

    def _too_wide(self, estimate: Estimate, pf: float, width: float, hidden: float) -> Estimate:
        """Whether to go on, with an interval that misses the tolerance."""
        found, far, tolerance = self._faults, self._far, self._question.tolerance
        are_many = found.confirmed.sum() >= _ERRORS + len(self._known) / _RUNS_PER_ERROR
        if not (estimate.finished or are_many):
            return estimate
        # A little is hidden: the rest can be narrowed until the whole is within the tolerance.
        if estimate.converged and hidden + far.most < _ROOM * tolerance * pf:
            reason = width_in_words(half_width(width, pf), tolerance)
            return replace(estimate, converged=False, finished=False, reason=reason)
        cure = advice.cure(found, invalid=not found.confirmed.any() and hidden > far.likely)
        reason = advice.dead_end(hidden + far.likely, cure)
        return replace(estimate, converged=False, finished=True, reason=reason)

    def _hidden(self, estimate: Estimate) -> float:
        """If errors count as failures, only what the estimate does not hold already."""
        question, errors = self._question, self._evidence.u[self._faults.confirmed]
        if not len(errors) and not question.valid:
            return 0.0
        own = None
        if question.errors_fail and estimate.failure_sample:
            own = estimate.failure_sample().margin

        def margin(u: Array) -> Array:
            room = question.room(u) if question.valid else np.full(len(u), np.inf)
            if len(errors):
                room = np.minimum(room, cdist(u, errors).min(1) - cdist(u, self._known).min(1))
            return np.where(own(u) > 0, room, np.abs(room)) if own else room

        rng = question.rng("errors", len(self._evidence.u))
        return importance.probability(margin, self._known.shape[1], rng, _HIDDEN_ACCURACY)[0]


def probing(probes: Probes, pending: Array) -> Iterator[Candidate]:
    probes.visit(pending)
    while probes.unexplored > _PROBED_ENOUGH:
        yield probes.take(), "probe"
