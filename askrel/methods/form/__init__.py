"""Methods that rest on derivatives at a few points: mean value, FORM and SORM."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from askrel.expressions.condition import Condition
from askrel.methods.base import Options
from askrel.methods.shared.replay import scripted

MAX_LEVELS = 1000
Chance = Annotated[float, Field(ge=1e-15, le=1 - 1e-15)]


class _Differences(Options):
    gradients: Literal["auto", "solver", "differences"] = "auto"
    step: float | None = Field(None, ge=1e-8, le=0.3)


class Search(_Differences):
    search: Literal["sqp", "hlrf", "interior"] = "sqp"
    precision: float = Field(1e-3, ge=1e-8, le=0.1)
    iterations: int = Field(100, ge=1, le=1000)


class _Levels(Options):
    levels: list[float] = Field([], max_length=MAX_LEVELS)
    probabilities: list[Chance] = Field([], max_length=MAX_LEVELS)

    def unsuited(self, conditions: Sequence[Condition]) -> str | None:
        (first, *others) = conditions[0].comparisons
        key = "levels" if self.levels else "probabilities"
        if (self.levels or self.probabilities) and (others or first.quantity.minus):
            return f"options.{key}: this needs one comparison of an output with a number"
        return conditions[0].flags_refused()


class MeanValue(_Differences, _Levels):
    order: Literal[1, 2] = 1


class Form(Search, _Levels):
    approximation: Literal["none", "amv", "amv+", "amv2", "amv2+", "tana"] = "none"
    space: Literal["u", "x"] = "u"
    hessian: Literal["sr1", "bfgs", "differences"] = "sr1"
    design_points: int = Field(1, ge=1, le=50)

    def unsuited(self, conditions: Sequence[Condition]) -> str | None:
        unused = {"space"} if self.approximation == "none" else {"search", "design_points"}
        unused |= set() if self.approximation == "amv2+" else {"hessian"}
        for key in sorted(unused & self.model_fields_set):
            return f'options.{key}: it is not used when approximation is "{self.approximation}"'
        return super().unsuited(conditions)


class Sorm(Form):
    fitting: Literal["curvatures", "points"] = "curvatures"
    formula: Literal["hohenbichler", "breitung", "tvedt"] = "hohenbichler"


MEAN_VALUE = scripted(MeanValue, "form.mean_value")
FORM = scripted(Form, "form.first_order")
SORM = scripted(Sorm, "form.first_order")
