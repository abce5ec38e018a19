"""What ASVR and EDSD share: the runs to learn from, solver errors, and the search for modes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.spatial.distance import cdist

from askrel.arrays import Array
from askrel.estimators import importance
from askrel.methods import faults
from askrel.methods.base import Estimate, Evidence, Picture, Points, Question
from askrel.methods.probes import Probes
from askrel.methods.wishes import Wish, granted

_ERRORS = 15  # places at which the solver fails, before that may end a study


class Runs:
    """The runs whose outcome is known."""

    def __init__(self, question: Question, evidence: Evidence) -> None:
        self._question, self._evidence, errored = question, evidence, evidence.errored
        self._faults = faults.sort(evidence.u, errored & (not question.errors_fail))
        known = evidence.rows(~errored | question.errors_fail)
        self.u, self.outputs, self.purposes = known.u, known.outputs, known.purposes
        self.failed = question.failure.failed(known.outputs) | known.errored

    def tried(self, purpose: str) -> int:
        """Those that met a solver error too."""
        return int((self._evidence.purposes == purpose).sum())

    def probes(self, picture: Picture, pf: float, bend: float = 0.0) -> Probes:
        return Probes(self._question, self._evidence, picture, pf, bend=bend)

    def choose(self, wishes: Iterable[Wish], count: int, pending: Points, issued: int) -> Points:
        """The wishes that are new, after a second try at each solver error."""
        doubtful = self._evidence.u[self._faults.doubtful & bool(len(self.u))]
        tries = faults.second_tries(doubtful, pending.u, self._question.rng("retry", issued))
        taken = np.vstack([self._evidence.u, pending.u])
        wishes = chain(((u, "retry") for u in tries), wishes)
        return granted(self._question, wishes, count, taken, issued)

    def with_errors(self, estimate: Estimate) -> Estimate:
        """Allowing that all may fail, or nothing, nearer to a lasting error than to a result."""
        found, tolerance = self._faults, self._question.tolerance
        estimate = replace(estimate, warnings=estimate.warnings + found.warnings)
        if estimate.converged and found.doubtful.any():
            reason = "A solver error has yet to be tried again."
            estimate = replace(estimate, converged=False, finished=False, reason=reason)
        if not found.confirmed.any() or estimate.pf is None or not estimate.interval:
            return estimate
        low, high = max(estimate.interval[0] - self._hidden, 0), estimate.interval[1] + self._hidden
        warning = faults.region_warning(self._hidden, False)
        estimate = replace(
            estimate,
            interval=(low, min(high, 1)),
            error_probability=self._hidden,
            warnings=(*estimate.warnings, warning),
        )
        too_wide = high - low > 2 * tolerance * (estimate.pf or 0)
        if too_wide and (estimate.finished or found.confirmed.sum() >= _ERRORS + len(self.u) / 5):
            reason = faults.dead_end(self._hidden)
            return replace(estimate, converged=False, finished=True, reason=reason)
        return estimate

    @cached_property
    def _hidden(self) -> float:
        errors = self._evidence.u[self._faults.confirmed]

        def margin(u: Array) -> Array:
            return cdist(u, errors).min(1) - cdist(u, self.u).min(1)

        rng = self._question.rng("errors", len(self._evidence.u))
        return importance.probability(margin, self.u.shape[1], rng, 0.05)[0]


def probing(probes: Probes, pending: Array) -> Iterator[Wish]:
    probes.visit(pending)
    while probes.unexplored > 0.8:
        yield probes.take(), "probe"
