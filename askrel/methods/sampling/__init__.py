"""Methods that estimate pf from solver runs at random points."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from askrel.expressions.condition import Condition
from askrel.methods.base import Options
from askrel.methods.form import Search
from askrel.methods.shared.replay import scripted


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


class Importance(Kernels, Search):
    density: Literal["design-points", "cross-entropy"] = "design-points"
    design_points: int = Field(4, ge=1, le=50)


MC = scripted(MonteCarlo, "sampling.monte_carlo")
SUBSET = scripted(Subset, "sampling.subsets")
IS = scripted(Importance, "sampling.importance")
KDE_IS = scripted(Kernels, "sampling.importance", "by_kernels")
