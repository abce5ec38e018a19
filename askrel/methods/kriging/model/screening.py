"""Which entries of a long array govern its extreme: at the runs, and wherever else they might."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from askrel.arrays import Array
from askrel.expressions import arithmetic
from askrel.expressions.tree import Node
from askrel.inputs.design import REACH
from askrel.methods.base import Question
from askrel.methods.kriging.model.applied import PLAUSIBLE, Applied
from askrel.methods.kriging.model.emulation import Emulation

_LONG = 400  # entries, beyond which screening pays
_MOST = 150  # that are kept for what the runs showed, and again for what the emulator suspects
_POINTS, _WIDEST = 600, 4.0  # at which it is asked: from the inputs' own spread to so many times it


def governing(
    node: Node, values: Mapping[str, Array], entries: Array | None = None
) -> Iterator[tuple[str, Array]]:
    """Each name in a formula, with the entry of it that counted at each run.

    In a sum all count, so the runs take them in turn.
    """
    if node.kind == "name":
        runs, size = values[node.text].shape
        spread = np.linspace(0, size - 1, runs).astype(int)
        yield node.text, spread if entries is None else np.resize(entries, runs) % size
    elif node.kind == "entry":
        entries = np.array([int(node.value)])
    elif node.is_extreme and node.names:
        entries = _governing(node, values)
    elif node.is_reduction:
        entries = None
    for operand in node.operands:
        yield from governing(operand, values, entries)


def _governing(extreme: Node, values: Mapping[str, Array]) -> Array:
    own = arithmetic.value(extreme.operands[0], values) * (-1 if extreme.kind == "max" else 1)
    rank = extreme.rank - 1
    return np.argpartition(own, rank, 1)[:, rank] if rank else own.argmin(1)


def screen(
    question: Question,
    emulation: Emulation,
    formulas: Sequence[Node],
    values: Mapping[str, Array],
    remembered: Sequence[Sequence[int]],
) -> None:
    """Fill `emulation.screened`: as `remembered`, if that is given, with what the runs add."""
    extremes = dict.fromkeys(
        node
        for formula in formulas
        for node in formula.walk()
        if node.is_extreme and node.rank == 1
        if arithmetic.size(node.operands[0], emulation.sizes) > _LONG
    )
    for number, node in enumerate(extremes):
        seen = _governing(node, values)
        own = remembered[number] if remembered else _suspects(question, emulation, node, len(seen))
        emulation.screened[node] = np.union1d(own, seen[-_MOST:])


def _suspects(question: Question, emulation: Emulation, extreme: Node, runs: int) -> list[int]:
    """A few entries whose extreme is nearly that of all, chosen greedily.

    Each counts as far as it may plausibly go, so an entry that is poorly known is kept, and runs
    will test it.
    """
    rng, inputs = question.rng("screen", runs), question.inputs
    u = rng.uniform(1, _WIDEST, (_POINTS, 1)) * rng.standard_normal((_POINTS, inputs.dimension))
    u[:, inputs.is_design] = rng.uniform(-REACH, REACH, (_POINTS, inputs.is_design.sum()))
    applied, size = (
        Applied(emulation, extreme),
        arithmetic.size(extreme.operands[0], emulation.sizes),
    )
    reach = np.vstack([applied.entries(at, extreme, PLAUSIBLE) for at in emulation.blocks(u, size)])
    best, greatest, usual = reach.argmax(1), reach.max(1), reach.mean(1)
    # How near each point's best entry comes to being the best at each other point.
    merits = (reach[:, best] - usual[:, None]) / (greatest - usual)[:, None]
    merits, covered = np.nan_to_num(merits).clip(min=0), np.zeros((len(u), 1))
    kept: list[int] = []
    while len(kept) < _MOST and (gains := (merits - covered).clip(min=0).sum(0)).any():
        kept.append(int(best[gains.argmax()]))
        covered = np.maximum(covered, merits[:, [gains.argmax()]])
    return kept or [int(best[0])]
