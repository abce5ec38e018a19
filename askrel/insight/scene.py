"""One analysis, with the models that the further questions need."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from askrel.arrays import Array
from askrel.errors import InputError, listed, shown, suggestion
from askrel.expressions.condition import Comparison
from askrel.insight import Predictor
from askrel.methods.base import FailureSample, Question
from askrel.methods.kriging import Kriging
from askrel.study.engine import Look, one_thread

if TYPE_CHECKING:
    from askrel.methods.kriging.model.system import Regression, System

_FEWEST, _MOST = 4, 400  # results, for a model fitted after the event


class Scene:
    def __init__(self, question: Question, look: Look) -> None:
        self.look, self.estimate = look, look.analysis.estimate
        if question.failure.is_open:
            threshold = self.estimate.more.get("quantile") or 0.0
            question = replace(question, failure=question.failure.at(threshold))
        self.found: dict[str, Any] = {}  # answers that are asked for again
        self.question, self.inputs = question, question.inputs
        self.results = look.evidence.rows(~look.evidence.errored)

    @cached_property
    def _failure_sample(self) -> FailureSample | None:
        return self.estimate.failure_sample() if self.estimate.failure_sample else None

    @property
    def has_sample(self) -> bool:
        sample, pf = self._failure_sample, self.estimate.pf or 0
        return 0 < pf < 1 and sample is not None and bool(sample.weights @ sample.failed)

    @property
    def failure_sample(self) -> FailureSample:
        if self._failure_sample is None or not self.has_sample:
            raise InputError("this study does not know where its failures lie")
        return self._failure_sample

    @property
    def has_own_model(self) -> bool:
        return getattr(self.look.analysis, "system", None) is not None

    @cached_property
    def system(self) -> "System":
        """The method's own kriging models; for any other method, some fitted to its runs."""
        if len(self.results.u) < _FEWEST:
            raise InputError(f"a surrogate needs {_FEWEST} results or more")
        if self.has_own_model:
            return self.look.analysis.system  # type: ignore[attr-defined]
        from askrel.methods.kriging.model.fitting import Fitter
        from askrel.surrogates.thinning import thinned

        question, results = replace(self.question, options=Kriging.defaults()), self.results
        # Finite differences would pass for evidence that the output is smooth everywhere.
        apart = ~np.isin(results.purposes, ("difference", "curvature"))
        if not apart.all():
            apart[np.unique(np.round(results.u * 2), axis=0, return_index=True)[1]] = True
            results = results.rows(apart)
        remoteness = np.abs(question.failure.margin(results.outputs, results.outputs[:100]))
        results = results.rows(thinned(remoteness, _MOST + self.inputs.dimension))
        with one_thread():  # again, now that torch is loaded
            return Fitter(question).fit(question, results, None, {}, True)[0]

    def comparison(self, output: str | None) -> Comparison:
        """The first on this output, or of all."""
        named = {name_of(c): c for c in reversed(self.question.failure.comparisons)}
        if output is not None and output not in named:
            raise InputError(
                f"the condition does not compare {shown(output)}. {suggestion(output, named)}"
            )
        return self.question.failure.comparisons[0] if output is None else named[output]

    def response(self, comparison: Comparison) -> "Regression":
        values = self.question.failure.values(comparison.quantity, self.results.outputs)
        if len(np.unique(values)) > 2 and (
            response := self.system.responses.get(comparison.quantity)
        ):
            return response
        raise InputError(f"the runs are too few or too alike for a model of {name_of(comparison)}")

    def predictor(self, output: str | None) -> Predictor:
        response, inputs = self.response(self.comparison(output)), self.inputs

        def applied(function: Any, x: Mapping[str, Any]) -> Array:
            if missing := [name for name in inputs.varying if name not in x]:
                raise InputError(f"x has no value for {listed(missing)}")
            given = {**x, **inputs.constants}
            columns = np.broadcast_arrays(*(given[n] for n in inputs.names))
            u = inputs.to_u(np.stack(columns, -1).reshape(-1, len(columns)))
            with one_thread():
                values = np.array(function(np.nan_to_num(u)))
            values[..., np.isnan(u).any(1)] = np.nan  # outside the inputs' range
            return values.reshape(values.shape[:-1] + columns[0].shape)[()]

        return Predictor(lambda x: applied(response, x), lambda x: tuple(applied(response.band, x)))


def name_of(comparison: Comparison) -> str:
    return comparison.quantity.name
