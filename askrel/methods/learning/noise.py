"""Telling a solver's scatter from a model's misfit, when either would keep the interval wide.

A nugget stands for both. So a few runs near the limit state are repeated right beside themselves:
a smooth output comes out the same, and a noisy one does not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from askrel.arrays import Array
from askrel.failure import system_chance
from askrel.methods import faults
from askrel.methods.base import Evidence, Question, half_width
from askrel.methods.learning.posterior import NOISIEST
from askrel.methods.learning.survey import Survey

_REPEATS = 4
_MATTERS = 0.5  # of the tolerance
_REAL = 0.4  # the share of the nugget that repeats must show, for it to be the solver's own


@dataclass(frozen=True)
class Noise:
    width: float = 0.0  # of half the interval, as a share of pf, that the nuggets alone give
    repeats_due: int = 0
    culprit: tuple[str, float] | None = None  # an output that is noisy, and by how much


def examine(question: Question, evidence: Evidence, survey: Survey) -> Noise:
    width = _width(survey)
    if width < _MATTERS * question.tolerance or survey.prospect.own_width <= question.tolerance:
        return Noise()
    is_repeat = evidence.purposes == "repeat"
    repeats, others = (evidence.rows(own & ~evidence.errored) for own in (is_repeat, ~is_repeat))
    if is_repeat.sum() < _REPEATS or not len(repeats.u):
        return Noise(width, _REPEATS - int(is_repeat.sum()))
    firsts, failure = others.rows(cdist(repeats.u, others.u).argmin(1)), question.failure
    culprits = []
    for c in failure.comparisons:
        if response := survey.system.responses.get(c.quantity):
            first, again = (failure.values(c.quantity, own.outputs) for own in (firsts, repeats))
            scatter = float(np.sqrt(np.mean(np.nan_to_num(again - first) ** 2) / 2))
            nugget = max(part.noise(c.threshold) for part in response.parts)
            if scatter > _REAL * nugget:
                spread = np.nanstd(failure.values(c.quantity, others.outputs))
                culprits.append((nugget / spread, c.quantity.name, nugget))
    return Noise(width, 0, max(culprits)[1:] if culprits else None)


def _width(survey: Survey) -> float:
    system, cloud = survey.system, survey.cloud
    owners = [system.surrogates[side.surrogate] for side in system.sides]
    noises = np.array([[s.noise * (s.relevance is not None)] for s in owners])
    blurred = system_chance(system.failure, list(ndtr(-cloud.means / (NOISIEST * noises + 1e-300))))
    sharp = cloud.scores(system.failure) <= 0
    pf = float(cloud.weights @ sharp)
    return half_width(abs(float(cloud.weights @ (blurred - sharp))), pf) if pf else 0.0


def repeats(evidence: Evidence, taken: int, rng: np.random.Generator) -> Iterator[Array]:
    """Beside the latest runs at the limit state, after `taken` that are under way."""
    rows = np.flatnonzero((evidence.purposes == "refine") & ~evidence.errored)
    return iter(faults.beside(evidence.u[rows[::-1][taken : taken + _REPEATS]], rng))
