"""The commands for runs that are submitted by hand: points out and results in, as CSV."""

import sys
from pathlib import Path

from askrel.cli.display import say
from askrel.errors import InputError, listed
from askrel.files.sheets import reading, writing
from askrel.files.studyfile import StudyFile, driven
from askrel.parsing import text
from askrel.study import core_of
from askrel.study.core import MAX_BATCH


def ask(path: Path, count: int | None, pending: bool) -> None:
    file = StudyFile(path)
    if pending:
        with file.peek() as study:
            writing.write_trials(study, study.pending[:count], sys.stdout)
        return
    if count is not None and not 1 <= count <= MAX_BATCH:
        raise InputError(f"-n must be from 1 to {MAX_BATCH}, not {count}")
    with driven(file.store):  # a running driver would hand these trials out as well
        pass
    with file.open() as study:
        with file.blamed():
            writing.error_column(study, file.description.failure.outputs)
        ids = set(core_of(study).issue(count))
        trials = [trial for trial in study.pending if trial.id in ids]
        writing.write_trials(study, trials, sys.stdout)
        if not trials and study.done:
            say(f"The study is done. {study.result().reason}")
        elif not trials:
            say("The study must wait for pending results: tell them; --pending lists them.")


def tell(path: Path, table: Path) -> None:
    file = StudyFile(path)
    if str(table) == "-":
        data = text.read_stream(sys.stdin.buffer, "the standard input", reading.MAX_BYTES)
    else:
        data = text.read_bytes(table, reading.MAX_BYTES)
    with file.open() as study:
        try:
            summary = reading.take(study, data)
        except InputError as error:
            raise InputError(f"{table}: {str(error).rstrip('.')}. Nothing was taken") from None
        if summary.ignored:
            say(f"Columns left aside: {listed(name[:40] for name in summary.ignored)}.")
        say(
            f"{summary.told} result(s) told and {summary.added} added, {summary.errors} of them "
            f"solver errors; {summary.known} known already, {summary.empty} empty. "
            f"{len(study.pending)} trial(s) are pending."
        )


def export(path: Path) -> None:
    file = StudyFile(path)
    with file.peek() as study, file.blamed():
        writing.write_evaluations(study, sys.stdout)
