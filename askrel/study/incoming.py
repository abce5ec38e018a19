"""What a user or a solver tells, checked and put in the form that the ledger holds."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from askrel.errors import InputError, listed, shown, suggestion
from askrel.expressions.condition import Condition
from askrel.inputs import Joint
from askrel.inputs.marginal import finite_number
from askrel.results import Failed, plain_value
from askrel.store.ledger import Answer


def answer_of(value: Any, failure: Condition) -> Answer:
    """What to record for `value`. It is an error unless its outputs settle the condition."""
    plain, needed, reason = plain_value(value), failure.outputs, None
    if isinstance(plain, Failed):
        if not plain.outputs:
            return Answer({}, plain.reason)
        reason, plain = plain.reason, dict.fromkeys(needed, math.nan) | dict(plain.outputs)
    if isinstance(plain, float):
        if math.isnan(plain):
            return Answer({}, "the result is NaN")
        if len(needed) > 1:
            raise InputError(f"the failure condition needs a dict of the outputs {listed(needed)}")
        return Answer({needed[0]: plain}, None)
    for name in needed:
        if name not in plain:
            raise InputError(
                f"the failure condition needs the output {name}, but the result has only: "
                + (listed(plain) or "nothing")
            )
    missing = [name for name in needed if np.isnan(plain[name]).any()]
    if missing and failure.unsettled(np.array([[plain[name] for name in needed]]))[0]:
        return Answer(plain, reason or f"{listed(missing)} is NaN")
    return Answer(plain, None)


def same(first: Answer, second: Answer) -> bool:
    """Any two errors are the same answer."""
    if first.error or second.error:
        return bool(first.error and second.error)
    return first.outputs.keys() == second.outputs.keys() and all(
        value == second.outputs[name] or (math.isnan(value) and math.isnan(second.outputs[name]))
        for name, value in first.outputs.items()
    )


def point_of(x: Any, inputs: Joint) -> list[float]:
    """A user's own point, in the order of the inputs. Constants may be left out."""
    if not isinstance(x, Mapping):
        raise InputError(f"x must map the inputs' names to values, not {shown(x)}")
    for name in x:
        if name not in inputs.names:
            raise InputError(f"no input is named {shown(name)}. {suggestion(name, inputs.names)}")
    if missing := [name for name in inputs.varying if name not in x]:
        raise InputError(f"x has no value for {listed(missing)}")
    values = {name: finite_number(name, value) for name, value in x.items()}
    for name, constant in inputs.constants.items():
        if not math.isclose(values.setdefault(name, constant), constant, rel_tol=1e-9):
            raise InputError(f"{name} is the constant {constant:g} here, not {values[name]:g}")
    point = [values[name] for name in inputs.names]
    for name, score in zip(inputs.varying, inputs.to_scores(np.array(point))[0], strict=True):
        if np.isnan(score):
            raise InputError(f"{name} = {values[name]:g} is outside the range of its distribution")
    return point
