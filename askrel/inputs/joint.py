"""All the inputs of a study together."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from askrel.arrays import Array
from askrel.errors import InputError, listed, shown, suggestion
from askrel.inputs import nataf
from askrel.inputs.families import FAMILIES
from askrel.inputs.foreign import Named, Tabulated, from_scipy
from askrel.inputs.marginal import SCORE_LIMIT, Marginal, finite_number

MAX_INPUTS = 1000
MAX_NAME = 200
Pair = tuple[str, str]


class Inputs:
    """Named inputs with their dependence (a Nataf model).

    A marginal is one of askrel's, a frozen continuous `scipy.stats` distribution, or a number
    for a constant. `correlation` (Pearson) and `spearman` each take `{("a", "b"): value}` or a
    full matrix, in the order of all the inputs or of the random ones.
    """

    def __init__(
        self, marginals: Mapping[str, Any], correlation: Any = None, *, spearman: Any = None
    ) -> None:
        if not isinstance(marginals, Mapping):
            raise InputError(f"inputs must map names to distributions, not {shown(marginals)}")
        if len(marginals) > MAX_INPUTS:
            raise InputError(f"a study takes at most {MAX_INPUTS} inputs, not {len(marginals)}")
        self._all: dict[str, Marginal | float] = {}
        built: dict[int, Marginal | float] = {}  # one object under many names is converted once
        for name, given in marginals.items():
            if not isinstance(name, str) or not name.strip() or len(name) > MAX_NAME:
                raise InputError(
                    f"an input's name is text of 1 to {MAX_NAME} characters, not {shown(name)}"
                )
            try:
                if id(given) not in built:
                    built[id(given)] = _marginal(given)
            except InputError as error:
                raise InputError(f"inputs.{name}: {error}") from None
            self._all[name] = built[id(given)]
        self._random = {k: v for k, v in self._all.items() if isinstance(v, Marginal)}
        if not self._random:
            raise InputError("inputs: at least one input must be random")
        self._pairs: dict[Pair, tuple[str, float]] = {}
        for kind, values in (("pearson", correlation), ("spearman", spearman)):
            for pair, value in self._entries(values):
                self._correlate(pair, kind, value)
        self._factor = self._solve_nataf() if self._pairs else None

    @property
    def names(self) -> tuple[str, ...]:
        """Every input, constants too, in the order given."""
        return tuple(self._all)

    @property
    def dimension(self) -> int:
        """The number of random inputs."""
        return len(self._random)

    def to_x(self, u: Array) -> Array:
        """Physical values (n, len(names)) of independent standard normal points (n, dimension)."""
        z = self._scores(np.atleast_2d(np.asarray(u, dtype=float)))
        x = np.empty((len(z), len(self._all)))
        x[:, ~self._is_random] = list(self._constants.values())
        columns = np.flatnonzero(self._is_random)
        for marginal, members in self._groups:
            x[:, columns[members]] = marginal.from_normal(z[:, members])
        return x

    def to_u(self, x: Array) -> Array:
        """The inverse of `to_x`. A row outside the inputs' support holds NaN."""
        from scipy.linalg import solve_triangular

        z = self._scores_of_values(x)
        if self._factor is None:
            return z
        return solve_triangular(self._factor, z.T, lower=True, check_finite=False).T

    def __repr__(self) -> str:
        return f"Inputs({listed(f'{name}={value!r}' for name, value in self._all.items())})"

    # The rest is for askrel's own modules.

    def _scores(self, u: Array) -> Array:
        """The correlated normal score of each random input."""
        return u if self._factor is None else u @ self._factor.T

    def _scores_of_values(self, x: Array) -> Array:
        z = np.atleast_2d(np.asarray(x, dtype=float))[:, self._is_random]
        for marginal, members in self._groups:
            z[:, members] = marginal.to_normal(z[:, members])
        # A value on a bound has an infinite score: put it where the last digit runs out.
        return np.nan_to_num(z, nan=np.nan, posinf=8.3, neginf=-8.3).clip(
            -3 * SCORE_LIMIT, 3 * SCORE_LIMIT
        )

    def _describe(self) -> dict[str, Any]:
        """The `inputs` and `correlation` tables of a study file."""
        return {
            "inputs": {
                name: value.describe() if isinstance(value, Marginal) else value
                for name, value in self._all.items()
            },
            "correlation": [
                {"between": list(pair), kind: value} for pair, (kind, value) in self._pairs.items()
            ],
        }

    @cached_property
    def _constants(self) -> dict[str, float]:
        return {name: value for name, value in self._all.items() if isinstance(value, float)}

    @cached_property
    def _is_random(self) -> Array:
        return np.array([name in self._random for name in self._all])

    @cached_property
    def _groups(self) -> list[tuple[Marginal, list[int]]]:
        """Columns that share a distribution, since a call into scipy costs more than its work."""
        groups: dict[str, tuple[Marginal, list[int]]] = {}
        for column, marginal in enumerate(self._random.values()):
            groups.setdefault(repr(marginal.describe()), (marginal, []))[1].append(column)
        return list(groups.values())

    def _entries(self, values: Any) -> Iterator[tuple[Any, Any]]:
        if values is None:
            return
        if isinstance(values, Mapping):
            yield from values.items()
            return
        try:
            matrix = np.array(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError('correlation: give {("a", "b"): value} or a square matrix') from None
        names = self.names if matrix.shape == (len(self._all),) * 2 else tuple(self._random)
        if matrix.shape != (len(names),) * 2:
            raise InputError(
                f"correlation: the matrix must be {len(names)} by {len(names)}, not {matrix.shape}"
            )
        if not (np.allclose(matrix, matrix.T, atol=1e-9) and np.allclose(matrix.diagonal(), 1)):
            raise InputError("correlation: the matrix must be symmetric, with 1 on its diagonal")
        for i, j in zip(*np.nonzero(np.triu(matrix, 1)), strict=True):
            yield (names[i], names[j]), matrix[i, j]

    def _correlate(self, pair: Any, kind: str, given: object) -> None:
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError("correlation: each entry needs the names of two different inputs")
        for name in pair:
            if name in self._constants:
                raise InputError(f"correlation: {name} is a constant, and cannot be correlated")
            if name not in self._random:
                raise InputError(
                    f"correlation: no input is named {shown(name)}. "
                    + suggestion(name, self._random)
                )
        where = f"the correlation between {pair[0]} and {pair[1]}"
        value = finite_number(where, given)
        if not -1 < value < 1:
            raise InputError(f"{where} must lie strictly between -1 and 1, not {value:g}")
        if self._pairs.setdefault((min(pair), max(pair)), (kind, value)) != (kind, value):
            raise InputError(f"{where} is given twice")

    def _solve_nataf(self) -> Array:
        position = {name: i for i, name in enumerate(self._random)}
        matrix, pearsons = np.eye(self.dimension), []
        series = np.zeros((self.dimension, nataf.TERMS))
        for (a, b), (kind, value) in self._pairs.items():
            i, j = position[a], position[b]
            if kind == "spearman" or value == 0:
                matrix[i, j] = matrix[j, i] = nataf.from_spearman(value)
                continue
            for name in (name for name in (a, b) if not series[position[name], 0]):
                if not self._random[name].has_variance():
                    raise InputError(f"correlation: {name} has no finite variance: use spearman")
                series[position[name]] = nataf.hermite_series(self._random[name])
            low, high = nataf.pearson_range(series[i], series[j])
            if not low < value < high:
                raise InputError(
                    f"correlation: with their distributions, {a} and {b} can only reach a Pearson "
                    f"correlation between {low:.4f} and {high:.4f}, not {value:g}"
                )
            pearsons.append((value, i, j))
        if pearsons:
            values, rows, columns = map(np.array, zip(*pearsons, strict=True))
            solved = nataf.from_pearson(values, series, rows, columns)
            matrix[rows, columns] = matrix[columns, rows] = solved
        return nataf.factor(matrix, list(self._random))


def _marginal(given: Any) -> Marginal | float:
    if isinstance(given, Marginal):
        return given
    if isinstance(given, Real):
        return finite_number("a constant", given)
    if isinstance(given, str):
        raise InputError(f"expected a distribution or a number, not the text {shown(given)}")
    if not isinstance(given, Mapping):
        return from_scipy(given)
    if not all(isinstance(key, str) for key in given):
        raise InputError("a distribution's keys must be text")
    parameters = dict(given)
    dist = parameters.pop("dist", None)
    if not isinstance(dist, str):
        raise InputError(
            f'dist is missing: add, for instance, dist = "normal" to ({listed(given)})'
        )
    dist = dist.strip().lower().replace("-", "_").replace(" ", "_")
    if dist == "scipy":
        return Named(parameters.pop("name", None), parameters)
    if dist == "table" and set(parameters) == {"z", "x"}:
        return Tabulated(**parameters)
    if dist == "constant":
        if set(parameters) != {"value"}:
            raise InputError("constant takes (value=)")
        return finite_number("value", parameters["value"])
    if dist not in FAMILIES:
        choices = [*FAMILIES, "constant", "scipy"]
        raise InputError(f"unknown distribution {shown(dist)}. {suggestion(dist, choices)}")
    return FAMILIES[dist](**parameters)
