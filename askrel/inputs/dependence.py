"""How the inputs' normal scores depend on each other: by the Nataf model, and by copulas."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from askrel.arrays import Array
from askrel.errors import InputError, shown, suggestion
from askrel.inputs import nataf
from askrel.inputs.copulas import Copula
from askrel.inputs.marginal import Marginal, finite_number


class Dependence:
    """Maps independent standard normal u to the score z of each varying input, and back."""

    def __init__(
        self,
        names: Collection[str],
        varying: Collection[str],
        free: Mapping[str, Marginal],
        correlations: Mapping[str, Any],
        copulas: Any,
    ) -> None:
        """Of all the `names`, only the `free` inputs may be tied to others."""
        self._names, self._free = tuple(names), free
        self._column = {name: column for column, name in enumerate(varying)}
        self._pairs: dict[tuple[str, str], tuple[str, float]] = {}
        for kind, values in correlations.items():
            for pair, value in self._entries(values):
                self._correlate(pair, kind, value)
        self._factor = self._solve_nataf() if self._pairs else None
        self._copulas: list[tuple[Copula, list[int]]] = []
        self._tied = {name for pair, (_, value) in self._pairs.items() if value for name in pair}
        if not isinstance(copulas, list | tuple):
            copulas = [] if copulas is None else [copulas]
        for copula in copulas:
            self._join(copula)

    def scores(self, u: Array) -> Array:
        z = u if self._factor is None else u @ self._factor.T
        if self._copulas:
            z = z.copy()
            for copula, columns in self._copulas:
                z[:, columns] = copula._map.dependent(u[:, columns])
        return z

    def independent(self, z: Array) -> Array:
        u = z
        if self._factor is not None:
            from scipy.linalg import solve_triangular

            u = solve_triangular(self._factor, z.T, lower=True, check_finite=False).T
        if self._copulas:
            u = u.copy()
            for copula, columns in self._copulas:
                u[:, columns] = copula._map.independent(z[:, columns])
        return u

    def slopes(self, z: Array) -> Array:
        """The gradient of the logarithm of the copula's density, with respect to the scores."""
        slopes = np.zeros_like(z)
        if self._factor is not None:
            slopes += z - self.independent(z) @ np.linalg.inv(self._factor)
        for copula, columns in self._copulas:
            own, steps = z[:, columns], 1e-3 * np.eye(len(columns))
            for column, step in zip(columns, steps, strict=True):
                change = _log_density(copula, own + step) - _log_density(copula, own - step)
                slopes[:, column] = change / 2e-3
        return slopes

    def pearson(self) -> Array | None:
        """The inputs' correlations, if they were all given as Pearson's."""
        if self._copulas or any(kind != "pearson" for kind, _ in self._pairs.values()):
            return None
        matrix = np.eye(len(self._column))
        for (a, b), (_, value) in self._pairs.items():
            matrix[self._column[a], self._column[b]] = matrix[self._column[b], self._column[a]] = (
                value
            )
        return matrix

    def describe(self) -> dict[str, Any]:
        """The `correlation` and `copula` tables of a study file."""
        pairs = [{"between": list(p), kind: value} for p, (kind, value) in self._pairs.items()]
        copulas = [copula._describe() for copula, _ in self._copulas]
        return {"correlation": pairs} | ({"copula": copulas} if copulas else {})

    def _check_free(self, where: str, name: Any) -> None:
        if name in self._free:
            return
        if name in self._column:
            raise InputError(
                f"{where}: {name} is a design variable, or has parameters that depend on a random "
                "input, and cannot be tied to another input as well"
            )
        if name in self._names:
            raise InputError(f"{where}: {name} is a constant, and cannot be correlated")
        if isinstance(name, str) and f"{name}[0]" in self._names:
            raise InputError(f"{where}: {name} is a vector: name its entries, as in {name}[0]")
        raise InputError(
            f"{where}: no input is named {shown(name)}. {suggestion(name, self._free)}"
        )

    def _join(self, given: Any) -> None:
        try:
            if isinstance(given, Mapping) and all(isinstance(key, str) for key in given):
                given = Copula(**given)
            if not isinstance(given, Copula):
                raise InputError(f"expected a Copula or its table, not {shown(given)}")
        except InputError as error:
            raise InputError(f"copula: {error}") from None
        for name in given.between:
            self._check_free("copula", name)
            if name in self._tied:
                raise InputError(
                    f"copula: {name} is already in a correlation or another copula. Put all the "
                    "inputs that depend on each other in one copula"
                )
        self._tied.update(given.between)
        self._copulas.append((given, [self._column[name] for name in given.between]))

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
        names = self._names if matrix.shape == (len(self._names),) * 2 else tuple(self._free)
        if matrix.shape != (len(names),) * 2:
            raise InputError(
                f"correlation: the matrix must be {len(names)} by {len(names)}, not {matrix.shape}"
            )
        upper = np.triu(nataf.checked_matrix(matrix, "correlation"), 1)
        for i, j in zip(*np.nonzero(upper), strict=True):
            yield (names[i], names[j]), matrix[i, j]

    def _correlate(self, pair: Any, kind: str, given: object) -> None:
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError("correlation: each entry needs the names of two different inputs")
        for name in pair:
            self._check_free("correlation", name)
        where = f"the correlation between {pair[0]} and {pair[1]}"
        value = finite_number(where, given)
        if not -1 < value < 1:
            raise InputError(f"{where} must lie strictly between -1 and 1, not {value:g}")
        if self._pairs.setdefault((min(pair), max(pair)), (kind, value)) != (kind, value):
            raise InputError(f"{where} is given twice")

    def _solve_nataf(self) -> Array:
        position = self._column
        matrix, pearsons = np.eye(len(position)), []
        series = np.zeros((len(position), nataf.TERMS))
        for (a, b), (kind, value) in self._pairs.items():
            i, j = position[a], position[b]
            if kind == "spearman" or value == 0:
                matrix[i, j] = matrix[j, i] = nataf.from_spearman(value)
                continue
            for name in (name for name in (a, b) if not series[position[name], 0]):
                if not self._free[name].has_variance():
                    raise InputError(f"correlation: {name} has no finite variance: use spearman")
                series[position[name]] = nataf.hermite_series(self._free[name])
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
        return nataf.factor(matrix, list(position))


def _log_density(copula: Copula, z: Array) -> Array:
    """Of the copula at scores z. Rosenblatt's map is triangular, which gives its determinant."""
    to_u = copula._map.independent
    total = ((z**2).sum(1) - (to_u(z) ** 2).sum(1)) / 2
    for k, step in enumerate(1e-4 * np.eye(z.shape[1])):
        total += np.log((to_u(z + step) - to_u(z - step))[:, k] / 2e-4)
    return total
