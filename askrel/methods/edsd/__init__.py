"""Explicit design space decomposition: a support vector machine that learns pass from fail."""

from functools import partial
from typing import Literal

from pydantic import Field

from askrel.methods.base import Analyse, Method, Options, Question

MAX_VORONOI = 2000  # points of an initial design


class EdsdOptions(Options):
    initial: int | None = Field(None, ge=4, le=MAX_VORONOI)
    radius: float | None = Field(None, ge=1, le=100)
    weighted: bool = True
    explore: bool = True
    stop: Literal["interval", "steady"] = "interval"


def _start(question: Question) -> Analyse:
    from askrel.methods.edsd.loop import Edsd

    return partial(Edsd, question)


EDSD = Method(EdsdOptions, _start)
