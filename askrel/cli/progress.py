"""Progress, on standard error."""

import sys
import time
from types import TracebackType

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from askrel.cli.display import say
from askrel.results import Result, Trial


class Watcher:
    """One live line on a terminal; a plain line for each run in a log."""

    def __init__(self) -> None:
        self._estimate = "no estimate yet"
        self._live = Progress(
            SpinnerColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            transient=True,
            disable=not sys.stderr.isatty(),
        )
        self._task = self._live.add_task("starting")

    def __enter__(self) -> "Watcher":
        if not self._live.disable:
            self._live.start()
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        if not self._live.disable:
            self._live.stop()

    def ended(self, trial: Trial, error: str | None) -> None:
        if error or self._live.disable:
            outcome = f"gave no result: {error}" if error else "done"
            say(f"{time.strftime('%H:%M:%S')} trial {trial.id} {outcome}")

    def estimated(self, result: Result) -> None:
        line = f"{result.calls} runs"
        if result.cost is not None:
            line += f", cost {result.cost:.5g}"
        elif result.quantile is not None:
            line += f", quantile {result.quantile:.5g}"
        elif result.pf is not None and result.interval:
            line += f", pf {result.pf:.3g} ({result.interval[0]:.3g} to {result.interval[1]:.3g})"
        if self._live.disable and result.pf is not None and line != self._estimate:
            say(f"{time.strftime('%H:%M:%S')} {line}")
        self._estimate = line
        self._live.update(self._task, description=f"{line}. {result.reason}")
