"""A trend for a time history: each entry from the few before it, and from the inputs.

A nonlinear structure under a random load has a response that no smooth function of a hundred load
values fits, though one step of it is simple. So the steps are learnt (a polynomial NARX model;
Billings 2013, Mai et al. 2016):

    y[j] = p(y[j-1], ..., y[j-4]) + (x.a) y[j-1] + (x.b) y[j-2] + x.c[j] + d[j]

The polynomial p, and a and b for inputs that change a stiffness or a damping, are the same at
every step. The forcing, c and d, is each step's own.
"""

import numpy as np

from askrel.arrays import Array

_SHORTEST, _LONGEST = 20, 2000  # entries: fewer show too little, and more take too long to step
_SPARE = 3  # runs, beyond those that fix the forcing
# Its error, as a share of a linear model's, at which it is taken up, and dropped again.
_TAKEN, _DROPPED = 0.5, 0.7
_COUPLED = 0.7  # of its error: what a and b must bring that down to
_LAGS = 4
_POOLED = 12_000  # steps of runs, from which the shared coefficients are found
_RIDGE = 1e-12
_BEYOND = 3.0  # times the largest value seen: a polynomial would run away there


class Recurrence:
    def __init__(self, x: Array, y: Array, is_coupled: bool) -> None:
        """From inputs of order one, (runs, d), and histories, (runs, entries).

        Unless it `is_coupled`, a and b are 0.
        """
        self._is_coupled, self._unit = is_coupled, float(np.abs(y).max()) or 1.0
        y, basis = y / self._unit, _with_constant(x)
        inverse = np.linalg.pinv(basis, rcond=_RIDGE**0.5)
        hat = basis @ inverse
        padded = np.c_[np.zeros((len(y), _LAGS)), y]
        lags = [padded[:, _LAGS - lag : -lag] for lag in range(1, _LAGS + 1)]

        # With the forcing projected out, the shared part is one regression (Frisch and Waugh 1933).
        steps = np.unique(np.linspace(_LAGS, y.shape[1] - 1, 2 + _POOLED // len(y)).astype(int))
        some = [lag[:, steps] for lag in lags]
        terms = _terms(some)
        if is_coupled:
            terms += [own[:, None] * lag for lag in some[:2] for own in x.T]
        table = np.stack([*terms, y[:, steps]], 2).reshape(len(y), -1)
        table = (table - hat @ table).reshape(-1, len(terms) + 1)
        gram = table.T @ table
        ridge = _RIDGE * np.trace(gram) * np.eye(len(terms))
        shared = np.linalg.lstsq(gram[:-1, :-1] + ridge, gram[:-1, -1], rcond=None)[0]
        self._polynomial, self._coupling = np.split(shared, [len(_terms(some))])

        forcing = y - self._step(lags, self._gains(x)[:, :, None])
        self._forcing = inverse @ forcing
        leverages = hat.diagonal().clip(max=1 - _RIDGE)[:, None]
        # Each history as it would be predicted if its own run had not shaped the forcing.
        self.left_out = self._stepped(x, forcing - (forcing - hat @ forcing) / (1 - leverages))

    def __call__(self, x: Array) -> Array:
        return self._stepped(x, _with_constant(x) @ self._forcing)

    def _gains(self, x: Array) -> Array:
        return self._coupling.reshape(2, -1) @ x.T if self._is_coupled else np.zeros((2, len(x)))

    def _step(self, lags: list[Array], gains: Array) -> Array:
        shared = sum(c * term for c, term in zip(self._polynomial, _terms(lags), strict=True))
        return shared + gains[0] * lags[0] + gains[1] * lags[1]

    def _stepped(self, x: Array, forcing: Array) -> Array:
        y, gains = np.ascontiguousarray(forcing.T), self._gains(x)
        lags = [np.zeros(len(x))] * _LAGS
        for entry in y:
            entry += self._step(lags, gains)
            lags = [entry.clip(-_BEYOND, _BEYOND, out=entry), *lags[:-1]]
        return self._unit * y.T


def suitable(x: Array, y: Array, is_in_use: bool) -> bool | None:
    """Whether a recurrence for these entries should be coupled; None, if they are no history."""
    (runs, dimension), basis = x.shape, _with_constant(x)
    if not _SHORTEST <= y.shape[1] <= _LONGEST or runs < dimension + 1 + _SPARE:
        return None
    hat = basis @ np.linalg.pinv(basis)

    def linear(values: Array) -> Array:
        return values - (values - hat @ values) / (1 - hat.diagonal()[:, None]).clip(min=_RIDGE)

    rivals = [linear(y), *([np.exp(linear(np.log(y)))] if (y > 0).all() else [])]
    least = min(np.linalg.norm(rival - y) for rival in rivals)
    if least < _RIDGE**0.5 * np.linalg.norm(y):
        return None
    errors = [float(np.linalg.norm(Recurrence(x, y, False).left_out - y)), np.inf]
    if runs >= 2 * (dimension + _SPARE):  # with fewer, a and b could fit anything
        errors[1] = float(np.linalg.norm(Recurrence(x, y, True).left_out - y)) / _COUPLED
    is_worth = min(errors) < (_DROPPED if is_in_use else _TAKEN) * least
    return bool(errors[1] < errors[0]) if is_worth else None


def _terms(lags: list[Array]) -> list[Array]:
    """The lags; and the squares and cubes of the last value and of its rate."""
    y, rate = lags[0], lags[0] - lags[1]
    squares = [y * y, y * rate, rate * rate]
    return [*lags, *squares, *(y * own for own in squares), rate * squares[2]]


def _with_constant(x: Array) -> Array:
    return np.c_[x, np.ones(len(x))]
