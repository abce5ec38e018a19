"""A study's records, read from its database into memory and kept in step with it."""

import sqlite3
import struct
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import msgpack

from askrel.store.database import Database

ABANDONED = "its workers kept going silent"


class Point(NamedTuple):
    x: tuple[float, ...]  # in the order of the inputs
    purpose: str


class Answer(NamedTuple):
    outputs: dict[str, float]
    error: str | None


class Ledger:
    """Memory only follows what is committed, and every change is a new row.

    So several threads or processes can share a study: each transaction starts by reading what
    the others have added.
    """

    def __init__(self, database: Database) -> None:
        self.database, self._lock = database, threading.RLock()
        self._clear()
        with self.reading():
            pass

    def _clear(self) -> None:
        self.meta: dict[str, Any] = {}
        self.points: dict[int, Point] = {}  # by id, from 1 with no gaps
        self.answers: dict[int, Answer] = {}  # in the order told
        self.pending: dict[int, None] = {}
        self.events: defaultdict[str, Counter[int]] = defaultdict(Counter)  # by kind, then trial
        self.errors = 0
        self._last_result = self._last_event = 0
        self._seen_version = None
        self._meta_changed = False

    @property
    def calls(self) -> int:
        """Every solver run that ended: the answers, and the failed runs that were retried."""
        return len(self.answers) + self.events["retried"].total()

    @property
    def mark(self) -> list[int]:
        """Changes whenever the evidence does."""
        return [len(self.answers), self.errors, len(self.events["forgotten"])]

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """Hold the records still, and up to date."""
        with self._lock, self.database.transaction(write=False) as sql:
            self._pull(sql)
            yield sql

    @contextmanager
    def writing(self) -> Iterator["Writer"]:
        """One transaction. The records in memory show its rows from the next one on."""
        with self._lock, self.database.transaction(write=True) as sql:
            self._pull(sql)
            writer = Writer(sql, len(self.points))
            try:
                yield writer
            finally:
                self._meta_changed |= writer.changed_meta

    def standing(self, id: int) -> Answer | None:
        """A trial's answer, unless that only says that its workers never came back."""
        answer = self.answers.get(id)
        return None if answer and answer.error == ABANDONED else answer

    def trials_of(self, request: str) -> list[int] | None:
        with self.reading() as sql:
            row = sql.execute("SELECT trials FROM requests WHERE request = ?", [request]).fetchone()
        return row and msgpack.unpackb(row[0])

    def _pull(self, sql: sqlite3.Connection) -> None:
        try:
            (version,) = sql.execute("PRAGMA data_version").fetchone()
            if version != self._seen_version or self._meta_changed:
                self.meta = {k: msgpack.unpackb(v) for k, v in sql.execute("SELECT * FROM meta")}
                self._seen_version, self._meta_changed = version, False
            for id, x, purpose in sql.execute(
                "SELECT * FROM trials WHERE id > ?", [len(self.points)]
            ):
                if id != len(self.points) + 1:
                    raise ValueError("a trial is missing")
                self.pending[id] = None
                self.points[id] = Point(struct.unpack(f"<{len(x) // 8}d", x), purpose)
            new = sql.execute("SELECT * FROM results WHERE seq > ?", [self._last_result])
            for seq, id, outputs, error in new:
                answer = Answer(msgpack.unpackb(outputs), error)
                if self.answers.pop(id, None):  # a late result, in place of giving up on it
                    self.errors -= 1
                else:
                    del self.pending[id]
                self.answers[id], self._last_result = answer, seq
                self.errors += error is not None
            for seq, id, kind, _ in sql.execute(
                "SELECT * FROM events WHERE seq > ?", [self._last_event]
            ):
                self.events[kind][id] += 1
                self._last_event = seq
        except BaseException as error:
            self._clear()  # a row may be half read, by a Ctrl-C as well: start again next time
            if isinstance(error, ValueError | TypeError | KeyError | struct.error):
                raise self.database.damaged() from error
            raise


class Writer:
    def __init__(self, sql: sqlite3.Connection, trials: int) -> None:
        self._sql, self._trials = sql, trials
        self.changed_meta = False

    def set(self, key: str, value: Any) -> None:
        self.changed_meta = True
        self._sql.execute("REPLACE INTO meta VALUES (?, ?)", [key, msgpack.packb(value)])

    def add_trial(self, x: Sequence[float], purpose: str) -> int:
        self._trials += 1
        row = [self._trials, struct.pack(f"<{len(x)}d", *x), purpose]
        self._sql.execute("INSERT INTO trials VALUES (?, ?, ?)", row)
        return self._trials

    def add_answer(self, id: int, outputs: Mapping[str, float], error: str | None) -> None:
        row = [id, msgpack.packb(outputs), error]
        self._sql.execute("REPLACE INTO results VALUES (NULL, ?, ?, ?)", row)

    def add_event(self, id: int, kind: str, detail: str = "") -> None:
        self._sql.execute("INSERT INTO events VALUES (NULL, ?, ?, ?)", [id, kind, detail])

    def has_event(self, id: int, kind: str, detail: str) -> bool:
        query = "SELECT 1 FROM events WHERE trial = ? AND kind = ? AND detail = ?"
        return self._sql.execute(query, [id, kind, detail]).fetchone() is not None

    def add_request(self, request: str, ids: Sequence[int]) -> None:
        self._sql.execute("INSERT INTO requests VALUES (?, ?)", [request, msgpack.packb(ids)])
