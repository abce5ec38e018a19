"""Running a function that takes whole arrays, with no Python object for each trial."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from askrel.arrays import Array
from askrel.errors import InputError, SolverError
from askrel.expressions.condition import Condition
from askrel.solvers import outage
from askrel.study import Study, core_of, incoming, running


def run(study: Study, function: Callable[[dict[str, Any]], Any]) -> None:
    core, names = core_of(study), study.inputs.names
    core.offer_pending_again()
    while ids := core.ask(None):
        x = core.values(ids)
        try:
            values = function(dict(zip(names, x.T.copy(), strict=True)))
        except Exception as error:
            raise SolverError(
                f"the function raised {type(error).__name__}: {error}. Its batch is still "
                "pending; return NaN for a point that has no result"
            ) from error
        _record(study, ids, _columns(values, len(ids), core.description.failure))
        errors = [] if core.progress().results else list(core.errors().values())
        if len(errors) >= outage.HOPELESS:
            study.forget_errors()
            raise outage.hopeless(errors)


def _columns(values: Any, count: int, failure: Condition) -> dict[str, Array]:
    named = values if isinstance(values, Mapping) else {failure.outputs[0]: values}
    try:
        columns = {
            name: np.asarray(column).astype(float, casting="same_kind")
            for name, column in named.items()
        }
    except (TypeError, ValueError):
        raise InputError("a vectorized function must return real numbers") from None
    for column in columns.values():
        if column.shape != (count,):
            raise InputError(
                f"a vectorized function must return {count} values for {count} points, "
                f"not the shape {column.shape}"
            )
    incoming.answer_of(dict.fromkeys(columns, 0.0), failure)  # the names are those of every row
    return columns


def _record(study: Study, ids: Sequence[int], columns: dict[str, Array]) -> None:
    core = core_of(study)
    names, failure = list(columns), core.description.failure
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    outputs = (dict(zip(names, row, strict=True)) for row in rows)
    errored = failure.unsettled(np.array([columns[name] for name in failure.outputs]).T).tolist()
    errors = ("the result is NaN" if lost else None for lost in errored)
    if not running.record_batch(core, ids, outputs, errors):
        study.tell_many(zip(ids, outputs, strict=True))  # someone else has answered some of them
