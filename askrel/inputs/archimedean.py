"""Archimedean copulas, C(v) = psi(t_1 + ... + t_n) with t = psi^-1(v) (Nelsen 2006, table 4.1).

Given k inputs whose t add up to s, the next has the distribution psi^(k)(s + t) / psi^(k)(s)
(Hofert, Mächler and McNeil 2012). All is in logarithms, so that both tails keep their digits.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
import scipy

from askrel.arrays import Array


class Generator(ABC):
    def __init__(self, theta: float) -> None:
        self._theta = theta

    @staticmethod
    @abstractmethod
    def theta(tau: float) -> float:
        """The parameter that gives Kendall's `tau`."""

    @abstractmethod
    def inverse(self, z: Array) -> Array:
        """log t, at v = Phi(z)."""

    @abstractmethod
    def log_conditional(self, k: int, log_s: Array, log_t: Array) -> Array: ...


class Clayton(Generator):
    """psi(s) = (1 + s)^(-1 / theta)."""

    @staticmethod
    def theta(tau: float) -> float:
        return 2 * tau / (1 - tau)

    def inverse(self, z: Array) -> Array:
        return _log_expm1(-self._theta * scipy.special.log_ndtr(z))

    def log_conditional(self, k: int, log_s: Array, log_t: Array) -> Array:
        return -(1 / self._theta + k) * np.logaddexp(0, log_t - np.logaddexp(0, log_s))


class Gumbel(Generator):
    """psi(s) = exp(-s^a), with a = 1 / theta. |psi^(k)| is psi times a sum of c_j s^(a j - k)."""

    @staticmethod
    def theta(tau: float) -> float:
        return 1 / (1 - tau)

    def inverse(self, z: Array) -> Array:
        return self._theta * np.log(-scipy.special.log_ndtr(z))

    def log_conditional(self, k: int, log_s: Array, log_t: Array) -> Array:
        a, j, c = 1 / self._theta, np.arange(1, k + 1), np.eye(k)[0] / self._theta
        for order in range(1, k):
            c = a * np.r_[0, c[:-1]] + (order - a * j) * c
        growth = np.logaddexp(0, log_t - log_s)
        terms = np.log(c) + a * j * log_s[..., None]
        of_psi = -np.exp(a * log_s + _log_expm1(a * growth))
        return of_psi + _log_growth(terms, (a * j - k) * growth[..., None])


class Frank(Generator):
    """psi(s) = -log(1 - y) / theta, with y = (1 - exp(-theta)) exp(-s).

    |psi^(k)| is a sum of c_j q^j, with q = y / (1 - y).
    """

    @staticmethod
    def theta(tau: float) -> float:
        from scipy.integrate import quad
        from scipy.optimize import brentq

        def misfit(theta: float) -> float:
            debye = quad(lambda t: 1 / scipy.special.exprel(t), 0, theta)[0] / theta
            return 1 + 4 * (debye - 1) / theta - tau

        return 9 * tau if tau < 1e-4 else brentq(misfit, 1e-4, 200, xtol=1e-13)

    def inverse(self, z: Array) -> Array:
        theta, whole = self._theta, -math.expm1(-self._theta)
        rest = math.exp(-theta) * np.expm1(theta * scipy.special.ndtr(-z)) / whole
        share = -np.expm1(-theta * scipy.special.ndtr(z)) / whole
        return np.log(np.where(rest < 0.5, -np.log1p(-rest), -np.log(share)))

    def log_conditional(self, k: int, log_s: Array, log_t: Array) -> Array:
        j, c = np.arange(1, k + 1), np.eye(k)[0]
        for _ in range(1, k):
            c = j * c + (j - 1) * np.r_[0, c[:-1]]
        s, t = np.exp(log_s), np.exp(log_t)
        log_q = math.log(-math.expm1(-self._theta)) - s
        log_q -= np.log(np.exp(-self._theta - s) - np.expm1(-s))
        change = -t - np.log1p(-np.exp(log_q) * np.expm1(-t))
        return _log_growth(np.log(c) + j * log_q[..., None], j * change[..., None])


FAMILIES: dict[str, type[Generator]] = {"clayton": Clayton, "gumbel": Gumbel, "frank": Frank}


def _log_expm1(x: Array) -> Array:
    return x + np.log(-np.expm1(-x))


def _log_growth(terms: Array, changes: Array) -> Array:
    """The change in the logarithm of a sum, from the changes in the logarithms of its terms."""
    if terms.shape[-1] == 1:
        return changes[..., 0]
    shares = terms - np.logaddexp.reduce(terms, -1, keepdims=True)
    slight = (np.exp(shares) * np.expm1(changes)).sum(-1)
    return np.where(slight > -0.5, np.log1p(slight), np.logaddexp.reduce(shares + changes, -1))
