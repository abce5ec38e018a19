"""The space-filling points that come before any surrogate."""

import math

import numpy as np
from scipy.special import ndtri

from askrel.arrays import Array
from askrel.inputs.design import REACH
from askrel.methods.base import Question

_SPREAD = 1.6  # wider than the inputs themselves, since failure lies in their tails
_FEWEST = 8
_CUT = 0.005  # of each tail, so that no point lies absurdly far out
_INWARDS, _STEPS = 0.2, 200


def usual_size(question: Question) -> int:
    """Enough for a linear trend, with a few points over to test it."""
    return max(_FEWEST, int(question.solver_axes.sum()) + 4)


def points(question: Question, start: int, count: int) -> Array:
    """Part of an endless sequence: the median point, then scrambled Sobol' points."""
    from scipy.stats import qmc

    sobol = qmc.Sobol(question.inputs.dimension, rng=question.rng("design", 0))
    unit = sobol.random_base2(math.ceil(math.log2(start + count + 1)))
    u = _SPREAD * ndtri(_CUT + (1 - 2 * _CUT) * unit)
    is_design = question.inputs.is_design
    u[:, is_design] = REACH * (2 * unit[:, is_design] - 1)
    u = np.vstack([question.inputs.start, u])[start : start + count]
    for _ in range(_STEPS):  # towards the median point, which is valid
        if not (outside := ~question.allows(u)).any():
            break
        u[outside] += _INWARDS * (question.inputs.start - u[outside])
    return u
