"""All the inputs of a study together."""

import graphlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from askrel.arrays import Array
from askrel.errors import InputError, listed, shown, suggestion
from askrel.inputs.dependence import Dependence
from askrel.inputs.design import REACH, Design
from askrel.inputs.marginal import SCORE_LIMIT, Marginal
from askrel.inputs.reading import marginal_of

MAX_INPUTS = 1000
MAX_NAME = 200
_CHECKED = 6.0  # the score out to which a formula must give valid parameters


class Inputs:
    """Named inputs with their dependence.

    A marginal is one of askrel's, a frozen continuous `scipy.stats` distribution, a `Design`
    variable, or a number for a constant. `correlation` (Pearson) and `spearman` each take
    `{("a", "b"): value}` or a full matrix, in the order of all the inputs or of the random ones.
    `copulas` lists a `Copula` for each further group of inputs.
    """

    def __init__(
        self,
        marginals: Mapping[str, Any],
        correlation: Any = None,
        *,
        spearman: Any = None,
        copulas: Any = None,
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
                    built[id(given)] = marginal_of(given)
            except InputError as error:
                raise InputError(f"inputs.{name}: {error}") from None
            self._all[name] = built[id(given)]
        self._varying = {k: v for k, v in self._all.items() if isinstance(v, Marginal)}
        self._design = {k: v for k, v in self._varying.items() if isinstance(v, Design)}
        if len(self._varying) == len(self._design):
            raise InputError("inputs: at least one input must be random")
        self._children = self._ordered_children()
        self._dependence = Dependence(
            self._all,
            self._varying,
            self._free(),
            {"pearson": correlation, "spearman": spearman},
            copulas,
        )
        if self._children:
            self._check_children()

    @property
    def names(self) -> tuple[str, ...]:
        """Every input, constants too, in the order given."""
        return tuple(self._all)

    @property
    def dimension(self) -> int:
        """The number of inputs that are not constants."""
        return len(self._varying)

    def to_x(self, u: Array) -> Array:
        """Physical values (n, len(names)) of independent standard normal points (n, dimension)."""
        return self._values(self._dependence.scores(np.atleast_2d(np.asarray(u, dtype=float))))

    def to_u(self, x: Array) -> Array:
        """The inverse of `to_x`. A row outside the inputs' support holds NaN."""
        return self._dependence.independent(self._scores(x))

    def __repr__(self) -> str:
        return f"Inputs({listed(f'{name}={value!r}' for name, value in self._all.items())})"

    # The rest is for askrel's own modules. A score z is one input's own standard normal value.

    def _values(self, z: Array) -> Array:
        x = np.empty((len(z), len(self._all)))
        x[:, ~self._varies] = list(self._constants.values())
        columns = np.flatnonzero(self._varies)
        for marginal, members in self._groups:
            x[:, columns[members]] = marginal.from_normal(z[:, members])
        named = self._named(x) if self._children else {}
        for name, column in self._children.items():
            values = self._varying[name].given(named).from_normal(z[:, column])
            if (invalid := ~np.isfinite(values)).any():  # beyond where the formulas were checked
                values[invalid] = self._typical[name].from_normal(z[invalid, column])
            named[name][:] = values
        return x

    def _scores(self, x: Array) -> Array:
        x = np.atleast_2d(np.asarray(x, dtype=float))
        z = x[:, self._varies]
        for marginal, members in self._groups:
            z[:, members] = marginal.to_normal(z[:, members])
        named = self._named(x) if self._children else {}
        for name, column in self._children.items():
            z[:, column] = self._varying[name].given(named).to_normal(z[:, column])
        # A value on a bound has an infinite score: put it where the last digit runs out.
        return np.nan_to_num(z, nan=np.nan, posinf=8.3, neginf=-8.3).clip(
            -3 * SCORE_LIMIT, 3 * SCORE_LIMIT
        )

    def _named(self, x: Array) -> dict[str, Array]:
        return dict(zip(self._all, x.T, strict=True))

    def _jacobian(self, u: Array) -> Array:
        """dx/du at one point, (dimension, dimension)."""
        steps = 1e-4 * np.eye(len(u))
        return (self.to_x(u + steps) - self.to_x(u - steps))[:, self._varies].T / 2e-4

    def _describe(self) -> dict[str, Any]:
        """The tables of a study file that describe the inputs."""
        inputs = {k: v.describe() if isinstance(v, Marginal) else v for k, v in self._all.items()}
        return {"inputs": inputs, **self._dependence.describe()}

    @cached_property
    def _constants(self) -> dict[str, float]:
        return {name: value for name, value in self._all.items() if isinstance(value, float)}

    @cached_property
    def _varies(self) -> Array:
        """Over all the names."""
        return np.array([name in self._varying for name in self._all])

    @cached_property
    def _is_design(self) -> Array:
        """Over the columns of u."""
        return np.array([name in self._design for name in self._varying])

    @cached_property
    def _start(self) -> Array:
        """The median point of the first design, in u."""
        u = np.zeros(self.dimension)
        u[self._is_design] = [d.to_normal(np.array(d.start)) for d in self._design.values()]
        return u.clip(-REACH, REACH)

    @cached_property
    def _groups(self) -> list[tuple[Marginal, list[int]]]:
        """Columns that share a distribution, since a call into scipy costs more than its work."""
        groups: dict[str, tuple[Marginal, list[int]]] = {}
        for column, marginal in enumerate(self._varying.values()):
            if not marginal.parents:
                groups.setdefault(repr(marginal.describe()), (marginal, []))[1].append(column)
        return list(groups.values())

    def _ordered_children(self) -> dict[str, int]:
        """The column of each input that has parents, after those parents."""
        parents = {name: m.parents for name, m in self._varying.items() if m.parents}
        for name, needed in parents.items():
            for parent in (parent for parent in needed if parent not in self._all):
                raise InputError(
                    f"inputs.{name}: its formula names {shown(parent)}, which is no input. "
                    + suggestion(parent, self._all)
                )
        try:
            order = list(graphlib.TopologicalSorter(parents).static_order())
        except graphlib.CycleError as error:
            circle = listed(dict.fromkeys(error.args[1]))
            raise InputError(f"inputs: the formulas of {circle} depend on themselves") from None
        columns = {name: column for column, name in enumerate(self._varying)}
        return {name: columns[name] for name in order if name in parents}

    @cached_property
    def _typical(self) -> dict[str, Marginal]:
        """Each distribution, with any parents at their medians or their first design."""
        return self._given_scores(self._start)

    def _given_scores(self, z: Array) -> dict[str, Marginal]:
        marginals, scores = dict(self._varying), dict(zip(self._varying, z, strict=True))
        values = dict(self._constants)
        for name in self._children:
            parents = marginals[name].parents
            for parent in (parent for parent in parents if parent not in values):
                values[parent] = float(marginals[parent].from_normal(np.array([scores[parent]]))[0])
            try:
                marginals[name] = marginals[name].given(values)
            except InputError as error:
                where = listed(f"{parent} = {values[parent]:.4g}" for parent in parents)
                raise InputError(f"inputs.{name}: at {where}, {error}") from None
        return marginals

    def _free(self) -> dict[str, Marginal]:
        """The random inputs that depend on no other random input."""
        fixed = self._constants.keys() | self._design.keys()
        return {
            name: self._typical[name]
            for name, marginal in self._varying.items()
            if name not in self._design and fixed.issuperset(marginal.parents)
        }

    def _check_children(self) -> None:
        """Before any run, try the formulas far out in each tail and at the design's bounds."""
        directions = np.random.default_rng(0).standard_normal((20, self.dimension))
        z = _CHECKED * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        is_parent = np.isin(
            [*self._varying], [p for m in self._varying.values() for p in m.parents]
        )
        axes = _CHECKED * np.eye(self.dimension)[is_parent][:20]
        z = np.vstack([z, axes, -axes])
        z[:, self._is_design] = REACH * np.sign(z[:, self._is_design])
        for point in z:
            self._given_scores(point)
        self._values(z)
