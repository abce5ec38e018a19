"""A whole study as one msgpack map."""

import math
from typing import Any

import msgpack

from askrel.errors import InputError, StoreError
from askrel.parsing import packing
from askrel.store.database import FORMAT, Database, check_format
from askrel.store.ledger import Ledger, Writer

MAX_BYTES = 1 << 30
_KIND = "askrel-study"


def dump(ledger: Ledger) -> bytes:
    with ledger.reading() as sql:
        requests = sql.execute("SELECT * FROM requests ORDER BY request")
        return msgpack.packb({
            "format": _KIND,
            "version": FORMAT,
            "meta": {key: ledger.meta[key] for key in sorted(ledger.meta) if key != "restored"},
            "trials": [list(point) for point in ledger.points.values()],
            "results": [[id, *answer] for id, answer in ledger.answers.items()],
            "events": sql.execute("SELECT trial, kind, detail FROM events").fetchall(),
            "requests": [[request, msgpack.unpackb(ids)] for request, ids in requests],
        })  # fmt: skip


def load(data: bytes) -> Ledger:
    """A ledger in memory. Snapshots come over the wire, so nothing in one is taken on trust."""
    try:
        content = packing.unpack(data, MAX_BYTES)
    except InputError as error:
        raise StoreError(f"the snapshot is damaged or cut short: {error}") from None
    if not isinstance(content, dict) or content.get("format") != _KIND:
        raise StoreError("this is not an askrel snapshot")
    ledger = Ledger(Database())
    ledger.database.name = "the snapshot"
    try:
        _require(type(content["version"]) is int and content["version"] >= 1)
        check_format("the snapshot", content["version"])
        with ledger.writing() as writer:
            _copy(content, writer)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ledger.database.damaged() from error
    ledger.database.name = "the study in memory"
    return ledger


def _copy(content: dict[str, Any], writer: Writer) -> None:
    def is_id(id: object) -> bool:
        return type(id) is int and 1 <= id <= len(content["trials"])

    for key, value in content["meta"].items():
        writer.set(key, value)
    for x, purpose in content["trials"]:
        _require(isinstance(x, list) and all(map(math.isfinite, x)) and isinstance(purpose, str))
        writer.add_trial(x, purpose)
    _require(len({row[0] for row in content["results"]}) == len(content["results"]))
    for id, outputs, error in content["results"]:
        _require(is_id(id) and isinstance(error, str | None))
        _require(all(isinstance(value, int | float) for value in outputs.values()))
        writer.add_answer(id, {name: float(value) for name, value in outputs.items()}, error)
    for id, kind, detail in content["events"]:
        _require(is_id(id) and isinstance(kind, str) and isinstance(detail, str))
        writer.add_event(id, kind, detail)
    for request, ids in dict(content["requests"]).items():
        _require(isinstance(request, str) and isinstance(ids, list) and all(map(is_id, ids)))
        writer.add_request(request, ids)


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("a record has the wrong form")
