"""Active learning on kriging: `auto`, `u` and `eff`, which differ in their criterion."""

from typing import Literal

from pydantic import Field

from askrel import criteria
from askrel.methods.base import Analyse, Method, Question
from askrel.validation import Table


class Options(Table):
    initial: int | None = Field(None, ge=4, le=100_000)
    kernel: Literal["auto", "gaussian", "matern52", "matern32", "matern12"] = "auto"
    trend: Literal["constant", "linear", "quadratic"] = "quadratic"
    explore: bool = True


def method(criterion: criteria.Criterion) -> Method:
    def start(question: Question) -> Analyse:
        from askrel.methods.learning.learner import Learner  # brings in torch

        return Learner(criterion, question)

    return Method(Options, start)
