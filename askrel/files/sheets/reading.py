"""Taking a table of results into a study, whole or not at all."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from askrel.errors import InputError, shown
from askrel.files.sheets import grid, numbers
from askrel.files.sheets.writing import ID, error_column
from askrel.parsing import text
from askrel.results import Failed
from askrel.store.ledger import Answer
from askrel.study import Study, core_of, incoming

MAX_BYTES = 1 << 28
_NO_RESULT = ("fail", "failed", "error")
_VERDICTS = {"pass": "0", "passed": "0", "safe": "0", "fail": "1", "failed": "1"}


@dataclass
class Summary:
    told: int = 0
    added: int = 0
    errors: int = 0
    known: int = 0  # rows that the study had already
    empty: int = 0  # rows with no result yet
    ignored: list[str] = field(default_factory=list)


def take(study: Study, data: bytes) -> Summary:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook: save its sheet as CSV")
    core = core_of(study)
    with core.reading():
        sheet = _Sheet(study, text.decode(data))
        for row in sheet.grid.rows:
            sheet.take(row)
    core.record(sheet.told, sheet.added)
    return sheet.summary


class _Sheet:
    def __init__(self, study: Study, content: str) -> None:
        self._core = core_of(study)
        failure = self._core.description.failure
        self._inputs, self._outputs = self._core.description.inputs.names, failure.outputs
        self._flags = {quantity.name for quantity in failure.quantities if quantity.flag}
        self._error = error_column(study, self._outputs)
        self.grid = grid.read(content, self._outputs, [ID, *self._inputs, self._error])
        self._marks = {
            name: numbers.marks(row.cells.get(name, "") for row in self.grid.rows)
            for name in (*self._inputs, *self._outputs)
        }
        self._all_marks = set().union(*self._marks.values())
        self._ids = {_rounded(x): id for id, x in self._core.points()}
        self._answers: dict[Any, Answer] = {}  # of this file, by id or by point
        self.told: list[tuple[int, Any]] = []
        self.added: list[tuple[dict[str, float], Any]] = []
        self.summary = Summary(ignored=self.grid.ignored)

    def take(self, row: grid.Row) -> None:
        cells = [cell for name, cell in row.cells.items() if name != self._error]
        keys = [row.cells.get(name, "") for name in (ID, *self._inputs)]
        if not any(map(numbers.readings, cells)) and not any(key[:1].isdigit() for key in keys):
            return  # a row of units, or a footnote
        written, reason = self._result(row)
        if not written:
            self.summary.empty += 1
            return
        outputs = {name: _number(plain) for name, plain in written.items()}
        known = not all(map(math.isnan, outputs.values()))
        value = Failed(reason, outputs if known else {}) if reason else outputs
        answer = incoming.answer_of(value, self._core.description.failure)
        x = None if row.cells.get(ID) else self._point(row)
        with _at(row):
            point = _rounded(incoming.point_of(x, self._core.description.inputs)) if x else None
        id = self._ids.get(point) if point else self._id(row)
        first = self._answers.get(id or point) or (self._core.standing(id) if id else None)
        if first and _agree(first, answer, written):
            self.summary.known += 1
            return
        if first and x is None:
            with _at(row, self._outputs[0]):
                raise InputError(
                    f"trial {id} already has another result: {first.error or first.outputs}"
                )
        self._answers[id or point] = answer
        self.summary.errors += answer.error is not None
        if x and (first or id is None):
            self.added.append((x, value))
            self.summary.added += 1
        else:
            self.told.append((int(id or 0), value))
            self.summary.told += 1

    def _plain(self, row: grid.Row, name: str) -> str:
        with _at(row, name):
            return numbers.plain(
                row.cells[name], self._marks[name], self._all_marks, self.grid.delimiter
            )

    def _result(self, row: grid.Row) -> tuple[dict[str, str], str | None]:
        """The outputs as plain numbers, if the run has been made, and why any are NaN."""
        cells = {name: row.cells[name].lower() for name in self._outputs}
        verdicts = {
            n: _VERDICTS[w] for n, w in cells.items() if n in self._flags and w in _VERDICTS
        }
        lost = [name for name, word in cells.items() if word in _NO_RESULT and name not in verdicts]
        written = {}
        for name, word in cells.items():
            if name in verdicts:
                written[name] = verdicts[name]
            elif word and (
                not lost or numbers.readings(word)
            ):  # beside "fail", a dash is no number
                try:
                    written[name] = self._plain(row, name)
                except InputError as error:
                    cure = (
                        ". Write NaN if the solver gave no result, or nothing if it has yet to run"
                    )
                    raise InputError(f"{error}{cure * (not numbers.readings(word))}") from None
        reason, filled = row.cells.get(self._error), dict.fromkeys(cells, "nan") | written
        if lost:
            return filled, reason or f"{lost[0]} is {shown(row.cells[lost[0]])}"
        if reason and _has_gap(filled) and not numbers.readings(reason):  # or a column of figures
            return filled, reason
        if written and len(written) < len(cells):
            with _at(row, next(name for name in self._outputs if name not in written)):
                raise InputError(
                    "it is empty, though other outputs are not; write NaN for no result"
                )
        return written, None

    def _id(self, row: grid.Row) -> int:
        with _at(row, ID):
            found = {_number(plain) for plain in numbers.readings(row.cells[ID]).values()}
            ids = [int(id) for id in found if self._core.has_trial(id)]
            if len(ids) != 1:
                raise InputError(
                    f"there is no trial {shown(row.cells[ID])}. "
                    "For a run that askrel did not ask for, leave the id empty"
                )
        for name, value in self._core.trial(ids[0]).x.items():
            near = [
                numbers.rounds_to(value, plain) or math.isclose(value, _number(plain), rel_tol=1e-3)
                for plain in numbers.readings(row.cells.get(name, "")).values()
            ]
            if near and not any(near):
                with _at(row, name):
                    raise InputError(
                        f"trial {ids[0]} has {value:.10g}, not {shown(row.cells[name])}. "
                        "If this is another point, leave the id empty"
                    )
        return ids[0]

    def _point(self, row: grid.Row) -> dict[str, float]:
        for name in self._core.description.inputs.varying:
            if not row.cells.get(name):
                with _at(row, name):
                    raise InputError("a row with no id needs a value for every input")
        return {
            name: _number(self._plain(row, name)) for name in self._inputs if row.cells.get(name)
        }


@contextmanager
def _at(row: grid.Row, column: str | None = None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        where = f"row {row.line}" + (f", column {column}" if column else "")
        raise InputError(f"{where}: {error}") from None


def _number(plain: str) -> float:
    value = text.parse_number(plain)
    assert value is not None  # it is one of a cell's readings
    return value


def _rounded(x: tuple[float, ...] | list[float]) -> tuple[str, ...]:
    """A point as far as every spreadsheet keeps it."""
    return tuple(f"{value + 0.0:.9e}" for value in x)


def _has_gap(written: dict[str, str]) -> bool:
    return any(math.isnan(_number(plain)) for plain in written.values())


def _agree(first: Answer, new: Answer, written: dict[str, str]) -> bool:
    """Whether a row repeats an answer, perhaps after a spreadsheet has rounded it."""
    if first.error and (new.error or not first.outputs):
        return _has_gap(written)  # an earlier release kept none of such a row's outputs
    return all(
        _repeats(first.outputs.get(name, math.nan), plain) for name, plain in written.items()
    )


def _repeats(value: float, plain: str) -> bool:
    if math.isnan(value):
        return math.isnan(_number(plain))
    return numbers.rounds_to(value, plain) and math.isclose(value, _number(plain), rel_tol=5e-3)
