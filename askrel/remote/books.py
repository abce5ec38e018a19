"""What a server writes in a study's store: who was given what, and what came back."""

import json
import math
import uuid
from contextlib import suppress

from askrel.errors import InputError, RemoteError
from askrel.remote.messages import Told
from askrel.store.ledger import ABANDONED, Answer
from askrel.study import Study, answers

_LIVES = 3  # leases that a trial may lose before it counts as a solver error


def open_leases(study: Study) -> dict[int, float]:
    """The length of each lease that was running when the last server stopped."""
    leases: dict[int, float] = {}
    with study._ledger.reading() as sql:
        query = "SELECT trial, kind, detail FROM events WHERE kind IN ('leased', 'lost')"
        for id, kind, detail in sql.execute(query):
            leases.pop(id, None)
            if kind == "leased" and id in study._ledger.pending:
                with suppress(ValueError):
                    leases[id] = float(detail)
    return leases


def lend(study: Study, req: str | None, ids: list[int], length: float) -> None:
    with study._ledger.writing() as writer:
        writer.add_request(req or uuid.uuid4().hex, ids)
        for id in ids:
            writer.add_event(id, "leased", str(length))


def lose(study: Study, ids: list[int]) -> None:
    ledger = study._ledger
    with ledger.writing() as writer:
        for id in filter(ledger.pending.__contains__, ids):
            writer.add_event(id, "lost")
            if ledger.events["lost"][id] + 1 >= _LIVES:
                writer.add_answer(id, {}, ABANDONED)


def record(study: Study, results: list[Told]) -> list[int]:
    """Commit all of `results` or none. Returns the ids whose first answer was different."""
    ledger, disputed = study._ledger, []
    with ledger.writing() as writer:
        new: dict[int, Answer] = {}
        for told in results:
            _check_point(study, told)
            try:
                id, answer = study._answer(told.id, told.value)
            except InputError as error:
                raise RemoteError("invalid", str(error)) from None
            first = ledger.standing(id) or new.get(id)
            if first is None:
                new[id] = answer
                writer.add_answer(id, *answer)
                for _ in range(told.runs - 1):
                    writer.add_event(id, "retried")
            elif not answers.same(first, answer):
                disputed.append(id)
                detail = json.dumps(answer._asdict(), sort_keys=True)
                if not writer.has_event(id, "disputed", detail):
                    writer.add_event(id, "disputed", detail)
    return disputed


def _check_point(study: Study, told: Told) -> None:
    """An id means another point in a study that was started again, or restored."""
    if told.id not in study._ledger.points:
        raise RemoteError("unknown_trial", f"there is no trial {told.id}")
    x = study._trial(told.id).x
    if told.x is not None and not all(
        math.isclose(told.x.get(name, math.nan), value, rel_tol=1e-6) for name, value in x.items()
    ):
        raise RemoteError("unknown_trial", f"trial {told.id} of this study is another point")
