"""From the solver's raw outputs to one emulator, and to the quantities that are derived from it."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np
import torch

from askrel.arrays import HUGE, Array
from askrel.expressions import arithmetic
from askrel.expressions.comparisons import Quantity
from askrel.expressions.tree import Node
from askrel.inputs.features import Features
from askrel.methods.base import Evidence, Question, State
from askrel.methods.kriging.model import screening
from askrel.methods.kriging.model.derived import Derived
from askrel.methods.kriging.model.emulation import Applied, Emulation
from askrel.methods.kriging.model.sentinels import Sentinels
from askrel.methods.shared import raw
from askrel.surrogates.kriging.calibration import Calibration
from askrel.surrogates.kriging.emulator import Emulator
from askrel.surrogates.kriging.shared_kernel import Shape
from askrel.surrogates.kriging.shared_selection import SharedChoice, SharedSelector
from askrel.surrogates.thinning import thinned

_MANY = 6  # plain outputs, from which one emulator is quicker than a model of each
_FEWEST = 4  # runs
_MAX_POINTS = 1500
_MOST_FOLLOWED = 400  # entries that a sample path can follow at each point
_ECHO = 1e-5  # a told value this near an input's is that input, as the solver printed it
_TUNED = 48  # outputs, for which the kernel is trained
_REFERENCE = 30  # the first runs fix a quantity's unit
_NEGLIGIBLE = 0.002  # an error of this share of the unit is as good as none


def is_wanted(question: Question) -> bool:
    failure = question.failure
    return (
        not failure.is_plain or len(failure.quantities) >= _MANY or not question.solver_axes.all()
    )


class Emulating:
    """`derived` has the quantities for which the emulator can serve."""

    def __init__(
        self,
        question: Question,
        evidence: Evidence,
        sentinels: Sentinels,
        features: Features,
        device: torch.device,
    ) -> None:
        self._question, self._features, self._device = question, features, device
        results = np.flatnonzero(~evidence.errored)
        evidence, failure = evidence.rows(results), question.failure
        self._values = raw.told(question, evidence)
        self._sizes = {name: own.shape[1] for name, own in self._values.items()}
        values = {q: failure.values(q, evidence.outputs) for q in failure.quantities}
        self.quantities = [q for q, own in values.items() if self._suits(q, own)]
        names = dict.fromkeys(name for q in self.quantities for name in q.formula.names)
        exact = raw.inputs(question, evidence.x, failure.inputs)
        self._exact = [
            name
            for name in names
            if name in exact
            and exact[name].shape == self._values[name].shape
            and np.allclose(self._values[name], exact[name], rtol=_ECHO, atol=0)
        ]
        self._modelled = [name for name in names if name not in self._exact]
        table = np.hstack([np.zeros((len(results), 0)), *(self._values[n] for n in self._modelled)])
        usable = np.all(np.abs(table) < HUGE, axis=1)
        for quantity in self.quantities:
            for _, own in sentinels.of[quantity]:
                usable &= ~own[results]
        self.rows, self._evidence, self._table = (
            results[usable],
            evidence.rows(usable),
            table[usable],
        )
        self._values = {name: own[usable] for name, own in self._values.items()}
        if len(self.rows) < _FEWEST or not self._modelled:
            self.quantities = []

    def _suits(self, quantity: Quantity, values: Array) -> bool:
        if quantity.flag or np.isnan(values).any():
            return False
        if all(
            side.kind == "name" and side.text in self._question.failure.outputs
            for side in quantity.sides
        ):
            return len(np.unique(values)) > 2
        followed = (
            node.rank if node.is_extreme else arithmetic.size(node.operands[0], self._sizes)
            for node in quantity.formula.walk()
            if node.is_reduction
        )
        return max(followed, default=1) <= _MOST_FOLLOWED

    def fit(
        self, memory: State, thorough: bool
    ) -> tuple[Emulation, dict[Quantity, Derived], State]:
        count, key = len(self.rows), [self._modelled, [q.name for q in self.quantities]]
        seen = memory.get("seen", 0)
        if memory.get("key") != key or memory["rows"] != zlib.crc32(self.rows[:seen].tobytes()):
            memory = {}
        old = SharedChoice.of(memory) if memory else None
        calibrations = [Calibration(mispredicted_at=int(self.rows[-1]) + 1)] * len(self.quantities)
        if old:
            calibrations = self._scored(old.shape, seen, memory["calibrations"])
        has_cause = thorough or any(c.mispredicted_at > self.rows[-1] for c in calibrations)
        choice = self._selector().update(old, count, has_cause)
        emulation, kept = self._emulation(choice.shape, count)
        is_new = not memory or thorough or choice.selected == count
        screening.screen(
            self._question,
            emulation,
            self._formulas,
            self._values,
            [] if is_new else memory["screened"],
        )
        left_out = {name: self._values[name][kept] for name in self._exact}
        predicted = emulation.emulator.left_out()
        left_out |= {name: predicted[:, own] for name, own in emulation.outputs.items()}
        derived = {
            quantity: self._derived(emulation, quantity, calibration, kept, left_out)
            for quantity, calibration in zip(self.quantities, calibrations, strict=True)
        }
        return (
            emulation,
            derived,
            choice.plain()
            | {
                "key": key,
                "seen": count,
                "rows": zlib.crc32(self.rows.tobytes()),
                "calibrations": [asdict(calibration) for calibration in calibrations],
                "screened": [own.tolist() for own in emulation.screened.values()],
            },
        )

    @property
    def _formulas(self) -> list[Node]:
        return [quantity.formula for quantity in self.quantities]

    def _actual(self, quantity: Quantity) -> Array:
        return self._question.failure.values(quantity, self._evidence.outputs)

    def _unit(self, quantity: Quantity) -> float:
        first = self._actual(quantity)[:_REFERENCE].clip(-HUGE, HUGE)
        return float(np.ptp(np.quantile(first, [0.25, 0.75])) or np.ptp(first) or 1.0)

    def _points(self, u: Array) -> Array:
        axes = self._question.solver_axes
        return np.hstack([self._features(u, kind)[:, axes] for kind in self._features.kinds])

    def _emulation(self, shape: Shape, count: int) -> tuple[Emulation, Array]:
        """On the first `count` runs, and the rows of those that it rests on."""
        question, outputs = self._question, self._evidence.outputs[:count]
        remoteness = np.abs(question.failure.margin(outputs, outputs[:_REFERENCE]))
        kept = thinned(remoteness, _MAX_POINTS + shape.dimension)
        points = self._points(self._evidence.u[kept])
        ends = np.cumsum([self._sizes[name] for name in self._modelled])
        columns = dict(zip(self._modelled, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))

        def inputs(u: Array) -> Mapping[str, Array]:
            return raw.inputs(question, self._features.values(u), self._exact)

        sizes = {name: self._sizes[name] for name in (*self._modelled, *self._exact)}
        emulator = Emulator(shape, points, self._table[kept], self._device)
        return Emulation(emulator, self._points, columns, inputs, sizes), kept

    def _derived(
        self,
        emulation: Emulation,
        quantity: Quantity,
        calibration: Calibration,
        kept: Array,
        left_out: Mapping[str, Array],
    ) -> Derived:
        predicted = np.nan_to_num(arithmetic.value(quantity.formula, left_out)[:, 0])
        relevance = np.zeros(self._question.inputs.dimension)
        relevance[self._question.solver_axes] = emulation.emulator.relevance
        pairs = np.array([self._actual(quantity)[kept], predicted])
        applied = Applied(emulation, quantity.formula)
        return Derived(applied, self._unit(quantity), calibration, pairs, relevance)

    def _scored(self, shape: Shape, seen: int, before: Sequence[State]) -> list[Calibration]:
        """With the runs that have come since, as the emulator of the first `seen` foresaw them."""
        calibrations = [Calibration(**own) for own in before]
        if seen == len(self.rows):
            return calibrations
        emulation, new = self._emulation(shape, seen)[0], self._evidence.rows(slice(seen, None))
        failure, near = self._question.failure, np.isin(new.purposes, ("refine", "audit"))
        for number, quantity in enumerate(self.quantities):
            actual, unit = self._actual(quantity)[seen:], self._unit(quantity)
            mean, low, high = Applied(emulation, quantity.formula).band(new.u, 1.0)
            deviation = np.where(actual > mean, high - mean, mean - low)
            thresholds = np.array([c.threshold for c in failure.comparing(quantity)])
            nearest = thresholds[np.abs(mean[:, None] - thresholds).argmin(1)]
            calibrations[number] = calibrations[number].extended(
                mean - nearest,
                np.hypot(deviation, _NEGLIGIBLE * unit),
                actual - nearest,
                near,
                int(self.rows[-1]) + 1,
            )
        return calibrations

    def _selector(self) -> SharedSelector:
        """Of the outputs that have governed, the more so the nearer a run was to failing."""
        starts = np.cumsum([0, *(self._sizes[name] for name in self._modelled)])
        first = dict(zip(self._modelled, starts, strict=False))
        failure, columns, remoteness = self._question.failure, [], []
        for quantity in self.quantities:
            gaps = [
                np.abs(self._actual(quantity) - c.threshold) for c in failure.comparing(quantity)
            ]
            for name, entries in screening.governing(quantity.formula, self._values):
                if name in first:
                    columns.append(first[name] + entries)
                    remoteness.append(np.min(gaps, 0) / self._unit(quantity))
        ranked = np.concatenate(columns)[np.argsort(np.concatenate(remoteness), kind="stable")]
        varies = np.ptp(self._table, axis=0) > 0
        ranked = ranked[: max(len(self.rows), len(ranked) // len(self.quantities))]
        tuned = np.array(
            [*dict.fromkeys(ranked[varies[ranked]].tolist())][:_TUNED] or [varies.argmax()]
        )
        points, kinds = self._points(self._evidence.u), len(self._features.kinds)
        kernel = self._question.options["kernel"]
        return SharedSelector(points, self._table[:, tuned], kinds, self._device, kernel)
