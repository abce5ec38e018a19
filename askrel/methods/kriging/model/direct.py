"""Kriging of a quantity's own values: one number for each run."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from askrel.arrays import HUGE, Array
from askrel.expressions.comparisons import Comparison, Quantity
from askrel.inputs.features import Features
from askrel.methods.base import Evidence, Question, State
from askrel.methods.kriging.model import regimes
from askrel.methods.kriging.model.boundaries import Boundaries
from askrel.methods.kriging.model.pieces import Data
from askrel.methods.kriging.model.regimes import Regimes
from askrel.methods.kriging.model.response import Continuous, Part, Response, Switched, crossings_of
from askrel.methods.kriging.model.system import Surrogate
from askrel.surrogates import scaling


@dataclass(frozen=True)
class Direct:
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
    def usual(self) -> Continuous:
        """In the regime of the first run."""
        return self.within(tuple(self.regimes.sides[0]))

    @property
    def memory(self) -> State:
        return self.regimes.memory | {"rows": zlib.crc32(self.rows.tobytes())}


def fit(
    question: Question,
    evidence: Evidence,
    quantity: Quantity,
    rows: Array,
    boundaries: Boundaries,
    memory: State,
    thorough: bool,
) -> Direct | None:
    """None, if the values at those `rows` tell no more than a side."""
    values = question.failure.values(quantity, evidence.outputs)[rows]
    comparisons, features = question.failure.comparing(quantity), boundaries.features
    standard = scaling.standardise(values, comparisons[0].threshold)
    if standard is None or len(np.unique(values)) == 2:
        return None
    scaled, shift, scale = standard
    crossings = crossings_of(comparisons, values)
    data = Data(
        {kind: features(evidence.u[rows], kind) for kind in features.kinds},
        scaled,
        np.isin(evidence.purposes[rows], ("refine", "audit")),
        ((np.array([*crossings.values()]) - shift) / scale).clip(-HUGE, HUGE),
        scaling.grid(values, comparisons[0].threshold) / scale,
        boundaries.device,
        question.options["kernel"],
        question.options["trend"],
    )
    if memory and memory["rows"] != zlib.crc32(rows[: len(memory["labels"])].tobytes()):
        memory = {}  # some of the runs that it rested on have turned out to be sentinels
    surprise, rng = partial(boundaries.surprise, rows), question.rng("fit", len(rows))
    found = regimes.fit(data, memory, thorough, surprise, rng)
    return Direct(rows, found, shift, scale, crossings, features)
