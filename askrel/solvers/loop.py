"""Keeping a number of solver runs going until a study is done."""

import queue
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

from askrel.errors import InputError
from askrel.results import Failed, Result, Trial, whole
from askrel.solvers import outage, vectorised
from askrel.solvers.executors import Pool
from askrel.study import Study, core_of, running

MAX_WORKERS = 10_000
_STOCK = 100  # trials asked for at once, where they do not depend on each other's results
# Starts a trial's first, second, ... run.
Submit = Callable[[Trial, int], "Future[Any]"]


def run(
    study: Study,
    function: Callable[[dict[str, Any]], Any],
    workers: int | None = None,
    executor: Any = None,
    *,
    vectorized: bool = False,
) -> Result:
    """Run `function(trial.x)` until the study is done, `workers` at a time.

    A new point goes out as soon as any run ends. `executor` is a `concurrent.futures` executor
    or a Dask client, and is kept full unless `workers` is given. Without one, runs take place in
    the calling thread, or in `workers` threads. An exception from `function` is recorded as a
    solver error; if the first five runs all fail, `SolverError` is raised.

    A `vectorized` function takes an array for each input, and returns an array or a dict of them.
    Each has a row for each point: (n,), or (n, size) for a vector input or an array output.
    """
    count = 1 if workers is None else checked_workers(workers)
    if not callable(function):
        raise InputError("function must be callable: it takes a dict of the inputs' values")
    if vectorized:
        if count > 1 or executor is not None:
            raise InputError("a vectorized function runs in this thread: drop workers and executor")
        vectorised.run(study, function)
        return study.result()
    with ExitStack() as stack:
        if executor is None and count > 1:
            executor = stack.enter_context(ThreadPoolExecutor(count))
        pool = None if executor is None else Pool(executor)
        submit = pool.submit if pool else _at_once
        size = pool.size if pool and workers is None else lambda: count
        Loop(study, lambda trial, _: submit(_guarded, function, trial.x), size).run()
    return study.result()


def checked_workers(workers: int) -> int:
    if not 1 <= whole("workers", workers) <= MAX_WORKERS:
        raise InputError(f"workers must be from 1 to {MAX_WORKERS}, not {workers}")
    return int(workers)


def _guarded(function: Callable[[dict[str, Any]], Any], x: dict[str, Any]) -> Any:
    """So that what a future raises is the executor's fault, and never the solver's."""
    try:
        return function(x)
    except Exception as error:
        return Failed(f"{type(error).__name__}: {error}")


def _at_once(function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future


class Loop:
    """A result is told by the thread that finishes it, so that it never waits for a fit.

    It asks and tells through the `Study`, whose methods a user may have overridden.
    """

    def __init__(
        self,
        study: Study,
        submit: Submit,
        workers: Callable[[], int],
        retries: int = 0,
        watch: Callable[[Trial, str | None], None] = lambda trial, error: None,
        report: Callable[[], None] = lambda: None,
    ) -> None:
        """`watch` hears of each trial that ends, with its error, and `report` of each fit."""
        self._study, self._submit, self._workers = study, submit, workers
        self._core = core_of(study)
        self._retries, self._watch, self._report = retries, watch, report
        self._ended: queue.Queue[tuple[Trial, bool | BaseException]] = queue.Queue()
        self._running = 0
        self._stock: deque[Trial] = deque()
        self._errors: list[str] = []
        self._control: int | None = None  # no new trial goes out until this one has a result
        self._outage: str | None = None

    def run(self) -> None:
        self._has_results = self._core.progress().results > 0
        if not self._has_results:
            self._study.forget_errors()  # the solver never worked, and may have been mended since
        self._core.offer_pending_again()
        workers, news = 0, True
        while True:
            hopeless = not self._has_results and len(self._errors) >= outage.HOPELESS
            broken = hopeless or self._control is not None
            before, workers = workers, min(self._workers(), MAX_WORKERS)
            if (news or workers > before) and self._running < workers and not broken:
                self._fill(workers)
                self._report()
            if not self._running:
                break
            news = self._collect(timeout=1.0)  # not for ever: a cluster may grow meanwhile
            while self._collect(timeout=0):
                news = True
        if self._outage:
            running.forget_streak(self._core, workers)
            raise outage.stopped_working(self._outage)
        if self._errors and not self._has_results:
            raise outage.hopeless(self._errors)

    def _fill(self, workers: int) -> None:
        core = self._core
        # Twice at most: the trials that were pending come in a batch of their own.
        for _ in range(1 + core.has_unoffered):
            if (wanted := workers - self._running - len(self._stock)) > 0:
                self._stock += self._study.ask(
                    max(wanted, _STOCK * core.description.method.batched)
                )
        while self._stock and self._running < workers:
            self._start(self._stock.popleft())

    def _start(self, trial: Trial) -> None:
        attempt = self._core.retries()[trial.id] + 1
        self._running += 1
        self._submit(trial, attempt).add_done_callback(partial(self._record, trial, attempt))

    def _record(self, trial: Trial, attempt: int, future: "Future[Any]") -> None:
        try:
            value = future.result()
            with self._core.keeping([(trial.id, value)]):
                again = attempt <= self._retries and running.retry(self._core, trial.id, value)
                if not again:
                    self._study.tell(trial.id, value)
            self._ended.put((trial, again))
        except BaseException as error:
            self._ended.put((trial, error))

    def _collect(self, timeout: float) -> bool:
        """Deal with a run that has ended, if one does in time."""
        try:
            trial, again = self._ended.get(timeout=timeout)
        except queue.Empty:
            return False
        self._running -= 1
        if isinstance(again, BaseException):
            raise again
        if again:
            self._start(trial)
            return True
        error, was_control = running.ending(self._core, trial.id)
        if was_control:
            self._control, self._outage = trial.id if error else None, error
        elif (
            error
            and self._control is None
            and (control := running.add_control(self._core, outage.STREAK))
        ):
            self._control = control.id
            self._start(control)
        self._errors += [error] if error else []
        self._has_results |= error is None
        self._watch(trial, error)
        return True
