"""The methods that learn a surrogate: their options, and how each starts.

Each imports its machinery only when it starts, since that brings in torch.
"""

from collections.abc import Sequence
from functools import partial
from typing import Literal

from pydantic import Field

from askrel import criteria
from askrel.failure import Condition
from askrel.methods.base import Analyse, Method, Options, Question

MAX_VORONOI = 2000


class Kriging(Options):
    initial: int | None = Field(None, ge=4, le=100_000)
    kernel: Literal["auto", "gaussian", "matern52", "matern32", "matern12"] = "auto"
    trend: Literal["constant", "linear", "quadratic"] = "quadratic"
    explore: bool = True


class Margin(Kriging):
    k: float = Field(1.96, gt=0, le=4)
    batch: int = Field(4, ge=1, le=1000)
    radius: float | None = Field(None, gt=0, le=100)
    centres: bool = False


class MetaIS(Margin):
    refine: int | None = Field(None, ge=0)
    corrections: int | None = Field(None, ge=2)
    defence: float = Field(0.03, ge=0, le=0.9)


class Asvr(Options):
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


class Edsd(Options):
    initial: int | None = Field(None, ge=4, le=MAX_VORONOI)
    radius: float | None = Field(None, ge=1, le=100)
    weighted: bool = True
    explore: bool = True
    stop: Literal["interval", "steady"] = "interval"


def kriging(criterion: criteria.Criterion) -> Method:
    def start(question: Question) -> Analyse:
        from askrel.methods.learning.learner import Learner

        return Learner(criterion, question)

    return Method(Kriging, start)


def quantile(criterion: criteria.Criterion) -> Method:
    def start(question: Question) -> Analyse:
        from askrel.methods.learning.quantile import QuantileLearner

        return QuantileLearner(criterion, question)

    return Method(Kriging, start)


def _auto(question: Question) -> Analyse:
    from askrel.methods.auto import Auto

    return Auto(question)


def _margin(question: Question) -> Analyse:
    from askrel.methods.learning.learner import Learner
    from askrel.methods.margin import MarginStep

    return Learner(criteria.misclassification, question, MarginStep)


def _meta_is(question: Question) -> Analyse:
    from askrel.methods import meta_is

    return meta_is.MetaIS(question)


def _asvr(question: Question) -> Analyse:
    from askrel.methods.svm import asvr

    return partial(asvr.Asvr, question)


def _edsd(question: Question) -> Analyse:
    from askrel.methods.svm import edsd

    return partial(edsd.Edsd, question)


def _design(question: Question) -> Analyse:
    from askrel.methods.design import active

    return active.Designer(question)


AUTO, DESIGN = Method(Kriging, _auto), Method(Kriging, _design)
MARGIN, META_IS = Method(Margin, _margin), Method(MetaIS, _meta_is)
ASVR, EDSD = Method(Asvr, _asvr), Method(Edsd, _edsd)
