"""The Nataf model: the correlation of normal scores that gives a wanted correlation of inputs."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval

from askrel.arrays import Array
from askrel.errors import InputError, listed
from askrel.inputs.marginal import Marginal

_SCORES = np.linspace(-10, 10, 801)
TERMS = 80


def hermite_series(marginal: Marginal) -> Array:
    """Coefficients 1, 2, ... of x(z) in orthonormal Hermite polynomials, for unit variance."""
    x = marginal.from_normal(_SCORES)
    weighted = np.where(np.isfinite(x), x - x[len(x) // 2], 0) * np.exp(-(_SCORES**2) / 2)
    before, polynomial = np.ones_like(_SCORES), _SCORES
    series = np.empty(TERMS)
    for k in range(1, TERMS + 1):
        series[k - 1] = weighted @ polynomial
        following = (_SCORES * polynomial - math.sqrt(k) * before) / math.sqrt(k + 1)
        before, polynomial = polynomial, following
    series /= np.abs(series).max()
    return series / np.linalg.norm(series)


def pearson_range(first: Array, second: Array) -> tuple[float, float]:
    """The least and greatest Pearson correlations of two inputs, from their `hermite_series`."""
    terms = first * second
    return float(terms[1::2].sum() - terms[::2].sum()), float(terms.sum())


def from_pearson(pearsons: Array, series: Array, first: Array, second: Array) -> Array:
    """Solve eq. 7 of Jiang, Basudhar and Missoum (2011) for pairs of rows of `series`.

    By Mehler's formula the double integral is a rising power series in the unknown correlation.
    A random field has many thousands of pairs, so they are bisected together.
    """
    solved = np.zeros(len(pearsons))
    for start in range(0, len(pearsons), 2000):
        part = slice(start, start + 2000)
        terms = np.ascontiguousarray((series[first[part]] * series[second[part]]).T)
        for halvings in range(1, 48):
            reached = solved[part] * polyval(solved[part], terms, tensor=False)
            solved[part] += np.sign(pearsons[part] - reached) * 0.5**halvings
    return solved


def from_spearman(spearman: float) -> float:
    return 2 * math.sin(math.pi * spearman / 6)


def checked_matrix(matrix: Array, where: str) -> Array:
    if not (np.allclose(matrix, matrix.T, atol=1e-9) and np.allclose(matrix.diagonal(), 1)):
        raise InputError(f"{where}: the matrix must be symmetric, with 1 on its diagonal")
    return matrix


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
