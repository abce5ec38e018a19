"""Adaptive support vector regression (Bourinet 2016, 2019)."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

from pydantic import Field

from askrel.expressions.condition import Condition
from askrel.methods.base import Analyse, Method, Options, Question


class AsvrOptions(Options):
    initial: int = Field(50, ge=10, le=100_000)
    batch: int = Field(5, ge=1, le=1000)
    rank: int = Field(20, ge=2, le=1000)
    size: int | None = Field(None, ge=10, le=1500)
    kernel: Literal["auto", "isotropic", "anisotropic", "matern"] = "auto"
    tuner: Literal["cma-es", "cross-entropy"] = "cma-es"
    generations: int = Field(3, ge=1, le=1000)
    training: Literal["all", "lowest"] = "all"
    estimator: Literal["importance", "subset"] = "importance"
    samples: int | None = Field(None, ge=1000, le=1_000_000)
    tests: float = Field(0.75, ge=0, le=1)
    explore: bool = True
    stop: Literal["interval", "phases"] = "interval"

    def unsuited(self, conditions: Sequence[Condition]) -> str | None:
        return conditions[0].flags_refused()


def _start(question: Question) -> Analyse:
    from askrel.methods.asvr.loop import Asvr

    return partial(Asvr, question)


ASVR = Method(AsvrOptions, _start)
