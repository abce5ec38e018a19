"""The methods that work on the solver itself: their options, and their scripts."""

from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Literal

from pydantic import Field

from askrel.failure import Condition
from askrel.methods.base import Analyse, Method, Options, Question
from askrel.methods.replay import Replay

MAX_LEVELS = 1000
Chance = Annotated[float, Field(ge=1e-15, le=1 - 1e-15)]


class _Differences(Options):
    gradients: Literal["auto", "solver", "differences"] = "auto"
    step: float | None = Field(None, ge=1e-8, le=0.3)


class _Search(_Differences):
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


class Form(_Search, _Levels):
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


class FormDesign(_Search):
    formulation: Literal["pma", "ria", "sequential", "unilevel"] = "pma"

    def unsuited(self, conditions: Sequence[Condition]) -> str | None:
        if any(len(condition.comparisons) > 1 for condition in conditions):
            return "constraints: form takes one comparison in each. Split them, or use auto"
        return next(filter(None, (condition.flags_refused() for condition in conditions)), None)


class _Sampling(Options):
    samples: int | None = Field(None, ge=2)


class MonteCarlo(_Sampling):
    sampling: Literal["plain", "lhs", "sobol"] = "plain"


class Subset(Options):
    samples: int = Field(500, ge=20, le=10_000_000)
    p0: float = Field(0.1, ge=0.01, le=0.5)
    rounds: int | None = Field(None, ge=1)

    def unsuited(self, conditions: Sequence[Condition]) -> str | None:
        return conditions[0].flags_refused()


class Kernels(_Sampling):
    initial: int | None = Field(None, ge=20, le=1_000_000)
    levels: int = Field(25, ge=1, le=100)


class Importance(Kernels, _Search):
    density: Literal["design-points", "cross-entropy"] = "design-points"
    design_points: int = Field(4, ge=1, le=50)


def _scripted(options: type[Options], module: str, name: str = "script") -> Method:
    def start(question: Question) -> Analyse:
        # Loaded late, with the parts of scipy that it needs, so that `tell` stays light.
        return Replay(question, getattr(import_module(f"askrel.methods.{module}"), name))

    return Method(options, start, batched=True)


MEAN_VALUE = _scripted(MeanValue, "local.mean_value")
FORM, SORM = _scripted(Form, "local.form"), _scripted(Sorm, "local.form")
FORM_DESIGN = _scripted(FormDesign, "design.by_form")
MC, SUBSET = _scripted(MonteCarlo, "sampling.monte_carlo"), _scripted(Subset, "sampling.subsets")
IS = _scripted(Importance, "sampling.importance")
KDE_IS = _scripted(Kernels, "sampling.importance", "by_kernels")
