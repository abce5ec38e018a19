"""Copulas, as Rosenblatt (1952) maps between independent and dependent normal scores."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from askrel.arrays import Array
from askrel.errors import InputError, listed, shown, suggestion
from askrel.inputs import archimedean, nataf
from askrel.inputs.marginal import finite_number

MAX_MEMBERS = 50
MAX_TAU = 0.95
_FAR = 37.0  # the normal score at which a probability underflows
FAMILIES = ("student", *archimedean.FAMILIES)


class Copula:
    """The dependence `between` two or more inputs.

    "clayton", "gumbel" and "frank" take `theta` or Kendall's `tau`. "student" takes `df`, with
    `tau` or `rho`: a number, or a matrix in the order of `between`.
    """

    def __init__(self, /, family: Any = None, between: Any = None, **parameters: Any) -> None:
        self.family = family.strip().lower() if isinstance(family, str) else ""
        if self.family not in FAMILIES:
            raise InputError(f"unknown copula {shown(family)}. {suggestion(family, FAMILIES)}")
        if (
            not isinstance(between, list | tuple)
            or not all(isinstance(name, str) for name in between)
            or not 2 <= len(set(between)) == len(between) <= MAX_MEMBERS
        ):
            raise InputError(f"between must list 2 to {MAX_MEMBERS} different inputs by name")
        self.between: tuple[str, ...] = tuple(between)
        is_student = self.family == "student"
        forms = [{"df", "rho"}, {"df", "tau"}] if is_student else [{"theta"}, {"tau"}]
        if set(parameters) not in forms:
            usage = "df, with rho or tau" if is_student else "theta or tau"
            raise InputError(f"a {self.family} copula takes {usage}; got ({listed(parameters)})")
        self._given = {key: _numbers(key, value) for key, value in parameters.items()}
        build = _Student if is_student else _Archimedean
        self._map = build(self.family, self.between, self._given)

    def __repr__(self) -> str:
        given = "".join(f", {key}={value}" for key, value in self._given.items())
        return f"Copula({self.family!r}, {list(self.between)}{given})"

    def _describe(self) -> dict[str, Any]:
        return {"family": self.family, "between": list(self.between), **self._given}


def _numbers(key: str, value: Any) -> Any:
    if key == "rho" and isinstance(value, list | tuple | np.ndarray):
        if not all(isinstance(row, list | tuple | np.ndarray) for row in value):
            raise InputError("rho must be a number, or a matrix as a list of rows")
        return [[finite_number(key, item) for item in row] for row in value]
    return finite_number(key, value)


class _Student:
    def __init__(self, _: str, names: Sequence[str], given: dict[str, Any]) -> None:
        self._df, size = given["df"], len(names)
        if not 1 <= self._df <= 1e6:
            raise InputError(f"df must be from 1 to 1e6, not {self._df:g}")
        key = "rho" if "rho" in given else "tau"
        if isinstance(given[key], float):
            if not -1 < given[key] < 1:
                raise InputError(f"{key} must lie strictly between -1 and 1, not {given[key]:g}")
            rho = given[key] if key == "rho" else math.sin(math.pi * given[key] / 2)
            matrix = np.where(np.eye(size), 1.0, rho)
        elif [len(row) for row in given[key]] == [size] * size:
            matrix = nataf.checked_matrix(np.array(given[key]), "rho")
        else:
            raise InputError(f"rho must be a number, or a {size} by {size} matrix")
        self._factor = nataf.factor(matrix, names)

    def dependent(self, u: Array) -> Array:
        """Given k components of a spherical t, the next is a scaled t with k more degrees."""
        y, total = np.empty_like(u), np.full(len(u), self._df)
        for k in range(u.shape[1]):
            y[:, k] = np.sqrt(total / (self._df + k)) * _t_of_normal(u[:, k], self._df + k)
            total += y[:, k] ** 2
        return _normal_of_t(y @ self._factor.T, self._df)

    def independent(self, z: Array) -> Array:
        y = _t_of_normal(z, self._df) @ np.linalg.inv(self._factor).T
        df = self._df + np.arange(z.shape[1])
        before = np.c_[np.zeros(len(y)), np.cumsum(y[:, :-1] ** 2, 1)]
        return _normal_of_t(y * np.sqrt(df / (self._df + before)), df)


def _t_of_normal(z: Array, df: Any) -> Array:
    return -np.sign(z) * scipy.special.stdtrit(df, scipy.special.ndtr(-np.abs(z).clip(max=20)))


def _normal_of_t(t: Array, df: Any) -> Array:
    return -np.sign(t) * scipy.special.ndtri(scipy.special.stdtr(df, -np.abs(t))).clip(min=-_FAR)


class _Archimedean:
    def __init__(self, family: str, names: Sequence[str], given: dict[str, Any]) -> None:
        kind = archimedean.FAMILIES[family]
        key = "theta" if "theta" in given else "tau"
        value, self._signs = given[key], np.ones(len(names))
        if family == "frank" and len(names) == 2 and value < 0:
            value, self._signs[1] = -value, -1  # the same copula, with one input mirrored
        low, high = (0.0, MAX_TAU) if key == "tau" else (kind.theta(0), kind.theta(MAX_TAU))
        if not low < value <= high:
            raise InputError(
                f"{key} of this {family} copula must be above {low:g} (independence) and at most "
                f"{high:.3g}, not {given[key]:g}. Only student, and frank for a pair, can be "
                "negative"
            )
        self._generator = kind(value if key == "theta" else kind.theta(value))

    def _conditional(self, order: int) -> Callable[[Array, Array], Array]:
        """The independent score of an input, from its own and from the `order` before it."""

        def score(z: Array, log_sum: Array) -> Array:
            log_chance = self._generator.log_conditional(order, log_sum, self._generator.inverse(z))
            return scipy.special.ndtri_exp(np.minimum(log_chance, 0)).clip(-2 * _FAR, 2 * _FAR)

        return score

    def independent(self, z: Array) -> Array:
        z = z * self._signs
        u = z.copy()
        with np.errstate(all="ignore"):
            log_sums = np.logaddexp.accumulate(self._generator.inverse(z), axis=1)
            for k in range(1, z.shape[1]):
                u[:, k] = self._conditional(k)(z[:, k], log_sums[:, k - 1])
        return u * self._signs

    def dependent(self, u: Array) -> Array:
        from scipy.optimize.elementwise import find_root

        u = u * self._signs
        z = u.copy()
        with np.errstate(all="ignore"):
            log_sum = self._generator.inverse(z[:, 0])
            for k in range(1, u.shape[1]):
                root = find_root(
                    lambda z, log_sum, u, k=k: self._conditional(k)(z, log_sum) - u,
                    (-_FAR, _FAR),
                    args=(log_sum, u[:, k]),
                    tolerances={"xatol": 1e-13, "xrtol": 1e-14, "fatol": 1e-13},
                )
                z[:, k] = np.where(np.isnan(root.x), np.copysign(_FAR, u[:, k]), root.x)
                log_sum = np.logaddexp(log_sum, self._generator.inverse(z[:, k]))
        return z * self._signs
