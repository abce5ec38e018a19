"""The active-learning loop: survey the evaluations, judge, and choose what to run next."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from askrel.arrays import Array
from askrel.criteria import Criterion
from askrel.methods import faults, filling, wishes
from askrel.methods.base import FLOOR, Estimate, Evidence, Points, Question, State, blank
from askrel.methods.learning import audits, descents, verdict
from askrel.methods.learning.batch import Refiner
from askrel.methods.learning.fitting import Fitter
from askrel.methods.learning.survey import Spread, Survey
from askrel.methods.learning.system import System
from askrel.methods.probes import Probes

_FEWEST = 4  # results, for any surrogate at all
_GROWTH = 0.7  # how far from its own points a small piece is sought
_PENDING = 1000  # the most pending points that a criterion allows for


class Learner:
    def __init__(
        self, criterion: Criterion, question: Question, step: "type[Step] | None" = None
    ) -> None:
        self.criterion, self.question, self.fitter = criterion, question, Fitter(question)
        self.initial = question.options["initial"] or filling.usual_size(question.inputs.dimension)
        self._step = step or Step

    def __call__(self, evidence: Evidence, state: State | None) -> "Step":
        return self._step(self, evidence, state or {})


class Step:
    """The `Analysis` of one set of evaluations."""

    survey = Survey

    def __init__(self, learner: Learner, evidence: Evidence, state: State) -> None:
        self._learner, self._question, self._evidence = learner, learner.question, evidence
        errored = evidence.errored
        self._results = int((~errored).sum())
        self._failed = self._question.failure.failed(evidence.outputs) & ~errored
        self._faults = faults.sort(evidence.u, errored, self._question.errors_fail)
        self._failed |= errored & self._question.errors_fail
        self._searches: dict[Survey, Probes] = {}
        self._designing = self._results < learner.initial
        self._before = {} if self._designing else state
        self.so_far = verdict.DESIGNING if self._designing else self.estimate

    @property
    def estimate(self) -> Estimate:
        if self._results < _FEWEST:
            return blank("There are too few results for an estimate.")
        return self._outcome[1]

    @property
    def last_survey(self) -> Survey:
        return self._outcome[0]

    @property
    def system(self) -> System | None:
        return None if self._designing else self.last_survey.system

    @property
    def state(self) -> State:
        if self._designing:
            return {}
        survey = self.last_survey
        return survey.state | {"last": [survey.prospect.pf, survey.prospect.width]}

    @cached_property
    def _outcome(self) -> tuple[Survey, Estimate]:
        survey = self._surveyed(self._before, thorough=False)
        hopeful = self._judge(survey, survey.prospect)
        if not hopeful.finished:
            return survey, verdict.unfinished(hopeful, self._findings(survey, survey.spread))
        survey = self._surveyed(survey.state, thorough=True)
        return survey, self._judge(survey, survey.spread)

    def _surveyed(self, state: State, thorough: bool) -> Survey:
        question, evidence, errors = self._question, self._evidence, self._faults.confirmed
        system, models = self._learner.fitter.fit(
            question, evidence, errors, state.get("models", {}), thorough
        )
        survey = self.survey(question, system, evidence.u.shape, state, thorough)
        survey.state["models"] = models
        return survey

    def _judge(self, survey: Survey, spread: Spread) -> Estimate:
        total = survey.probability(survey.system.failure)
        modes = self._question.failure.modes() if total else {}
        shares = {
            text: min(1.0, survey.probability(survey.system.translated(mode)) / total)
            for text, mode in modes.items()
        }
        estimate = verdict.judge(self._findings(survey, spread), shares)
        return replace(estimate, picture=survey.picture)

    def _findings(self, survey: Survey, spread: Spread) -> verdict.Findings:
        system, explore = survey.system, self._question.options["explore"]
        return verdict.Findings(
            spread=spread,
            tolerance=self._question.tolerance,
            designing=self._designing,
            results=self._results,
            failures=int(self._failed.sum()),
            audits_due=self._audits_due(survey),
            descents_due=self._descents_due(self._evidence.purposes),
            last=self._before.get("last"),
            explored=(lambda: self._probes(survey).unexplored <= 1) if explore else None,
            flat=all(surrogate.model is None for surrogate in system.surrogates),
            flag_warnings=self._question.failure.flag_warnings(self._evidence.outputs),
            overconfidence=max(s.record.overconfidence for s in system.surrogates),
            error_probability=0.0 if system.error is None else survey.probability(system.error),
            errors_fail=self._question.errors_fail,
            faults=self._faults,
        )

    def _audits_due(self, survey: Survey) -> int:
        """How many more audits must pass: the count starts again after any bad forecast."""
        surrogates, evidence = survey.system.surrogates, self._evidence
        since = evidence.purposes[~evidence.errored][max(s.record.upset for s in surrogates) :]
        rough = any(s.rough or s.is_piece for s in surrogates)
        needed = 6 + len(evidence.u) // 100 if rough else 4
        return needed - int((since == "audit").sum())

    def _descents_due(self, purposes: Array) -> int:
        return descents.needed(self._evidence.u.shape[1]) - int((purposes == "descend").sum())

    def _probes(self, survey: Survey) -> Probes:
        """A copy, since taking probes uses them up."""
        if survey not in self._searches:
            spread, evidence = survey.prospect, self._evidence
            pf = max(spread.pf, spread.high / 10)
            relevance = survey.system.relevance(evidence.u.shape[1])
            self._searches[survey] = Probes(
                self._question, evidence, survey.outline(), pf, relevance
            )
        return copy.copy(self._searches[survey])

    def propose(self, count: int | None, pending: Points, issued: int) -> Points:
        missing = self._learner.initial - self._results - len(pending.u)
        count = count or max(self._usual_count(), missing)
        wanted = self._wishes(pending, count, issued)
        return wishes.granted(self._question, wanted, count, pending.u, issued)

    def _usual_count(self) -> int:
        """A run adds little to hundreds, so ask for a few at a time and fit less often."""
        return 1 + self._results // 50

    def _refiner(
        self, survey: Survey, pending: Array, count: int, rng: np.random.Generator
    ) -> Iterator[Array]:
        return Refiner(survey.posterior, self._learner.criterion, pending[-_PENDING:])

    def _wishes(self, pending: Points, count: int, issued: int) -> Iterator[wishes.Wish]:
        """The points worth a run, best first, each with its purpose."""
        evidence, tolerance = self._evidence, self._question.tolerance
        rng = self._question.rng("propose", issued)
        if self._results:  # with none, the solver itself is more likely at fault
            for u in faults.second_tries(evidence.u[self._faults.doubtful], pending.u, rng):
                yield u, "retry"
        if self._designing:
            return
        survey = self.last_survey
        # A small piece is found beside its own points. Some tries miss it, so take turns.
        sprouts = survey.system.sprouts[int((pending.purposes == "grow").sum()) :]
        if (evidence.purposes[-8:] != "grow").any():
            for u in rng.permutation(np.array(sprouts)):
                step = rng.standard_normal(len(u))
                yield u + _GROWTH * step / np.linalg.norm(step), "grow"
        width = survey.prospect.own_width
        settled = width <= tolerance or survey.prospect.high <= FLOOR
        probes = None
        # Probes wait until pf is roughly known, since it tells them how far out to go.
        if self._question.options["explore"] and (settled or width < 0.6 or not self._failed.any()):
            probes = self._probes(survey)
            probes.visit(pending.u)
        refiner = self._refiner(survey, pending.u, count, rng)
        known = np.vstack([evidence.u[self._failed | (evidence.purposes == "audit")], pending.u])
        audited = int((np.r_[evidence.purposes, pending.purposes] == "audit").sum())
        tests = audits.points(survey.system, survey.cloud, known, audited, rng)
        due = self._audits_due(survey) - int((pending.purposes == "audit").sum())
        if not self._failed.any():
            due = max(due, 2)

        lowest = descents.points(survey.system, evidence.u.shape[1], rng)
        descend = self._descents_due(np.r_[evidence.purposes, pending.purposes])

        for number in range(issued, issued + _PENDING):
            if survey.prospect.pf <= FLOOR and descend > 0 and (number % 2 == 0 or settled):
                descend -= 1
                yield next(lowest), "descend"
                continue
            if probes and probes.unexplored > 0.8 and (settled or number % 2):
                yield probes.take(), "probe"
                continue
            sources = [(refiner, "refine"), (tests, "audit")]
            if width <= 1.3 * tolerance and due > 0:
                sources.reverse()
                due -= 1
            wish = next(((u, purpose) for source, purpose in sources for u in source), None)
            if wish is None:
                return
            yield wish
