"""The `askrel` command. Each command imports what it needs, so that `--help` is instant."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from askrel import __version__
from askrel.errors import AskrelError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
File = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"askrel {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Failure probabilities from expensive solvers, with few runs and an honest interval."""


@app.command()
def run(
    study: File,
    workers: Annotated[int, typer.Option(help="How many solver runs at once.")] = 1,
    json: Json = False,
    same_results: Annotated[
        bool,
        typer.Option(
            "--same-results", help="Accept an edit to the solver that leaves its results the same."
        ),
    ] = False,
) -> None:
    """Run the study to its end, or resume it."""
    from askrel.cli import local

    local.run(study, workers, json, same_results)


@app.command()
def check(study: File) -> None:
    """Validate the study, run the solver once at the median point, and show what was read."""
    from askrel.cli import local

    local.check(study)


@app.command()
def status(study: File, json: Json = False) -> None:
    """Show the result so far. Changes nothing, and is safe beside a running study."""
    from askrel.cli import local

    local.status(study, json)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    # A scheduler's request to end is met as Ctrl-C is.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        app(prog_name="askrel")
    except AskrelError as error:
        print(f"askrel: {error}", file=sys.stderr)
        sys.exit(2)
