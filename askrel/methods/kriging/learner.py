"""The active-learning loop: survey the evaluations, judge, and choose what to run next."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from askrel.arrays import Array
from askrel.criteria import Criterion
from askrel.expressions.condition import Gate
from askrel.methods.base import FLOOR, Estimate, Evidence, Points, Question, State, blank
from askrel.methods.kriging import audits, descents, noise, verdict
from askrel.methods.kriging.batch import Refiner
from askrel.methods.kriging.model import sentinels
from askrel.methods.kriging.model.fitting import Fitter
from askrel.methods.kriging.model.system import System
from askrel.methods.kriging.survey import Spread, Survey
from askrel.methods.shared import advice, candidates, faults, filling
from askrel.methods.shared.probes import Probes

_FEWEST = 4  # results, for any surrogate at all
_GROWTH = 0.7  # how far from its own points a small piece is sought
# While pf is vague, the share of its upper end against which a region is large or small.
_FOR_PROBES, _FOR_ERRORS = 0.1, 0.01
_KNOWN = 0.7  # a descent this near a run would repeat it, and gives way to a probe
_TRIES = 30  # of a criterion, for a point that is valid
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
        failed = self._question.failure.failed(evidence.outputs)
        self._failed = np.where(errored, self._question.errors_fail, failed)
        self._sentinels = sentinels.of(self._question, evidence)
        standing_in = sentinels.runs(self._sentinels, len(errored))
        self._sorted = faults.sort(self._question, evidence, standing_in)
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
        """Twice, if the new pf changes which errors are far."""
        question, evidence = self._question, self._evidence
        for _ in range(2):
            found = self._sorted.at(state.get("size", 0))
            system, models = self._learner.fitter.fit(
                question, evidence, found, state.get("models", {}), thorough
            )
            survey = self.survey(question, system, evidence.u.shape, state, thorough)
            size = survey.size(_FOR_ERRORS)
            state = survey.state = survey.state | {"models": models, "size": size}
            if (self._sorted.at(size).far == found.far).all():
                break
        survey.allow(found, size)
        return survey

    def _judge(self, survey: Survey, spread: Spread) -> Estimate:
        total = survey.probability(survey.system.failure)
        modes = self._question.failure.modes() if total else {}
        shares = {
            text: min(1.0, survey.probability(survey.system.translated(mode)) / total)
            for text, mode in modes.items()
        }
        estimate = verdict.judge(self._findings(survey, spread), shares)
        return replace(estimate, failure_sample=survey.failure_sample)

    def _findings(self, survey: Survey, spread: Spread) -> verdict.Findings:
        question, evidence = self._question, self._evidence
        system, explore = survey.system, question.options["explore"]
        errors = survey.probability(system.error) if system.error else 0.0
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
            flat=not any(surrogate.is_learnt for surrogate in system.surrogates),
            output_warnings=(
                *question.failure.flag_warnings(evidence.outputs),
                *sentinels.warnings(question, evidence, self._sentinels),
            ),
            overconfidence=max(s.record.overconfidence for s in system.surrogates),
            error_probability=errors + survey.far.likely,
            errors_fail=self._question.errors_fail,
            faults=survey.faults,
            far=survey.far,
            cure=self._cure(survey, errors),
            noise=self._noise(survey),
        )

    def _cure(self, survey: Survey, errors: float) -> str:
        """`errors` is the probability of the regions that have a model."""
        system, cloud, total = survey.system, survey.cloud, errors + survey.far.likely
        if not errors or system.error is None:
            return advice.cure(survey.faults)
        invalid = cloud.weights @ ~self._question.allows(cloud.u)
        failing = survey.probability(Gate(True, (system.error, system.outputs)))
        return advice.cure(survey.faults, invalid / total, failing / total)

    def _noise(self, survey: Survey) -> noise.Noise:
        return noise.examine(self._question, self._evidence, survey, self._learner.initial)

    def _audits_due(self, survey: Survey) -> int:
        """How many more audits must pass: the count starts again after any bad forecast."""
        surrogates, evidence = survey.system.surrogates, self._evidence
        passed = (evidence.purposes == "audit") & (~evidence.errored | self._failed)
        rough = any(s.rough or s.is_piece for s in surrogates)
        needed = 6 + len(evidence.u) // 100 if rough else 4
        return needed - int(passed[max(s.record.upset for s in surrogates) :].sum())

    def _descents_due(self, purposes: Array) -> int:
        return descents.needed(self._evidence.u.shape[1]) - int((purposes == "descend").sum())

    def _probes(self, survey: Survey) -> Probes:
        """A copy, since taking probes uses them up."""
        if survey not in self._searches:
            evidence, pf = self._evidence, survey.size(_FOR_PROBES)
            relevance = survey.system.relevance(evidence.u.shape[1])
            self._searches[survey] = Probes(
                self._question, evidence, survey.faults, survey.outline(), pf, relevance
            )
        return copy.copy(self._searches[survey])

    def propose(self, count: int | None, pending: Points, issued: int) -> Points:
        missing = self._learner.initial - self._results - len(pending.u)
        count = count or max(self._usual_count(), missing)
        wanted = self._candidates(pending, count, issued)
        return candidates.first_valid(self._question, wanted, count, pending.u, issued)

    def _usual_count(self) -> int:
        """A run adds little to hundreds, so ask for a few at a time and fit less often."""
        return 1 + self._results // 50

    def _refiner(
        self, survey: Survey, pending: Array, count: int, rng: np.random.Generator
    ) -> Iterator[Array]:
        return Refiner(survey.posterior, self._learner.criterion, pending[-_PENDING:])

    def _candidates(
        self, pending: Points, count: int, issued: int
    ) -> Iterator[candidates.Candidate]:
        """The points worth a run, best first, each with its purpose."""
        evidence, tolerance = self._evidence, self._question.tolerance
        rng = self._question.rng("propose", issued)
        found = self._sorted if self._designing else self.last_survey.faults
        for u in found.second_tries(pending.u, rng):
            yield u, "retry"
        if self._designing:
            return
        survey = self.last_survey
        # A small piece is found beside its own points. Some tries miss it, so take turns.
        sprouts = survey.system.sprouts[int((pending.purposes == "grow").sum()) :]
        if (evidence.purposes[-8:] != "grow").any():
            for u in rng.permutation(np.array(sprouts)):
                step = rng.standard_normal(len(u))
                near = u + _GROWTH * step / np.linalg.norm(step)
                if not survey.system.errors(near[None])[0]:
                    yield near, "grow"
        if self._noise(survey).is_due and "repeat" not in pending.purposes:
            for u in noise.repeat(evidence, rng):
                yield u, "repeat"
        width = survey.prospect.own_width
        settled = width <= tolerance or survey.size(1) <= FLOOR
        settled |= self._findings(survey, survey.prospect).is_blocked
        doubted = None if "trace" in pending.purposes else survey.far.doubted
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

        allows = self._question.allows
        lowest = descents.points(self._question, survey.system, rng)
        descend = self._descents_due(np.r_[evidence.purposes, pending.purposes])

        for number in range(issued, issued + _PENDING):
            is_probing = probes and probes.unexplored > 0.8
            if survey.prospect.pf <= FLOOR and descend > 0 and (number % 2 == 0 or settled):
                descend, u = descend - 1, next(lowest)
                is_known = np.linalg.norm(evidence.u - u, axis=1).min() < _KNOWN
                yield probes.take() if probes and is_probing and is_known else u, "descend"
                continue
            if doubted is not None and (survey.far.is_urgent or (settled and not is_probing)):
                yield found.trace(doubted, rng), "trace"
                doubted = None
                continue
            if probes and is_probing and (settled or number % 2):
                yield probes.take(), "probe"
                continue
            sources = [(refiner, "refine"), (tests, "audit")]
            if width <= 1.3 * tolerance and due > 0:
                sources.reverse()
                due -= 1
            wanted = ((u, purpose) for source, purpose in sources for u in islice(source, _TRIES))
            candidate = next(
                (candidate for candidate in wanted if allows(candidate[0][None])[0]), None
            )
            if candidate is None and (settled or not (is_probing or doubted is not None)):
                return
            settled |= candidate is None  # then only the searches are left
            if candidate:
                yield candidate
