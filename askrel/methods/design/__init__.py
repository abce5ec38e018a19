"""Reliability-based design: the cheapest design whose constraints on pf hold.

A design is z, the scores of the design variables; v are those of the random inputs.
"""

from collections.abc import Sequence
from typing import Literal

from askrel.expressions.condition import Condition
from askrel.methods.base import Analyse, Method, Question
from askrel.methods.form import Search
from askrel.methods.kriging import Kriging
from askrel.methods.shared.replay import scripted


class FormDesign(Search):
    formulation: Literal["pma", "ria", "sequential", "unilevel"] = "pma"

    def unsuited(self, conditions: Sequence[Condition]) -> str | None:
        if any(len(condition.comparisons) > 1 for condition in conditions):
            return "constraints: form takes one comparison in each. Split them, or use auto"
        return next(filter(None, (condition.flags_refused() for condition in conditions)), None)


def _start(question: Question) -> Analyse:
    from askrel.methods.design.active import Designer

    return Designer(question)


AUTO = Method(Kriging, _start)
FORM = scripted(FormDesign, "design.by_form")
