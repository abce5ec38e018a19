"""The ask/tell ledger of one reliability problem."""

import json
import os
import threading
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from askrel.errors import InputError, StoreError, shown
from askrel.inputs import Inputs
from askrel.insight import Insight
from askrel.results import Failed, Result, Trial, whole
from askrel.store import snapshot
from askrel.store.database import Database
from askrel.store.ledger import Answer, Ledger
from askrel.study import answers, outcome
from askrel.study.description import USUAL_FAILURE, Description
from askrel.study.engine import Engine
from askrel.study.records import Records

MAX_BATCH = 100_000
PathLike = str | os.PathLike[str]


class Study(Insight):
    """Hands out points, takes results in any order, and estimates the failure probability.

    `tell` is cheap and durable; `ask`, `done` and `result` do the fitting. Threads and processes
    may share a study. With no `path` it lives in memory; an existing file is never overwritten.
    """

    _unoffered: list[int]  # trials that were pending when the study was opened
    _last_step: list[float | None] | None = None  # of the history

    def __init__(
        self,
        inputs: Inputs | Mapping[str, Any],
        method: str = "auto",
        *,
        seed: int = 1,
        tolerance: float = 0.1,
        max_calls: int = 1000,
        failure: str = USUAL_FAILURE,
        errors: str = "unknown",
        valid: str | None = None,
        device: str = "auto",
        options: Mapping[str, Any] | None = None,
        target: float | None = None,
        cost: str | None = None,
        constraints: Sequence[Mapping[str, Any]] | None = None,
        path: PathLike | None = None,
    ) -> None:
        settings = {
            "method": method,
            "seed": seed,
            "tolerance": tolerance,
            "max_calls": max_calls,
            "failure": failure,
            "errors": errors,
            "valid": valid,
            "device": device,
            "options": {} if options is None else options,
            "target": target,
            "cost": cost,
            "constraints": constraints,
        }
        self._attach(_new_ledger(Description.of(inputs, settings), path))

    @classmethod
    def open(cls, path: PathLike, **changes: Any) -> Self:
        """Resume a stored study. Its first asks offer the unanswered trials again.

        `changes` are arguments of `Study`, such as a larger `max_calls`. They keep the
        evaluations, or are refused if those would lose their meaning.
        """
        study = cls._over(Ledger(Database(Path(path))))
        if changes:
            old = study._description
            if "method" in changes and changes["method"] != old.settings.method:
                changes.setdefault("options", {})
            inputs = changes.pop("inputs", old.inputs)
            study._edit(Description.of(inputs, old.settings.model_dump() | changes))
        return study

    @classmethod
    def from_bytes(cls, data: bytes, path: PathLike | None = None) -> Self:
        """The study in a snapshot: in memory, or in a new store at `path`."""
        study = cls._over(snapshot.load(data))
        return study if path is None else cls._over(_stored(study._ledger, path))

    def to_bytes(self) -> bytes:
        """The whole study as portable msgpack."""
        return snapshot.dump(self._ledger)

    def close(self) -> None:
        """Release the file. Nothing is lost without this."""
        self._ledger.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def inputs(self) -> Inputs:
        return self._description.inputs.public

    @property
    def pending(self) -> list[Trial]:
        """The trials that were asked for and have no answer yet."""
        with self._ledger.reading():
            return [self._trial(id) for id in self._ledger.pending]

    @property
    def done(self) -> bool:
        """Whether to stop asking: converged, out of budget, or more runs would not help."""
        engine, records, room = self._now()
        return (room <= 0 and not records.pending) or engine.finished(records)

    def ask(self, n: int | None = None) -> list[Trial]:
        """Up to `n` new trials, or the method's natural batch, allowing for those pending.

        Empty only when the study is done, or when it must wait for pending results.
        """
        count = None if n is None else whole("n", n)
        if count is not None and not 1 <= count <= MAX_BATCH:
            raise InputError(f"n must be from 1 to {MAX_BATCH}, not {count}")
        ids = self._next(count)
        with self._ledger.reading():
            return [self._trial(id) for id in ids]

    def tell(self, id: int | Trial, value: Any) -> None:
        """Record a number or a dict of named outputs. It is on the disk when this returns.

        NaN is a solver error, unless the other outputs settle the condition.
        The same result twice is harmless; a different one raises.
        """
        self.tell_many([(id, value)])

    def tell_error(self, id: int | Trial, reason: str = "") -> None:
        """Record that the solver gave no result."""
        self.tell(id, Failed(reason))

    def tell_many(self, results: Mapping[int, Any] | Iterable[tuple[int | Trial, Any]]) -> None:
        """Record `{id: value}`, or such pairs, in one transaction: all of them or none."""
        self._record(list(results.items() if isinstance(results, Mapping) else results), [])

    def add(self, x: Mapping[str, float], value: Any) -> int:
        """Record an evaluation that you already have, and return its id. It counts as a call."""
        return self._record([], [(x, value)])[0]

    def forget_errors(self) -> None:
        """After mending the solver: let the method ask again where it gave no result."""
        self._forget(None)

    def result(self) -> Result:
        """The estimate from the results so far."""
        engine, records, room = self._now()
        return outcome.result(engine.estimate(records), records, room)

    def __repr__(self) -> str:
        with self._ledger.reading():
            settings, ledger = self._description.settings, self._ledger
            subject = settings.cost or settings.failure
            return (
                f"<Study of {subject!r} by {settings.method}: "
                f"{ledger.calls} calls, {len(ledger.pending)} pending>"
            )

    # The rest is for askrel's own modules.

    @classmethod
    def _create(cls, description: Description, path: PathLike | None) -> Self:
        return cls._over(_new_ledger(description, path))

    @classmethod
    def _over(cls, ledger: Ledger) -> Self:
        study = cls.__new__(cls)
        study._attach(ledger)
        return study

    def _frozen(self) -> Self:
        """A copy in memory, which no result can change while it is looked at."""
        with self._ledger.reading():
            database = self._ledger.database.copy()
        return self._over(Ledger(database))

    def _attach(self, ledger: Ledger) -> None:
        self._ledger, self._asking = ledger, threading.Lock()
        self._tables: Any = object()  # like no stored description
        with ledger.reading():
            self._unoffered = list(ledger.pending)
            self._follow_edits()
            ledger.check(len(self.inputs.names), self._description.failure.outputs)

    def _follow_edits(self) -> None:
        """Take up the stored description, which another process may have changed."""
        tables = self._ledger.meta.get("description", {})
        if tables is not self._tables and tables != self._tables:
            try:
                self._description = Description.from_tables(tables)
            except InputError as error:
                raise StoreError(
                    f"{self._ledger.database.name} describes a study that this askrel cannot "
                    f"run; it is damaged, or from a newer askrel ({error})"
                ) from None
            self._engine = Engine(self._description)
        self._tables = tables

    def _edit(self, description: Description) -> None:
        _check_device(description)
        with self._ledger.writing() as writer:
            description = answers.edited(self._description, description, self._ledger)
            if description.tables != self._description.tables:
                writer.set("description", description.tables)
        with self._ledger.reading():
            self._follow_edits()

    def _now(self) -> tuple[Engine, Records, int]:
        with self._ledger.reading():
            self._follow_edits()
            return self._engine, Records.of(self._ledger), self._room()

    def _room(self) -> int:
        """How many more runs the budget allows, beyond those pending."""
        ledger = self._ledger
        return self._description.settings.max_calls - ledger.calls - len(ledger.pending)

    def _next(self, count: int | None) -> Sequence[int]:
        with self._asking:
            if self._unoffered:
                with self._ledger.reading():
                    self._unoffered = [id for id in self._unoffered if id in self._ledger.pending]
            ids = self._unoffered[:count] or self._issue(count)
            self._unoffered = self._unoffered[len(ids) :]
        return ids

    def _issue(self, count: int | None) -> Sequence[int]:
        while True:
            engine, records, room = self._now()
            if room <= 0:
                return []
            new = engine.propose(records, count, min(room, MAX_BATCH))
            with self._ledger.writing() as writer:
                if len(self._ledger.points) != records.issued:  # another process was quicker
                    continue
                room = max(self._room(), 0)
                ids = writer.add_trials(new.packed[:room], new.purposes[:room])
                if ids and new.state != self._ledger.meta.get("state"):
                    writer.set("state", new.state)
                if ids and (step := outcome.step(engine.latest)) and step != self._last_step:
                    writer.add_event(ids[0], "estimate", json.dumps([records.calls, *step]))
                    self._last_step = step
                return ids

    def _forget(self, ids: Sequence[int] | None) -> None:
        """The errors among these trials, or among all."""
        ledger = self._ledger
        with ledger.writing() as writer:
            for id in ledger.answers.errors if ids is None else ids:
                if id in ledger.answers.errors and id not in ledger.events["forgotten"]:
                    writer.add_event(id, "forgotten")

    def _latest_result(self) -> Result:
        """The result of the last fit, with the count of calls as it is now. It never fits."""
        engine, records, room = self._now()
        return outcome.result(engine.latest, records, room)

    def _offer_pending_again(self) -> None:
        with self._asking, self._ledger.reading():
            self._unoffered = list(self._ledger.pending)

    def _record(
        self, told: Sequence[tuple[Any, Any]], added: Sequence[tuple[Any, Any]]
    ) -> list[int]:
        """Answers by id and by point, in one transaction. Returns the new points' ids."""
        with self._ledger.writing() as writer:
            self._follow_edits()
            new: dict[int, Answer] = {}
            for key, value in told:
                id, answer = self._answer(key, value)
                first = self._ledger.standing(id) or new.setdefault(id, answer)
                if not answers.same(first, answer):
                    raise InputError(
                        f"trial {id} already has a different result, which stands: "
                        f"{first.error or first.outputs}"
                    )
            ids = [
                writer.add_trial(answers.point_of(x, self._description.inputs), "added")
                for x, _ in added
            ]
            for id, (_, value) in zip(ids, added, strict=True):
                new[id] = answers.answer_of(value, self._description.failure)
            writer.add_answers((id, *answer) for id, answer in new.items())
        return ids

    def _retry(self, id: int, value: Any) -> bool:
        """If `value` is an error and the budget allows, count its run and keep the trial open."""
        with self._ledger.writing() as writer:
            error = self._answer(id, value)[1].error
            if error is None or self._room() < 1:
                return False
            writer.add_event(id, "retried", error)
        return True

    def _trial(self, id: int) -> Trial:
        return Trial(id, dict(zip(self.inputs.names, self._ledger.points[id].x, strict=True)))

    def _answer(self, key: Any, value: Any) -> tuple[int, Answer]:
        id = key.id if isinstance(key, Trial) else whole("a trial's id", key)
        if id not in self._ledger.points:
            issued = len(self._ledger.points)
            raise InputError(f"there is no trial {shown(id)}: {issued} have been handed out")
        self._follow_edits()
        try:
            return id, answers.answer_of(value, self._description.failure)
        except InputError as error:
            raise InputError(f"trial {id}: {error}") from None


def _check_device(description: Description) -> None:
    if description.settings.device == "cuda":
        from askrel.surrogates import device  # brings in torch

        device.resolve("cuda")


def _new_ledger(description: Description, path: PathLike | None) -> Ledger:
    _check_device(description)
    ledger = Ledger(Database())
    with ledger.writing() as writer:
        writer.set("description", description.tables)
        writer.set("identity", uuid.uuid4().hex)
    return ledger if path is None else _stored(ledger, path)


def _stored(ledger: Ledger, path: PathLike) -> Ledger:
    ledger.database.save_as(Path(path))
    return Ledger(Database(Path(path)))
