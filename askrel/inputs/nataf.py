"""The Nataf model: the correlation of normal scores that gives a wanted correlation of inputs."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval

from askrel.arrays import Array
from askrel.errors import InputError, listed
from askrel.inputs.marginal import Marginal

_SCORES = np.linspace(-10, 10, 801)
_TERMS = 80


def hermite_series(marginal: Marginal) -> Array:
    """Coefficients 1, 2, ... of x(z) in orthonormal Hermite polynomials, for unit variance."""
    x = marginal.from_normal(_SCORES)
    weighted = np.where(np.isfinite(x), x - x[len(x) // 2], 0) * np.exp(-(_SCORES**2) / 2)
    before, polynomial = np.ones_like(_SCORES), _SCORES
    series = np.empty(_TERMS)
    for k in range(1, _TERMS + 1):
        series[k - 1] = weighted @ polynomial
        following = (_SCORES * polynomial - math.sqrt(k) * before) / math.sqrt(k + 1)
        before, polynomial = polynomial, following
    series /= np.abs(series).max()
    return series / np.linalg.norm(series)


def from_pearson(pearson: float, first: Array, second: Array) -> float:
    """Solve eq. 7 of Jiang, Basudhar and Missoum (2011), given two `hermite_series`.

    By Mehler's formula the double integral is a power series in the unknown correlation.
    """
    from scipy.optimize import brentq

    series = np.r_[0, first * second]
    low, high = polyval(-1, series), polyval(1, series)
    if not low < pearson < high:
        raise InputError(
            f"these two distributions can only reach a Pearson correlation between {low:.4f} "
            f"and {high:.4f}, not {pearson:g}"
        )
    return float(brentq(lambda r: polyval(r, series) - pearson, -1, 1, xtol=1e-14))


def from_spearman(spearman: float) -> float:
    return 2 * math.sin(math.pi * spearman / 6)


def factor(correlation: Array, names: Sequence[str]) -> Array:
    """The lower Cholesky factor, or an error that names a smallest set of inputs in conflict."""

    def possible(members: list[int]) -> bool:
        return bool(np.linalg.eigvalsh(correlation[np.ix_(members, members)])[0] > 1e-12)

    members = list(range(len(names)))
    if possible(members):
        return np.linalg.cholesky(correlation)
    for member in list(members):
        others = [other for other in members if other != member]
        if not possible(others):
            members = others
    raise InputError(
        f"the correlations between {listed(names[i] for i in members)} cannot all hold at once "
        "(their matrix is not positive definite): weaken one of them"
    )
