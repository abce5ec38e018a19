"""From evaluations to a `System` of trained surrogates."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from askrel.arrays import HUGE, Array
from askrel.expressions.comparisons import Comparison, Quantity
from askrel.expressions.logic import Logic
from askrel.inputs.features import Features
from askrel.methods.base import Evidence, Question, State
from askrel.methods.kriging.model import regimes
from askrel.methods.kriging.model.boundaries import Boundaries
from askrel.methods.kriging.model.pieces import Data
from askrel.methods.kriging.model.regimes import Regimes
from askrel.methods.kriging.model.response import Continuous, Part, Response, Switched
from askrel.methods.kriging.model.sentinels import Sentinels
from askrel.methods.kriging.model.system import Exact, Surrogate, System
from askrel.methods.shared.faults import Faults
from askrel.surrogates import device, scaling

_FAR = 1e6  # a level that no surrogate reaches


@dataclass(frozen=True)
class _Regression:
    """Of one quantity, at the `rows` of the evidence where it has an ordinary value."""

    rows: Array
    regimes: Regimes
    shift: float
    scale: float
    crossings: Mapping[Comparison, float]
    features: Features

    def within(self, sides: tuple[bool, ...]) -> Continuous:
        """The response on these sides of its jumps."""
        fitted, parts = self.regimes.fitted, []

        def features(u: Array, kind: str) -> Array:
            return np.c_[self.features(u, kind), np.tile(sides, (len(u), 1)) * regimes.HEIGHT]

        for piece in fitted.pieces:
            surrogate = Surrogate(
                piece.model,
                features if sides else self.features,
                piece.choice.features,
                replace(
                    piece.calibration,
                    mispredicted_at=int(np.r_[0, self.rows + 1][piece.calibration.mispredicted_at]),
                ),
                piece.choice.is_rough,
                len(fitted.pieces) > 1,
            )
            signed = fitted.sign * self.scale
            shift = self.shift + signed * piece.shift
            parts.append(Part(surrogate, piece.model, shift, signed * piece.scale))
        return Continuous(parts, fitted.sign, self.crossings)

    def response(self, boundaries: list[Surrogate], sides: tuple[bool, ...] = ()) -> Response:
        if len(sides) == len(boundaries):
            return self.within(sides)
        usual, other = (self.response(boundaries, (*sides, side)) for side in (False, True))
        return Switched(boundaries[len(sides)], usual, other)

    @property
    def guides(self) -> list[Surrogate]:
        """Its model in the regime of the first run."""
        return [part.surrogate for part in self.within(tuple(self.regimes.sides[0])).parts]


class Fitter:
    def __init__(self, question: Question) -> None:
        self.features = Features(question.inputs)
        self.device = device.resolve(question.device)

    def fit(
        self,
        question: Question,
        evidence: Evidence,
        faults: Faults | None,
        memory: State,
        thorough: bool,
    ) -> tuple[System, State]:
        """Of the outputs alone, if there are no `faults`. `memory` is the last fit's."""
        fit = _Fit(self, question, evidence, memory, thorough)
        system = fit.outputs(np.zeros(len(evidence.u), dtype=bool) if not faults else faults.far)
        if not faults:
            return system, fit.remembered
        results = ~evidence.errored
        regions = [
            fit.boundary(f"errors {name}", np.flatnonzero(own | results), own[own | results])
            for name, own in faults.regions.items()
        ]
        if question.valid:
            regions.append(Surrogate(Exact(), lambda u, _: -question.room(u)[:, None], "normal"))
        system.add_errors(regions, question.errors_fail)
        return system, fit.remembered


