"""Runs a study's method on its records, and keeps the method's state across restarts."""

import hashlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import msgpack
import numpy as np

from askrel.description import Description
from askrel.methods import METHODS
from askrel.methods.base import Analyse, Analysis, Estimate, Evidence, Points, State
from askrel.store.ledger import Answer, Ledger, Point

# Raise this when a method's state changes its meaning: stored states are then rebuilt.
_STATE_VERSION = 1
_fitting = threading.RLock()  # thread limits belong to the process, so fits take turns


@dataclass(frozen=True)
class Records:
    """A ledger at one moment, so that results can come in while a fit runs."""

    answered: list[tuple[Point, Answer]]
    pending: list[Point]
    issued: int
    mark: list[int]
    stored: Any  # the method's state
    calls: int
    errors: int
    disputed: int

    @staticmethod
    def of(ledger: Ledger) -> "Records":
        forgotten = ledger.events["forgotten"]
        return Records(
            [
                (ledger.points[id], a)
                for id, a in ledger.answers.items()
                if not (a.error and id in forgotten)
            ],
            [ledger.points[id] for id in ledger.pending],
            len(ledger.points),
            ledger.mark,
            ledger.meta.get("state"),
            ledger.calls,
            ledger.errors,
            len(ledger.events["disputed"]),
        )


class Engine:
    """Only an ask stores a state, so looking at the result never changes what is asked next."""

    def __init__(self, description: Description) -> None:
        self._description = description
        self._latest: tuple[list[int], State | None, Analysis] | None = None
        self.latest = Estimate(None, (0.0, 1.0), "Nothing has been fitted yet.")
        tables = description.tables
        settings = [tables["study"][key] for key in ("method", "failure", "errors", "options")]
        identity = [_STATE_VERSION, tables["inputs"], tables["correlation"], settings]
        self._key = hashlib.sha256(msgpack.packb(identity)).hexdigest()

    def finished(self, records: Records) -> bool:
        with self._analysis(records) as (_, analysis):
            return analysis.so_far.finished

    def estimate(self, records: Records) -> Estimate:
        with self._analysis(records) as (_, analysis):
            return analysis.estimate

    def propose(self, records: Records, count: int | None) -> tuple[list[Point], dict[str, Any]]:
        """New points, none if the method is finished, and the state to store with them."""
        with self._analysis(records) as (before, analysis):
            state = {
                "key": self._key,
                "mark": records.mark,
                "before": before,
                "after": analysis.state,
            }
            if analysis.so_far.finished:
                return [], state
            new = analysis.propose(count, self._standard(records.pending)[0], records.issued)
            x = self._description.inputs.to_x(new.u).tolist()
            return [Point(*point) for point in zip(x, new.purposes.tolist(), strict=True)], state

    @cached_property
    def _analyse(self) -> Analyse:
        return METHODS[self._description.settings.method].start(self._description.question())

    @contextmanager
    def _analysis(self, records: Records) -> Iterator[tuple[State | None, Analysis]]:
        with _fitting:
            analyse = self._analyse
            with _one_thread():
                if self._latest is None or self._latest[0] != records.mark:
                    evidence, state = self._evidence(records), self._starting_state(records)
                    try:
                        analysis = analyse(evidence, state)
                    except (
                        LookupError,
                        TypeError,
                        ValueError,
                        ArithmeticError,
                        AttributeError,
                        RuntimeError,
                    ):
                        if not state:
                            raise
                        state = None  # a cache must never stand between a user and the results
                        analysis = analyse(evidence, state)
                    self._latest = records.mark, state, analysis
                    self.latest = analysis.so_far
                yield self._latest[1:]

    def _starting_state(self, records: Records) -> State | None:
        stored = records.stored
        if not isinstance(stored, dict) or stored.get("key") != self._key:
            return None
        # With no new evidence since the state was stored, repeat the analysis that made it.
        return stored.get("before" if stored.get("mark") == records.mark else "after")

    def _evidence(self, records: Records) -> Evidence:
        names = self._description.failure.outputs
        outputs = np.array([
            [np.nan if answer.error else answer.outputs[name] for name in names]
            for _, answer in records.answered
        ]).reshape(-1, len(names))  # fmt: skip
        points, possible = self._standard([point for point, _ in records.answered])
        return Evidence(points.u, points.purposes, outputs[possible])

    def _standard(self, points: list[Point]) -> tuple[Points, Any]:
        """In standard space, less any that the distributions, since edited, cannot produce."""
        inputs = self._description.inputs
        u = inputs.to_u(np.array([point.x for point in points]).reshape(-1, len(inputs.names)))
        possible = ~np.isnan(u).any(1)
        purposes = np.array([point.purpose for point in points], dtype=str)
        return Points(u[possible], purposes[possible]), possible


@cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Small matrices are faster so, solvers keep their cores, and sums keep their order."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with _pools().limit(limits=1), np.errstate(all="ignore"):
            yield
    finally:
        torch.set_num_threads(threads)
