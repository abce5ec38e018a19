"""The condition's names at any points: outputs from an emulator, and inputs exactly."""

import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from torch import Tensor

from askrel.arrays import Z95, Array
from askrel.expressions.bounds import Bounds
from askrel.expressions.tree import Node
from askrel.surrogates.kriging.calibration import CAUTION
from askrel.surrogates.kriging.emulator import Emulator, Forecast

_KERNEL_BLOCK = 1 << 23  # entries of a kernel matrix at a time
_BLOCK = 1 << 19  # values at a time, to stay in the cache
_FEWEST_ROWS = 128  # of a block, or its matrix products would be slow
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


def _taken(values: Array, entries: Entries) -> Array:
    if entries is None or values.shape[1] == 1:
        return values
    return values[:, entries] if entries.ndim == 1 else np.take_along_axis(values, entries, 1)
