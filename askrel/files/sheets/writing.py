"""Trials and evaluations as CSV in which no text can become a spreadsheet formula."""

import csv
import math
import re
from collections.abc import Collection, Iterable
from typing import TextIO

from askrel.errors import InputError
from askrel.results import Trial
from askrel.study import Study, core_of

ID = "id"
# Also after a semicolon or a comma, where a spreadsheet with other settings would start a cell.
_FORMULA = re.compile(r"""(^|[;,])(?=[\s"]*[-=+@\uff0b\uff0d\uff1d\uff20])""")


def error_column(study: Study, outputs: Collection[str]) -> str:
    """The name for solver errors; and a check that each other column has a name of its own."""
    seen = {ID}
    for name in (*study.inputs.names, *outputs):
        if name in seen:
            raise InputError(
                f"a table cannot have two columns named {name}: rename one in the study"
            )
        seen.add(name)
    return "solver_error" if "error" in map(str.lower, seen) else "error"


def write_trials(study: Study, trials: list[Trial], file: TextIO) -> None:
    _write([[ID, *study.inputs.names], *([t.id, *t.x.values()] for t in trials)], file)


def write_evaluations(study: Study, file: TextIO) -> None:
    core, inputs = core_of(study), study.inputs.names
    answers, needed = core.answers(), core.description.failure.outputs
    rows = list(zip(answers, core.values(list(answers)).tolist(), answers.values(), strict=True))
    others = {
        name: None for *_, answer in rows for name in answer.outputs if name not in (ID, *inputs)
    }
    outputs = list(dict.fromkeys([*needed, *others]))
    table: list[list[object]] = [[ID, *inputs, *outputs, error_column(study, outputs)]]
    for id, x, answer in rows:
        table.append(
            [id, *x, *(answer.outputs.get(name, "") for name in outputs), answer.error or ""]
        )
    _write(table, file)


def _write(rows: Iterable[Iterable[object]], file: TextIO) -> None:
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", "".join(c if c.isprintable() else " " for c in value))
    return "-1e999" if value == -math.inf else value  # "-inf" would be a formula
