"""Design by active learning, with one surrogate over design and random variables together.

Runs go to the best design so far, to pin down its constraints; and to the design that would be
best if the surrogates' doubt fell out in its favour, until that could save next to nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from askrel import criteria
from askrel.arrays import Array
from askrel.estimators.mixture import Mixture
from askrel.failure import Condition
from askrel.methods import faults, filling, wishes
from askrel.methods.base import FLOOR, Estimate, Evidence, Picture, Points, Question, State, blank
from askrel.methods.design import program, tails
from askrel.methods.design.program import Space
from askrel.methods.design.tails import Optimum, Tail
from askrel.methods.learning import audits, verdict
from askrel.methods.learning.batch import Refiner
from askrel.methods.learning.fitting import Fitter
from askrel.methods.learning.survey import Survey
from askrel.methods.learning.system import System
from askrel.methods.probes import UNEXPLORED, Probes

_HOPE = 2.0  # deviations
_NEAR = 0.3  # designs whose scores differ by less are checked by the same runs
_AUDITS = 4


class Designer:
    def __init__(self, question: Question) -> None:
        self.question, self.space, self.fitter = question, Space(question), Fitter(question)
        usual = filling.usual_size(question.inputs.dimension) + 2 * len(self.space.start)
        self.initial = question.options["initial"] or usual

    def __call__(self, evidence: Evidence, state: State | None) -> "Round":
        return Round(self, evidence, state or {})


@dataclass(frozen=True)
class View:
    """What the surrogates make of the best design."""

    system: System
    tails: list[Tail]
    optimum: Optimum
    hopeful: Optimum
    surveys: list[Survey]  # of each constraint there, over the random inputs
    state: State


class Round:
    """The `Analysis` of one set of evaluations."""

    def __init__(self, designer: Designer, evidence: Evidence, state: State) -> None:
        self._designer, self._question, self._space = designer, designer.question, designer.space
        self._evidence, self._before = evidence, state
        self._faults = faults.sort(evidence.u, evidence.errored, self._question.errors_fail)
        self._results = int((~evidence.errored).sum())
        self.so_far = self.estimate = blank("The initial design is not complete.")
        self.state: State = {}
        self.system: System | None = None
        if self._results >= designer.initial:
            self.view = self._look(state, thorough=False)
            if self._judge(hopefully=True).finished:
                self.view = self._look(self.view.state, thorough=True)
            self.so_far = self.estimate = self._judge(hopefully=False)
            self.system = self.view.system
            self.state = self.view.state | {"last": self.view.optimum.cost}

    def _look(self, state: State, thorough: bool) -> View:
        question, space, evidence = self._question, self._space, self._evidence
        system, models = self._designer.fitter.fit(
            question, evidence, self._faults.confirmed, state.get("models", {}), thorough
        )
        cost, cost_models = self._cost(state.get("cost", {}), thorough)
        parts = [system.part(c.failure.within(question.failure)) for c in question.constraints]
        rng, runs = (
            question.rng("thorough" if thorough else "design", len(evidence.u)),
            len(evidence.u),
        )
        z, known = np.array(state.get("z", space.start)), state.get("tails", [{}] * len(parts))
        every = [
            Tail(space, part, c.target, Mixture.of(density, space.randoms))
            for part, c, density in zip(parts, question.constraints, known, strict=True)
        ]
        look_around = thorough or runs >= 1.3 * state.get("looked", 0)
        size = max(1500, 20 * space.randoms) * (8 if thorough else 1)
        for attempt in range(3):
            for tail in every:
                if look_around or attempt:
                    tail.locate(z, rng)
                tail.draw(z, size, rng)
            optimum = tails.best(cost, every, z, rng=None if attempt else rng)
            z, moved = optimum.z, np.abs(optimum.z - z).max()
            if moved < 2 * _NEAR:  # or the samples may not suit the new design
                break

        def survey(k: int, z: Array, before: State) -> Survey:
            sliced = parts[k].sliced(lambda v: space.whole(z, v))
            return Survey(question, sliced, (runs, space.randoms), before, thorough)

        befores = state.get("surveys", [{}] * len(parts))
        surveys = [survey(k, z, before) for k, before in enumerate(befores)]
        if thorough and not optimum.miss:  # aim off by the error that the tails' samples had
            for tail, own, margin in zip(every, surveys, optimum.margins, strict=True):
                if margin < 0.01 and own.spread.pf:
                    tail.target *= float(np.clip(tail.target / own.spread.pf, 0.7, 1.3))
            optimum = tails.best(cost, every, z)
            surveys = [survey(k, optimum.z, own.state) for k, own in enumerate(surveys)]
        for tail in every if thorough else ():
            tail.draw(z, size // 4, rng)
        hopeful = tails.best(cost, every, optimum.z, _HOPE, rng)
        state = {
            "models": models,
            "cost": cost_models,
            "z": optimum.z.tolist(),
            "tails": [tail.density.plain() for tail in every],
            "surveys": [own.state for own in surveys],
            "looked": runs if look_around else state["looked"],
        }
        return View(system, every, optimum, hopeful, surveys, state)

    def _cost(self, memory: State, thorough: bool) -> tuple[Callable[[Array], float], State]:
        """With a surrogate for each solver output that it names."""
        question, space, models = self._question, self._space, {}
        results = self._evidence.rows(~self._evidence.errored)
        outputs: dict[str, Callable[[Array], Array]] = {}
        for name in space.told:
            own = replace(
                results, outputs=results.outputs[:, [question.failure.outputs.index(name)]]
            )
            usual = float(np.nan_to_num(np.median(own.outputs[: self._designer.initial])))
            asked = replace(question, failure=Condition(f"y > {usual!r}"))
            system, models[name] = self._designer.fitter.fit(
                asked, own, own.errored, memory.get(name, {}), thorough
            )
            outputs[name] = next(
                iter(system.responses.values()), lambda _, usual=usual: np.array([usual])
            )
        return lambda z: space.cost(
            z, {k: f(space.whole(z))[0] for k, f in outputs.items()}
        ), models

    def _is_near(self, u: Array) -> Array:
        return np.abs(u[:, self._space.is_design] - self.view.optimum.z).max(1) <= _NEAR

    def _unsettled(self, hopefully: bool = True) -> list[int]:
        """The constraints of which it is unknown whether they hold, the vaguest first."""
        spreads = [s.prospect if hopefully else s.spread for s in self.view.surveys]
        targets = [c.target for c in self._question.constraints]
        open_ = [
            k for k, (s, target) in enumerate(zip(spreads, targets, strict=True))
            if s.width > self._question.tolerance and s.high > target
        ]  # fmt: skip
        return sorted(open_, key=lambda k: -spreads[k].width)

    @property
    def _may_improve(self) -> bool:
        optimum, hopeful = self.view.optimum, self.view.hopeful
        if optimum.miss:
            return not hopeful.miss
        return (
            optimum.cost - hopeful.cost > self._question.tolerance / 10 * abs(optimum.cost) + 1e-300
        )

    def _audits_due(self) -> int:
        evidence = self._evidence.rows(~self._evidence.errored)
        since = evidence.rows(slice(max(s.record.upset for s in self.view.system.surrogates), None))
        return _AUDITS - int((self._is_near(since.u) & (since.purposes == "audit")).sum())

    def _probes(self) -> Probes:
        question, evidence, view, random = (
            self._question,
            self._evidence,
            self.view,
            ~self._space.is_design,
        )
        near = evidence.rows(self._is_near(evidence.u))
        failed = question.failure.failed(near.outputs) & ~near.errored
        clouds = [
            (s.cloud.u, s.cloud.weights, s.cloud.scores(s.system.bounds[-1]) <= 0)
            for s in view.surveys
        ]
        v, weights, fails = map(np.concatenate, zip(*clouds, strict=True))
        picture = Picture(
            v,
            weights,
            fails,
            lambda v: view.system.expected(self._space.whole(view.optimum.z, v)),
        )
        relevance = view.system.relevance(len(random))[random]
        patient = (evidence.purposes == "probe").sum() < 40 + len(evidence.u) / 5
        return Probes(
            picture,
            relevance / relevance.max(),
            near.u[np.where(near.errored, near.purposes == "probe", ~failed)][:, random],
            near.u[failed & patient][:, random],
            max(min(question.tolerance, 0.2) * min(c.target for c in question.constraints), FLOOR),
            question.rng("probes", len(evidence.u)),
        )

    def _judge(self, hopefully: bool) -> Estimate:
        question, view, rows = self._question, self.view, []
        for constraint, survey in zip(question.constraints, view.surveys, strict=True):
            s = survey.prospect if hopefully else survey.spread
            # The design puts pf on its target, so the tolerance is how far over it may be.
            met = s.pf <= (1 + question.tolerance / 2) * constraint.target and not (
                view.optimum.miss and s.pf > constraint.target
            )
            rows.append(program.row(constraint, s.pf, (s.low, max(s.high, FLOOR)), met))
        more = program.outcome(self._space, view.optimum.z, view.optimum.cost, rows)
        if not np.isfinite(view.optimum.cost):
            return Estimate(None, None, "The cost is no finite number: check it.", finished=True)
        reason = self._to_do(more["feasible"], hopefully)
        finished = reason is None
        if reason is None:
            reason = (
                "Each constraint is confirmed at this design."
                if more["feasible"]
                else program.INFEASIBLE
            )
        worst = program.critical(rows)
        overconfidence = max(s.record.overconfidence for s in view.system.surrogates)
        warnings = verdict.general_warnings(
            overconfidence, self._faults, question.options["explore"]
        )
        if view.system.error is not None:
            warnings += ("The design keeps clear of the solver's errors as it does of failure.",)
        return Estimate(
            rows[worst]["pf"],
            rows[worst]["interval"],
            reason,
            finished and more["feasible"],
            finished,
            warnings,
            more=more,
            picture=lambda: self._picture(view.surveys[worst]),
        )

    def _to_do(self, feasible: bool, hopefully: bool) -> str | None:
        optimum, last = self.view.optimum, self._before.get("last", np.inf)
        if self._may_improve:
            return f"Another design may yet be {'feasible' if optimum.miss else 'cheaper'}."
        if self._unsettled(hopefully) and not optimum.miss:
            return "A constraint is not yet known to the tolerance at the best design."
        if self._faults.doubtful.any():
            return "A solver error has yet to be tried again."
        steady = optimum.miss or abs(optimum.cost - last) <= self._question.tolerance / 10 * abs(
            optimum.cost
        )
        if not steady or self._audits_due() > 0 or not (feasible or optimum.miss or hopefully):
            return "Further runs have yet to confirm the best design."
        if self._question.options["explore"] and not optimum.miss and self._probes().unexplored > 1:
            return UNEXPLORED
        return None

    def _picture(self, survey: Survey) -> Picture:
        own, space = survey.picture(), self._space
        u = space.whole(self.view.optimum.z, own.u)
        return replace(own, u=u, margin=lambda u: own.margin(u[:, ~space.is_design]))  # type: ignore[misc]

    def propose(self, count: int | None, pending: Points, issued: int) -> Points:
        missing = self._designer.initial - self._results - len(pending.u)
        count = count or max(1 + self._results // 50, missing)
        return wishes.granted(
            self._question, self._wishes(pending, issued), count, pending.u, issued
        )

    def _wishes(self, pending: Points, issued: int) -> Iterator[wishes.Wish]:
        evidence, space, rng = self._evidence, self._space, self._question.rng("propose", issued)
        doubtful = evidence.u[self._faults.doubtful & bool(self._results)]
        for u in faults.second_tries(doubtful, pending.u, rng):
            yield space.whole(u[space.is_design], u[None, ~space.is_design])[0], "retry"
        if not self.state:
            return
        view, unsettled = self.view, self._unsettled()
        waiting = pending.u[self._is_near(pending.u)][:, ~space.is_design]
        order = (
            unsettled
            or np.argsort(view.optimum.margins)[
                : max((view.optimum.margins < 0.1).sum(), 1)
            ].tolist()
        )
        known = evidence.u[self._is_near(evidence.u)][:, ~space.is_design]
        audited, surveys = (
            int((evidence.purposes == "audit").sum()),
            [view.surveys[k] for k in order],
        )
        refiners = [Refiner(s.posterior, criteria.variance_reduction, waiting) for s in surveys]
        tests = [audits.points(s.system, s.cloud, known, audited, rng) for s in surveys]
        due = self._audits_due() - int((pending.purposes == "audit").sum())
        settled = not self._may_improve and (not unsettled or bool(view.optimum.miss))
        probes = None
        if (
            self._question.options["explore"]
            and not view.optimum.miss
            and (settled or max(s.prospect.width for s in surveys) < 0.3)
        ):
            probes = self._probes()
            probes.visit(waiting)
        for turn in range(1000):
            number, z = issued + turn, view.optimum.z
            if self._may_improve and (number % 2 or not unsettled or view.optimum.miss):
                z, purpose = view.hopeful.z, "explore"
                v: Array | None = min(view.tails, key=lambda tail: tail.quantile(z)).telling(z, rng)
            elif probes and probes.unexplored > 0.8 and (settled or number % 4 == 2):
                v, purpose = probes.take(), "probe"
            elif settled and due > 0:
                v, purpose, due = next(tests[number % len(tests)], None), "audit", due - 1
            else:
                v, purpose = next(refiners[turn % len(refiners)], None), "refine"
            v = view.tails[order[0]].telling(z, rng) if v is None else v
            yield space.whole(z, v[None])[0], purpose
