"""A formula of the condition, applied to an emulation: its mean, its band and its sample paths."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from askrel.arrays import HUGE, Array
from askrel.expressions import arithmetic, bounds
from askrel.expressions.bounds import Bounds
from askrel.expressions.tree import Node
from askrel.methods.kriging.model.emulation import At, Emulation, Entries

PLAUSIBLE = 2.5  # deviations
_PATH_BLOCK = 1 << 21  # values of sample paths at a time
_SITES = 12  # entries that a sample path follows at each point, beside those that are counted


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


def _sets(node: Node, chosen: Mapping[Node, list[Array]], entries: Entries) -> list[Entries]:
    """The entries at which the operands of `node` are needed, if it is needed at these."""
    if node.kind == "entry":
        return [np.array([int(node.value)])]
    if not node.is_reduction:
        return [entries]
    return [*chosen[node]] if node in chosen else [None]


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
