"""Turning a method's candidates, best first, into a batch of new points."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from scipy.spatial.distance import cdist

from askrel.arrays import Array
from askrel.methods.base import Points, Question
from askrel.methods.shared import filling

_PATIENCE = 200  # candidates for each point
_SAME = 1e-6  # in standard deviations
Candidate = tuple[Array, str]  # a point, and its purpose


def first_valid(
    question: Question, candidates: Iterable[Candidate], count: int, taken: Array, issued: int
) -> Points:
    """The first `count` that are valid and not `taken`; space-filling points make up the rest."""
    chosen: list[Candidate] = []
    for u, purpose in islice(candidates, len(taken) + _PATIENCE * count):
        if not (np.abs(taken - u).max(1) < _SAME).any() and question.allows(u[None])[0]:
            chosen.append((u, purpose))
            taken = np.vstack([taken, u])
        if len(chosen) == count:
            break
    if len(chosen) < count:
        rest = filling.points(question, issued + len(chosen), count - len(chosen))
        chosen += [(u, "design") for u in rest]
    points, purposes = zip(*chosen, strict=True)
    return Points(np.array(points), np.array(purposes))


def central(candidates: Array, known: Array) -> Iterator[int]:
    """One after another, the candidate that brings the others closest to a known point."""
    between = cdist(candidates, candidates, "sqeuclidean")
    gaps = cdist(candidates, known, "sqeuclidean").min(1, initial=between.max() + 1)
    while True:
        best = int((gaps - between).clip(min=0).sum(1).argmax())
        gaps = np.minimum(gaps, between[best])
        yield best
