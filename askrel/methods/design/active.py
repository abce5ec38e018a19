"""Design by active learning, with one surrogate over design and random variables together.

Runs go to the best design so far, to pin down its constraints; and to the design that would be
best if the surrogates' doubt fell out in its favour, until that could save next to nothing.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from askrel import criteria
from askrel.arrays import Array
from askrel.methods.base import FLOOR, Estimate, Evidence, Points, Question, State, blank
from askrel.methods.design import program
from askrel.methods.design.program import Space
from askrel.methods.design.view import View
from askrel.methods.kriging import audits, verdict
from askrel.methods.kriging.batch import Refiner
from askrel.methods.kriging.model import sentinels
from askrel.methods.kriging.model.fitting import Fitter
from askrel.methods.kriging.model.system import System
from askrel.methods.kriging.survey import Spread
from askrel.methods.shared import candidates, faults, filling
from askrel.methods.shared.probes import UNEXPLORED, Probes

_AUDITS = 4
_NO_COST = Estimate(None, None, "The cost is no finite number: check it.", finished=True)
_UNCONFIRMED = "Further runs have yet to confirm the best design."
_CONFIRMED = "Each constraint is confirmed at this design."


class Designer:
    def __init__(self, question: Question) -> None:
        self.question, self.space, self.fitter = question, Space(question), Fitter(question)
        usual = filling.usual_size(question.inputs.dimension) + 2 * len(self.space.start)
        self.initial = question.options["initial"] or usual

    def __call__(self, evidence: Evidence, state: State | None) -> "Round":
        return Round(self, evidence, state or {})


class Round:
    """The `Analysis` of one set of evaluations."""

    def __init__(self, designer: Designer, evidence: Evidence, state: State) -> None:
        self._designer, self._question, self._space = designer, designer.question, designer.space
        self._evidence, self._before = evidence, state
        self._sentinels = sentinels.of(self._question, evidence)
        standing_in = sentinels.runs(self._sentinels, len(evidence.u))
        origin = self._space.whole(np.array(state.get("z", self._space.start)))[0]
        self._strictest = min(c.target for c in self._question.constraints)
        found = faults.sort(self._question, evidence, standing_in, origin)
        self._faults = found.at(self._strictest)
        self._results = evidence.rows(~evidence.errored)
        self.so_far = self.estimate = blank("The initial design is not complete.")
        self.state: State = {}
        self.system: System | None = None
        if len(self._results.u) < designer.initial:
            return
        look = partial(View, self._question, designer.fitter, evidence, self._faults)
        self._view = look(state, thorough=False)
        if not np.isfinite(self._view.optimum.cost):
            self.so_far = self.estimate = _NO_COST
            return
        reason = self._to_do([survey.prospect for survey in self._view.surveys])
        if reason is None:
            self._view = look(self._view.state, thorough=True)
            reason = self._to_do([survey.spread for survey in self._view.surveys])
        self.so_far = self.estimate = self._estimate(reason)
        self.system = self._view.system
        self.state = self._view.state | {"last": self._view.optimum.cost}

    def _unsettled(self, spreads: list[Spread]) -> list[int]:
        """The constraints of which it is unknown whether they hold, the vaguest first."""
        constraints, tolerance = self._question.constraints, self._question.tolerance
        vague = (
            k
            for k, s in enumerate(spreads)
            if s.width > tolerance and s.high > constraints[k].target
        )
        return [] if self._view.optimum.miss else sorted(vague, key=lambda k: -spreads[k].width)

    @property
    def _trifle(self) -> float:
        """A change in the cost that does not matter."""
        return self._question.tolerance / 10 * abs(self._view.optimum.cost)

    @property
    def _may_improve(self) -> bool:
        optimum, hopeful = self._view.optimum, self._view.hopeful
        return not hopeful.miss if optimum.miss else optimum.cost - hopeful.cost > self._trifle

    def _audits_due(self) -> int:
        upset = max(s.record.upset for s in self._view.system.surrogates)
        since = self._evidence.rows(slice(upset, None))
        passed = (since.purposes == "audit") & (~since.errored | self._question.errors_fail)
        return _AUDITS - int((self._view.is_near(since.u) & passed).sum())

    @property
    def _far(self) -> faults.Allowance:
        """Of the constraint for which the far errors are least settled."""
        each = (survey.far for survey in self._view.surveys)
        return max(each, key=lambda far: (far.doubted is not None, far.most))

    def _probes(self) -> Probes | None:
        question, view, random = self._question, self._view, ~self._space.is_design
        if view.optimum.miss or not question.options["explore"]:
            return None
        rows = view.is_near(self._evidence.u)
        near, found = self._evidence.rows(rows), self._faults
        relevance = view.system.relevance(len(random))[random]
        return Probes(
            question,
            replace(near, u=near.u[:, random]),
            replace(found, far=found.far[rows], cleared=found.cleared[rows]),
            view.outline(),
            self._strictest,
            relevance / relevance.max(),
            whole=partial(self._space.whole, view.optimum.z),
        )

    def _to_do(self, spreads: list[Spread]) -> str | None:
        """Why the study must go on, if it must."""
        optimum = self._view.optimum
        if self._may_improve:
            return f"Another design may yet be {'feasible' if optimum.miss else 'cheaper'}."
        if self._unsettled(spreads):
            return "A constraint is not yet known to the tolerance at the best design."
        if self._faults.doubtful.any():
            return faults.UNTRIED
        if self._far.doubted is not None and not optimum.miss:
            return faults.UNTRACED
        steady = abs(optimum.cost - self._before.get("last", np.inf)) <= self._trifle
        if self._audits_due() > 0 or not (steady or optimum.miss):
            return _UNCONFIRMED
        return UNEXPLORED if (probes := self._probes()) and probes.unexplored > 1 else None

    def _rows(self) -> Iterator[dict[str, Any]]:
        tolerance, view = self._question.tolerance, self._view
        for constraint, survey in zip(self._question.constraints, view.surveys, strict=True):
            spread, target = survey.spread, constraint.target
            # A feasible design puts pf on its target, so the estimate may fall a little over it.
            met = spread.pf <= target * (1 if view.optimum.miss else 1 + tolerance / 2)
            # Of an output that never varied, only the probes tell anything.
            flat = not any(surrogate.is_learnt for surrogate in survey.system.surrogates)
            high = max(spread.high, tolerance * target if flat else FLOOR)
            yield program.row(constraint, spread.pf, (spread.low, high), met)

    def _estimate(self, reason: str | None) -> Estimate:
        view, rows = self._view, list(self._rows())
        more = program.outcome(self._space, view.optimum.z, view.optimum.cost, rows)
        worst = program.critical(rows)
        if reason is None and not more["feasible"] and not view.optimum.miss:
            reason = _UNCONFIRMED
        overconfidence = max(s.record.overconfidence for s in view.system.surrogates)
        warnings = verdict.general_warnings(
            overconfidence, self._faults, self._far, self._question.options["explore"]
        )
        warnings += tuple(sentinels.warnings(self._question, self._evidence, self._sentinels))
        if view.system.error is not None:
            warnings += ("The design keeps clear of the solver's errors as it does of failure.",)
        return Estimate(
            rows[worst]["pf"],
            rows[worst]["interval"],
            reason or (_CONFIRMED if more["feasible"] else program.INFEASIBLE),
            reason is None and more["feasible"],
            reason is None,
            warnings,
            more=more,
            failure_sample=partial(view.failure_sample, worst),
        )

    def propose(self, count: int | None, pending: Points, issued: int) -> Points:
        results = len(self._results.u)
        count = count or max(1 + results // 50, self._designer.initial - results - len(pending.u))
        return candidates.first_valid(
            self._question, self._candidates(pending, issued), count, pending.u, issued
        )

    def _candidates(self, pending: Points, issued: int) -> Iterator[candidates.Candidate]:
        space, rng = self._space, self._question.rng("propose", issued)
        for u in self._faults.second_tries(pending.u, rng):
            yield space.whole(u[space.is_design], u[None, ~space.is_design])[0], "retry"
        if self.state:
            for z, v, purpose in self._places(pending, issued, rng):
                yield space.whole(z, v[None])[0], purpose

    def _places(
        self, pending: Points, issued: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array, str]]:
        """Designs, each with values for the random inputs and a purpose."""
        view, evidence, random = self._view, self._evidence, ~self._space.is_design
        optimum, unsettled = view.optimum, self._unsettled([s.prospect for s in view.surveys])
        governing = np.flatnonzero(optimum.margins <= max(optimum.margins.min(), 0.1)).tolist()
        surveys = [view.surveys[k] for k in unsettled or governing]
        waiting, known = (u[view.is_near(u)][:, random] for u in (pending.u, evidence.u))
        audited = int((evidence.purposes == "audit").sum())
        refiners = [Refiner(s.posterior, criteria.variance_reduction, waiting) for s in surveys]
        tests = [audits.points(s.system, s.cloud, known, audited, rng) for s in surveys]
        due = self._audits_due() - int((pending.purposes == "audit").sum())
        settled = not self._may_improve and not unsettled
        probes = self._probes() if settled or max(s.prospect.width for s in surveys) < 0.3 else None
        if probes:
            probes.visit(waiting)
        doubted = None if "trace" in pending.purposes else self._far.doubted
        is_probing = probes and probes.unexplored > 0.8
        if doubted is not None and (self._far.is_urgent or not (self._may_improve or is_probing)):
            yield optimum.z, self._faults.trace(doubted, rng)[random], "trace"
        for turn, number in enumerate(range(issued, issued + 1000)):
            if self._may_improve and (number % 2 or not unsettled):
                z = view.hopeful.z
                tail = view.tails[np.argmin([tail.quantile(z) for tail in view.tails])]
                yield z, tail.telling(z, rng), "explore"
                continue
            if probes and probes.unexplored > 0.8 and (settled or number % 4 == 2):
                yield optimum.z, probes.take(), "probe"
                continue
            is_audit, due = settled and due > 0, due - settled
            v = next(
                tests[number % len(tests)] if is_audit else refiners[turn % len(refiners)], None
            )
            v = view.tails[(unsettled or governing)[0]].telling(optimum.z, rng) if v is None else v
            yield optimum.z, v, "audit" if is_audit else "refine"
