"""The commands that work on a study file on this machine."""

import shutil
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import typer

from askrel import answers
from askrel.cli.display import Watcher, say, show
from askrel.errors import SolverError, listed
from askrel.results import Trial
from askrel.solvers.loop import Loop, checked_workers
from askrel.study import Study
from askrel.studyfile import StudyFile, driven


def run(path: Path, workers: int, as_json: bool, same_results: bool) -> None:
    file, workers = StudyFile(path), checked_workers(workers)
    warn_of_unplaced(file)
    with driven(file.store):
        with file.peek() as copy:  # refuse any edit before storing another
            file.bind_solver(copy, same_results)
        with file.open() as study:
            if warning := file.bind_solver(study, same_results):
                say(f"warning: {warning}")
            try:
                _drive(file, study, workers)
            except KeyboardInterrupt:
                say("Stopped. Every finished result is kept: the same command resumes.")
                raise typer.Exit(130) from None
            show(study.result(), as_json)


def _drive(file: StudyFile, study: Study, workers: int) -> None:
    solver, identity = file.solver, study._ledger.meta["identity"]
    with Watcher() as watcher, ThreadPoolExecutor(workers) as pool:

        def submit(trial: Trial, attempt: int) -> "Future[Any]":
            folder = file.runs / (f"{trial.id:06}" + (f"-{attempt}" if attempt > 1 else ""))
            return pool.submit(solver.run, trial, folder, identity)

        def report() -> None:
            watcher.estimated(study._latest_result())

        try:
            Loop(study, submit, workers, solver.settings.retries, watcher.ended, report).run()
        except KeyboardInterrupt:
            solver.runs.stop()
            raise
        finally:
            solver.runs.leave()


def check(path: Path) -> None:
    file = StudyFile(path)
    with file.peek() as study:
        inputs, failure = study.inputs, file.description.failure
        if file.has_solver and (warning := file.bind_solver(study, False)):
            say(f"warning: {warning}")
    x = dict(zip(inputs.names, inputs.to_x(np.zeros(inputs.dimension))[0].tolist(), strict=True))
    print(f"{path} is valid. The median point:")
    _table(x)
    if not file.has_solver:
        print("It has no [solver], so nothing was run.")
        return
    warn_of_unplaced(file)
    folder = file.runs / "check"
    shutil.rmtree(folder, ignore_errors=True)
    with ThreadPoolExecutor(1) as pool:
        try:
            value = pool.submit(file.solver.run, Trial(0, x), folder, uuid.uuid4().hex).result()
        finally:
            file.solver.runs.stop()
    answer = answers.answer_of(value, failure.outputs)
    if answer.error:
        raise SolverError(f"{path}: at the median point, {answer.error}")
    print(f"The solver ran in {folder}, and gave:")
    _table(answer.outputs)
    failed = failure.failed(np.array([[answer.outputs[name] for name in failure.outputs]]))[0]
    verdict = "FAILS, so pf is likely above one half" if failed else "is safe"
    print(f"By {file.description.settings.failure!r}, the median point {verdict}.")


def status(path: Path, as_json: bool) -> None:
    with StudyFile(path).peek() as study:
        show(study.result(), as_json)


def _table(values: dict[str, float]) -> None:
    width = max(map(len, values))
    for name, value in values.items():
        print(f"  {name:<{width}} = {value:.10g}")


def warn_of_unplaced(file: StudyFile) -> None:
    if unplaced := file.solver.unplaced(file.description.inputs.names):
        say(f"warning: no template or argument has a {{placeholder}} for {listed(unplaced)}")