class _Fit:
    """The smooth models come first, since each may guide any boundary."""

    def __init__(
        self, fitter: Fitter, question: Question, evidence: Evidence, memory: State, thorough: bool
    ) -> None:
        self._features, self._device = fitter.features, fitter.device
        self._question, self._evidence = question, evidence
        self._memory, self._thorough = memory, thorough
        self.remembered: State = {}
        self._boundaries = Boundaries(evidence.u, self._features, [], self._device)
        self._sentinels = Sentinels(question, evidence)
        self._regressions = [
            self._regression(str(index), quantity)
            for index, quantity in enumerate(question.failure.quantities)
        ]
        guides = [guide for own in self._regressions if own for guide in own.guides]
        self._boundaries = Boundaries(evidence.u, self._features, guides, self._device)

    def boundary(self, key: str, rows: Array, labels: Array) -> Surrogate:
        surrogate, self.remembered[key] = self._boundaries.fit(
            rows, labels, self._memory.get(key, {})
        )
        return surrogate

    def outputs(self, far: Array) -> System:
        """A sentinel that is `far` gets no boundary."""
        failure, system = self._question.failure, System()
        meanings: dict[Comparison, Logic] = {}
        for index, quantity in enumerate(failure.quantities):
            comparisons, regression = (
                self._question.failure.comparing(quantity),
                self._regressions[index],
            )
            if regression:
                response = self._response(str(index), quantity, regression, far)
                system.responses[quantity] = response
                undersampled = regression.rows[regression.regimes.fitted.undersampled]
                system.undersampled += list(self._evidence.u[undersampled])
                logics = response.join(system, comparisons)
            else:
                logics = self._either_or(f"{index} sides", system, quantity)
            meanings.update(zip(comparisons, logics, strict=True))
        system.define(failure.logic, [meanings[c] for c in failure.comparisons])
        return system

    def _regression(self, key: str, quantity: Quantity) -> _Regression | None:
        """Kriging, unless the values tell no more than a side."""
        evidence, options = self._evidence, self._question.options
        values = self._question.failure.values(quantity, evidence.outputs)
        left_out = [np.isnan(values), *(own for _, own in self._sentinels.of[quantity])]
        rows, comparisons = (
            np.flatnonzero(~np.any(left_out, 0)),
            self._question.failure.comparing(quantity),
        )
        values = values[rows]
        standard = scaling.standardise(values, comparisons[0].threshold)
        if standard is None or len(np.unique(values)) == 2:
            return None
        scaled, shift, scale = standard
        steps = [scaling.grid(values, c.threshold) for c in comparisons]
        crossings = {
            c: scaling.unrounded(values, c.threshold, c.holds(values), step)
            for c, step in zip(comparisons, steps, strict=True)
        }
        data = Data(
            {kind: self._features(evidence.u[rows], kind) for kind in self._features.kinds},
            scaled,
            np.isin(evidence.purposes[rows], ("refine", "audit")),
            ((np.array([*crossings.values()]) - shift) / scale).clip(-HUGE, HUGE),
            steps[0] / scale,
            self._device,
            options["kernel"],
            options["trend"],
        )
        memory = self._memory.get(key, {})
        if memory and memory["rows"] != zlib.crc32(rows[: len(memory["labels"])].tobytes()):
            memory = {}  # some of the runs that it rested on have turned out to be sentinels
        surprise, rng = (
            partial(self._boundaries.surprise, rows),
            self._question.rng("fit", len(rows)),
        )
        found = regimes.fit(data, memory, self._thorough, surprise, rng)
        self.remembered[key] = found.memory | {"rows": zlib.crc32(rows.tobytes())}
        return _Regression(rows, found, shift, scale, crossings, self._features)

    def _response(
        self, key: str, quantity: Quantity, regression: _Regression, far: Array
    ) -> Response:
        rows, sides = regression.rows, regression.regimes.sides
        response = regression.response(
            [self.boundary(f"{key} jump {k}", rows, side) for k, side in enumerate(sides.T)]
        )
        for number, (value, own) in enumerate(self._sentinels.of[quantity]):
            if (own & ~far).any():
                rows = np.union1d(rows, np.flatnonzero(own & ~far))
                boundary = self.boundary(f"{key} sentinel {number}", rows, own[rows])
                response = Switched(boundary, response, value)
        return response

    def _either_or(self, key: str, system: System, quantity: Quantity) -> list[Logic]:
        """A classifier; or no model at all, while every value is on one side."""
        values = self._question.failure.values(quantity, self._evidence.outputs)
        rows, comparisons = (
            np.flatnonzero(~np.isnan(values)),
            self._question.failure.comparing(quantity),
        )
        truths = [c.holds(values[rows]) for c in comparisons]
        # An output that no run has given is taken to fail, until a run shows whether it does.
        levels = [
            0.0 if truth.any() > truth.all() else c.sign * (_FAR if truth.all() else -_FAR)
            for c, truth in zip(comparisons, truths, strict=True)
        ]
        surrogate = Surrogate(None, self._features, "normal")
        if 0.0 in levels:
            split = levels.index(0.0)
            surrogate = self.boundary(key, rows, truths[split] == (comparisons[split].sign < 0))
        return [*system.add(surrogate, [c.sign for c in comparisons], levels)]
