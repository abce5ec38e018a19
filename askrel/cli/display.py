"""What the command line shows: results on standard output, progress on standard error."""

import json
import sys
import time
from types import TracebackType

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from askrel.results import Result, Trial


def say(message: str) -> None:
    print(_printable(message), file=sys.stderr, flush=True)


def _printable(message: str) -> str:
    """A solver's words must not steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in message)


def show(result: Result, as_json: bool) -> None:
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
        return
    rows = []
    if result.pf is not None:
        rows += [("pf", f"{result.pf:.4g}"), ("beta", f"{result.beta:.3f}")]
    if result.pf is not None and result.interval:
        rows.append(("95 % interval", f"{result.interval[0]:.4g} to {result.interval[1]:.4g}"))
    errors = f" ({result.errors} gave no result)" if result.errors else ""
    rows.append(("solver runs", f"{result.calls}{errors}"))
    rows.append(("converged", f"{'yes' if result.converged else 'NO'}. {result.reason}"))
    if len(result.modes) > 1:
        rows += [("mode", f"{share:4.0%}  {text}") for text, share in result.modes.items()]
    rows += [("warning", warning) for warning in result.warnings]
    for label, value in rows:
        print(f"{label:<14} {_printable(value)}")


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
        if result.pf is not None and result.interval:
            line += f", pf {result.pf:.3g} ({result.interval[0]:.3g} to {result.interval[1]:.3g})"
        if self._live.disable and result.pf is not None and line != self._estimate:
            say(f"{time.strftime('%H:%M:%S')} {line}")
        self._estimate = line
        self._live.update(self._task, description=f"{line}. {result.reason}")
