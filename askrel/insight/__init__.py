"""What a study can tell beyond its result, with no further solver run."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from askrel.arrays import Array
from askrel.store.ledger import Ledger
from askrel.study.description import Description
from askrel.study.engine import Engine
from askrel.study.records import Records

if TYPE_CHECKING:
    from askrel.insight.scene import Scene


@dataclass(frozen=True)
class Curve:
    """A probability at each of the values `x` of `name`, with its 95 % band."""

    name: str
    x: Array
    pf: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class Sensitivities:
    """Each is by the input's name. A derivative is left out where it is not defined."""

    design_point: dict[str, float]
    alpha: dict[str, float]  # in standard normal space; the squares add up to 1
    gamma: dict[str, float]  # of the inputs themselves, which differs if they are dependent
    dpf_dmean: dict[str, float]
    dpf_dstd: dict[str, float]
    dbeta_dmean: dict[str, float]
    dbeta_dstd: dict[str, float]


@dataclass(frozen=True)
class Predictor:
    """Each takes a number, or an array, for each input's name, and works in physical units."""

    predict: Callable[[Mapping[str, Any]], Any]
    interval: Callable[[Mapping[str, Any]], tuple[Any, Any]]  # 95 %

    def __call__(self, x: Mapping[str, Any]) -> Any:
        return self.predict(x)


class Insight:
    """A part of `Study`. Each method raises `InputError` if the results cannot answer it."""

    _description: Description
    _ledger: Ledger
    _now: Callable[[], tuple[Engine, Records, int]]
    _last_scene: "Scene | None" = None

    def sensitivities(self) -> Sensitivities:
        """The design point, the importance factors, and the derivatives of pf and beta."""
        from askrel.insight import sensitivity

        with self._scene() as scene:
            if "sensitivities" not in scene.found:
                scene.found["sensitivities"] = sensitivity.of(scene)
            return copy.deepcopy(scene.found["sensitivities"])

    def conditional(self, name: str) -> Curve:
        """pf, given the value of one input."""
        from askrel.insight import curves

        with self._scene() as scene:
            return curves.conditional(scene, name)

    def exceedance(self, output: str | None = None, levels: Sequence[float] | None = None) -> Curve:
        """pf at other thresholds of an output that the failure condition compares."""
        from askrel.insight import curves

        with self._scene() as scene:
            return curves.exceedance(scene, output, levels)

    def surrogate(self, output: str | None = None) -> Predictor:
        """The kriging model of an output: accurate near the limit state, not everywhere."""
        with self._scene() as scene:
            return scene.predictor(output)

    def evaluations(self) -> dict[str, list[Any]]:
        """Every answered trial, by column, as `pandas.DataFrame` takes it.

        The columns are id, the inputs, the outputs, and error. An output gets _ after a name
        that is taken, as do id and error.
        """
        with self._ledger.reading():
            ids = sorted(self._ledger.answers)
            x = self._ledger.points.values_of(ids)
            answers = [self._ledger.answers[id] for id in ids]
        names = self._description.inputs.names
        table = dict(zip(names, np.reshape(x, (-1, len(names))).T.tolist(), strict=True))

        def free(name: str) -> str:
            return free(f"{name}_") if name in table else name

        told = (name for answer in answers for name in answer.outputs)
        for name in dict.fromkeys([*self._description.failure.outputs, *told]):
            table[free(name)] = [answer.outputs.get(name, math.nan) for answer in answers]
        table[free("error")] = [answer.error for answer in answers]
        return {free("id"): ids} | table

    @contextmanager
    def _scene(self) -> Iterator["Scene"]:
        from askrel.insight.scene import Scene

        engine, records, _ = self._now()
        with engine.looking(records) as look:
            if self._last_scene is None or self._last_scene.look is not look:
                self._last_scene = Scene(self._description.question(), look)
            yield self._last_scene
