"""The condition's formulas, applied to an emulator of the raw outputs and to the exact inputs."""

import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from torch import Tensor

from askrel.arrays import HUGE, Z95, Array
from askrel.expressions import arithmetic, bounds
from askrel.expressions.bounds import Bounds
from askrel.expressions.tree import Node
from askrel.surrogates.kriging.calibration import CAUTION
from askrel.surrogates.kriging.emulator import Emulator, Forecast

PLAUSIBLE = 2.5  # deviations
_KERNEL_BLOCK = 1 << 23  # entries of a kernel matrix at a time
_BLOCK = 1 << 19  # values at a time, to stay in the cache
_PATH_BLOCK = 1 << 21  # and of sample paths
_FEWEST_ROWS = 128  # of a block, or its matrix products would be slow
_SITES = 12  # entries that a sample path follows at each point, beside those that are counted
# Which entries of an array are meant: all, the same at each point (k,), or its own (points, k).
Entries = Array | None


@dataclass
class Emulation:
    """Every name of the condition as a function of u."""

    emulator: Emulator
    points: Callable[[Array], Array]  # the emulator's, of u
    outputs: Mapping[str, Array]  # each one's columns in the emulator
    inputs: Callable[[Array], Mapping[str, Array]]  # the other names, each (points, entries)
    sizes: Mapping[str, int]
    trends: Mapping[str, Callable[[Array], Array]]  # of the points; the emulator has the rest
    # Of the extreme of a long array: the entries that may govern. Searches look at no others.
    screened: dict[Node, Array] = field(default_factory=dict)
    _last: "At | None" = None
    _fields: tuple[Array, Tensor] | None = None

    def at(self, u: Array) -> "At":
        """Each of many comparisons asks for the same points in turn."""
        if self._last is None or not np.array_equal(self._last.u, u):
            self._last = At(weakref.proxy(self), u.copy())  # a circle would outlive its fit
        return self._last

    def fields(self, u: Array, count: int, rng: np.random.Generator) -> Tensor:
        """The same for every formula at these points, so that their errors are correlated."""
        if self._fields is None or not np.array_equal(self._fields[0], u):
            self._fields = u, self.at(u).forecast.fields(count, rng)
        return self._fields[1]

    def blocks(self, u: Array, width: int) -> Iterator["At"]:
        """For `width` entries at each point."""
        count = -len(u) // -max(_KERNEL_BLOCK // len(self.emulator.points), _FEWEST_ROWS)
        count = max(count, -len(u) // -max(_BLOCK // width, _FEWEST_ROWS), 1)
        return map(self.at, np.array_split(u, count))

    def values(self, u: Array) -> dict[str, Array]:
        """Every entry's expected value."""
        at = At(self, u)  # not kept, for its size
        return {name: at.mean(name, None) for name in self.sizes}

    def mean(self, name: str, u: Array) -> Array:
        """Of one output: (points,), or (points, entries)."""
        return self._joined(name, [at.mean(name, None) for at in self.blocks(u, self.sizes[name])])

    def band(self, name: str, u: Array) -> tuple[Array, Array]:
        """Its 95 % interval."""
        ends = [at.band(name, None, CAUTION * Z95) for at in self.blocks(u, self.sizes[name])]
        low, high = (self._joined(name, parts) for parts in zip(*ends, strict=True))
        return low, high

    def _joined(self, name: str, parts: Sequence[Array]) -> Array:
        return np.concatenate(parts)[:, 0 if self.sizes[name] == 1 else slice(None)]


class At:
    """The names at some points."""

    def __init__(self, emulation: Emulation, u: Array) -> None:
        self.u, self._emulation, self._emulator = u, emulation, emulation.emulator
        self._points = emulation.points(u)
        self.forecast = Forecast(self._emulator, self._points)
        self._trends: dict[str, Array] = {}

    @cached_property
    def _inputs(self) -> Mapping[str, Array]:
        return self._emulation.inputs(self.u)

    def _columns(self, name: str, entries: Entries) -> Array:
        columns = self._emulation.outputs[name]
        return columns if entries is None or len(columns) == 1 else columns[entries]

    def _exact(self, name: str, entries: Entries) -> Array:
        return _taken(self._inputs[name], entries)

    def _physical(self, name: str, entries: Entries, latent: Array) -> Array:
        values = self._emulator.unwarped(latent, self._columns(name, entries))
        if name not in self._emulation.trends:
            return values
        if name not in self._trends:
            self._trends[name] = self._emulation.trends[name](self._points)
        return values + _taken(self._trends[name], entries)

    def mean(self, name: str, entries: Entries, rough: bool = False) -> Array:
        if name not in self._emulation.outputs:
            return self._exact(name, entries)
        columns, forecast = self._columns(name, entries), self.forecast
        latent = (
            forecast.rough_mean(columns) if rough and entries is None else forecast.mean(columns)
        )
        return self._physical(name, entries, latent)

    def band(self, name: str, entries: Entries, deviations: float) -> Bounds:
        if name not in self._emulation.outputs:
            return (self._exact(name, entries),) * 2
        columns, emulator = self._columns(name, entries), self._emulator
        reach = deviations * self.forecast.spread * emulator.deviations[columns]
        mean = self.forecast.mean(columns)
        ends = [self._physical(name, entries, end) for end in (mean - reach, mean + reach)]
        return np.minimum(*ends), np.maximum(*ends)

    def paths(self, name: str, entries: Entries, fields: Tensor, scales: Array) -> Array:
        """(2, paths, points, entries): with errors so many times the usual, and their opposites."""
        if name not in self._emulation.outputs:
            return self._exact(name, entries)
        columns = self._columns(name, entries)
        errors = self.forecast.errors(fields, columns) * scales[:, None, None]
        latent = self.forecast.mean(columns) + np.array([errors, -errors])
        return self._physical(name, entries, latent)


@dataclass(frozen=True)
class Applied:
    """One formula on an emulation."""

    emulation: Emulation
    formula: Node
    is_sketch: bool = False  # good enough for a search: it leaves out entries that seldom govern
    first: int | None = None  # each reduction takes only so many entries

    def mean(self, u: Array) -> Array:
        blocks = self.emulation.blocks(u, self._width)
        return np.concatenate([self._mean(at, self._chosen(at)) for at in blocks])

    def band(self, u: Array, deviations: float) -> Array:
        """Its mean, and its ends while each entry is within so many `deviations`: (3, points)."""
        parts = []
        for at in self.emulation.blocks(u, self._width):
            chosen = self._chosen(at)
            ends = self._band(at, self.formula, chosen, None, deviations)
            parts.append([self._mean(at, chosen), *(_finite(end, at)[..., 0] for end in ends)])
        return np.concatenate(parts, 1)

    def paths(self, u: Array, scales: Array, rng: np.random.Generator) -> Array:
        """(2 * len(scales), points). Each extreme follows the entries likeliest to govern."""
        at = self.emulation.at(u)
        chosen = self._chosen(at)
        sites = chosen | {node: [self._sites(at, node, chosen)] for node in self._extremes}
        nodes = (node for node in self.formula.walk() if node.is_reduction)
        width = max(
            (sites[n][0].shape[-1] if n in sites else self._size(n) for n in nodes), default=1
        )
        fields, parts = self.emulation.fields(u, len(scales), rng), []
        step = 1 + _PATH_BLOCK // (2 * len(u) * width)
        for start in range(0, len(scales), step):
            own = scales[start : start + step]
            of_name = partial(at.paths, fields=fields.narrow(2, start, len(own)), scales=own)
            paths = _finite(_value(self.formula, of_name, sites, None), at)[..., 0]
            parts.append(np.broadcast_to(paths, (2, len(own), len(u))))
        return np.concatenate(parts, 1).reshape(-1, len(u))

    def entries(self, at: At, extreme: Node, deviations: float) -> Array:
        """How far each entry of the extreme may go, (points, entries): the greatest governs."""
        low, high = self._band(at, extreme.operands[0], {}, None, deviations)
        return high if extreme.kind == "max" else -low

    @cached_property
    def _extremes(self) -> list[Node]:
        return list(dict.fromkeys(node for node in self.formula.walk() if node.is_extreme))

    def _size(self, reduction: Node) -> int:
        return arithmetic.size(reduction.operands[0], self.emulation.sizes)

    @cached_property
    def _width(self) -> int:
        screened = self.emulation.screened if self.is_sketch or self.first else {}
        nodes = (node for node in self.formula.walk() if node.is_reduction)
        return max((len(screened[n]) if n in screened else self._size(n) for n in nodes), default=1)

    def _chosen(self, at: At) -> dict[Node, list[Array]]:
        """For each reduction that need not take all its entries, the sets that it must."""
        if self.first:
            nodes = (node for node in self.formula.walk() if node.is_reduction)
            return {node: [self._first_entries(node, self.first)] for node in nodes}
        chosen: dict[Node, list[Array]] = {}
        for node in (node for node in self._extremes if node in self.emulation.screened):
            chosen[node] = [self.emulation.screened[node]]
            if not self.is_sketch:
                every = _value(node.operands[0], partial(at.mean, rough=True), {}, None)
                best = every.argmax(1) if node.kind == "max" else every.argmin(1)
                chosen[node].append(best[:, None])
        return chosen

    def _first_entries(self, node: Node, count: int) -> Array:
        entries = np.arange(min(max(count, node.rank), self._size(node)))
        if (screened := self.emulation.screened.get(node)) is None:
            return entries
        return np.union1d(screened[screened < count], entries[:: -1 - count // len(screened)])

    def _mean(self, at: At, chosen: Mapping[Node, list[Array]]) -> Array:
        return _finite(_value(self.formula, at.mean, chosen, None), at)[..., 0]

    def _band(
        self,
        at: At,
        node: Node,
        chosen: Mapping[Node, list[Array]],
        entries: Entries,
        deviations: float,
    ) -> Bounds:
        if not node.operands:
            is_name = node.kind == "name"
            return at.band(node.text, entries, deviations) if is_name else (node.value,) * 2
        sets = _sets(node, chosen, entries)
        parts = [self._band(at, own, chosen, k, deviations) for own in node.operands for k in sets]
        if node.is_reduction:
            low, high = (_reduced(node, ends) for ends in zip(*parts, strict=True))
            return low, high
        return parts[0] if node.kind == "entry" else bounds.applied(node.kind, *parts)

    def _sites(self, at: At, node: Node, chosen: Mapping[Node, list[Array]]) -> Array:
        """At each point, the entries that govern on the mean surface, then those that most may."""
        sets, count = chosen.get(node, [np.arange(self._size(node))]), node.rank + _SITES
        if len(sets) == 1 and len(sets[0]) <= count:
            return sets[0]
        sign, operand = 1 if node.kind == "max" else -1, node.operands[0]
        means = sign * np.hstack([_value(operand, at.mean, chosen, own) for own in sets])
        ends = [self._band(at, operand, chosen, own, PLAUSIBLE)[sign > 0] for own in sets]
        governs = means >= np.sort(means, 1)[:, [-node.rank]]
        reach = np.where(governs, np.inf, sign * np.hstack(ends))
        numbers = np.hstack([np.broadcast_to(own, (len(at.u), np.shape(own)[-1])) for own in sets])
        return np.take_along_axis(numbers, np.argsort(-reach, 1, kind="stable")[:, :count], 1)


def _taken(values: Array, entries: Entries) -> Array:
    if entries is None or values.shape[1] == 1:
        return values
    return values[:, entries] if entries.ndim == 1 else np.take_along_axis(values, entries, 1)


def _sets(node: Node, chosen: Mapping[Node, list[Array]], entries: Entries) -> list[Entries]:
    """The entries at which the operands of `node` are needed, if it is needed at these."""
    if node.kind == "entry":
        return [np.array([int(node.value)])]
    return [*chosen.get(node, [])] or [None] if node.is_reduction else [entries]


def _value(
    node: Node,
    of_name: Callable[[str, Entries], Array],
    chosen: Mapping[Node, list[Array]],
    entries: Entries,
) -> Any:
    if not node.operands:
        return of_name(node.text, entries) if node.kind == "name" else node.value
    sets = _sets(node, chosen, entries)
    parts = [_value(own, of_name, chosen, k) for own in node.operands for k in sets]
    if node.is_reduction:
        return _reduced(node, parts)
    return parts[0] if node.kind == "entry" else bounds.TOLERANT[node.kind](*parts)


def _reduced(node: Node, parts: Any) -> Array:
    """There are several sets only for a plain extreme."""
    each = [arithmetic.reduced(node, np.atleast_1d(part)) for part in parts]
    return each[0] if len(each) == 1 else bounds.TOLERANT[node.kind](*each)


def _finite(values: Any, at: At) -> Array:
    return np.nan_to_num(values, nan=0.0).clip(-HUGE, HUGE) + np.zeros((len(at.u), 1))
