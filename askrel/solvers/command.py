"""The command solver: templates in, a program run in a folder of its own, outputs read back."""

import hashlib
import json
import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

from pydantic import Field

from askrel import text
from askrel.errors import InputError, suggestion
from askrel.results import Failed, Trial
from askrel.solvers.outputs import STDERR, STDOUT, Output
from askrel.solvers.runs import Runs
from askrel.solvers.templates import Template
from askrel.validation import Table, validated

MAX_TEMPLATE = 1 << 29
INPUTS = "askrel_inputs.json"


class Settings(Table):
    """The `[solver]` table."""

    command: list[str] = Field(min_length=1)
    templates: list[str] = []
    files: list[str] = []
    timeout: float | None = Field(None, gt=0)
    retries: int = Field(0, ge=0, le=100)
    outputs: dict[str, Any] = {}


class CommandSolver:
    """`home` is the study file's folder, and `needed` are the failure condition's outputs."""

    def __init__(
        self, table: Any, home: Path, inputs: Sequence[str], needed: Sequence[str]
    ) -> None:
        if isinstance(table, dict) and isinstance(table.get("command"), str):
            raise InputError(
                'solver.command: write a list, such as ["ccx", "truss"]; no shell runs it'
            )
        self.settings = settings = validated(Settings, table, "solver")
        self.runs, self._home, self._needed = Runs(), home.resolve(), needed
        self.outputs = {
            name: validated(Output, entry, f"solver.outputs.{name}")
            for name, entry in (settings.outputs or {needed[0]: {}}).items()
        }
        for name in needed:
            if name not in self.outputs:
                raise InputError(
                    f"solver.outputs: the failure condition needs {name}, which is not there. "
                    + suggestion(name, settings.outputs)
                )
        self._files = dict(self._source("files", entry) for entry in settings.files)
        self._templates: dict[str, tuple[Template, str, Path]] = {}
        for entry in settings.templates:
            name, source = self._source("templates", entry)
            if name in self._templates or name in self._files:
                raise InputError(f"solver.templates: two files would both be called {name}")
            data = text.read_bytes(source, MAX_TEMPLATE)
            encoding = text.encoding_of(data)
            template = _template(data.decode(encoding), inputs, f"solver.templates: {entry}")
            self._templates[name] = template, encoding, source
        self._places = {"python": sys.executable, "study_dir": str(self._home)}
        self._command = [
            _template(word, [*inputs, *self._places], "solver.command") for word in self._located()
        ]
        self.fingerprint = self._fingerprint()

    def unplaced(self, inputs: Sequence[str]) -> list[str]:
        """The inputs that appear in no template and no argument, if any input does."""
        templates = [*self._command, *(template for template, _, _ in self._templates.values())]
        placed = {name for template in templates for name in template.names} - set(self._places)
        return [name for name in inputs if name not in placed] if placed or self._templates else []

    def check_program(self) -> None:
        program = self._command[0].fill(
            self._places | dict.fromkeys(self._command[0].names - set(self._places), "")
        )
        if Path(program).as_posix() in {*self._templates, *self._files} or shutil.which(program):
            return
        if Path(program).is_file():
            raise InputError(
                f"solver.command: {program} is not executable. Run chmod +x on it, or name its "
                'interpreter first, as in ["sh", "run.sh"] or ["{python}", "run.py"]'
            )
        raise InputError(
            f"solver.command: {program} was not found on the PATH or beside the study file. "
            "Install it, or give its full path"
        )

    def ticket(self, trial: Trial, study: str) -> str:
        """What makes a run this run. The patterns are no part of it: they only read its files."""
        parts = {
            key: value for key, value in self.fingerprint.items() if not key.startswith("outputs.")
        }
        return _digest(json.dumps([study, trial.id, trial.x, parts], sort_keys=True).encode())

    def run(self, trial: Trial, folder: Path, study: str) -> dict[str, float] | Failed:
        folder = folder.resolve()
        job = {
            "ticket": self.ticket(trial, study),
            "command": [word.fill({**self._places, **trial.x}) for word in self._command],
            "timeout": self.settings.timeout,
            "stdout": STDOUT,
            "stderr": STDERR,
            "outputs": sorted({output.file for output in self.outputs.values()}),
        }
        error = self.runs.run(folder, job, lambda draft: self._prepare(trial, draft))
        values = {}
        for name, output in self.outputs.items() if error is None else ():
            try:
                values[name] = output.read(folder)
            except InputError as problem:
                values[name] = float("nan")
                if name in self._needed:
                    error = error or f"{name}: {problem}"
        if error is None:
            return values
        return Failed(f"{error}{_last_words(folder)}; see {folder.parent.name}/{folder.name}")

    def _prepare(self, trial: Trial, folder: Path) -> None:
        (folder / INPUTS).write_text(json.dumps(trial.x, indent=1))
        for name in (*self._files, *self._templates):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self._files.items():
            (shutil.copytree if source.is_dir() else shutil.copy)(source, folder / name)
        for name, (template, encoding, source) in self._templates.items():
            (folder / name).write_bytes(template.fill(trial.x).encode(encoding))
            shutil.copymode(source, folder / name)

    def _source(self, key: str, entry: str) -> tuple[str, Path]:
        """A file's name in a run's folder, and where it comes from."""
        path = PureWindowsPath(entry)  # knows both kinds of slash
        source = self._home / path.as_posix()
        if not path.name or not os.path.exists(source):
            nearby = [file.name for file in self._home.iterdir()]
            raise InputError(f"solver.{key}: there is no {source}. {suggestion(entry, nearby)}")
        return path.name if path.anchor or ".." in path.parts else path.as_posix(), source

    def _located(self) -> list[str]:
        """The command, with the files beside the study named so that a run can find them."""
        local = {*self._templates, *self._files, *(output.file for output in self.outputs.values())}
        words: list[str] = []
        for word in self.settings.command:
            if "\0" in word:
                raise InputError("solver.command: an argument holds a NUL character")
            if Path(word).as_posix() in local:
                word = word if words else os.path.join(".", word)
            elif os.path.isfile(self._home / word):
                word = str(self._home / word)
            words.append(word)
        return words

    def _fingerprint(self) -> dict[str, str]:
        """A digest of each thing that the results depend on, by its key in the study file."""
        parts = {"command": _digest(json.dumps(self.settings.command).encode())}
        decks = {
            name: text.decode(source.read_bytes())
            for name, (_, _, source) in self._templates.items()
        }
        parts["templates"] = _digest(json.dumps(decks, sort_keys=True).encode())
        parts["files"] = _digest(
            "".join(
                name + _digest_of(source) for name, source in sorted(self._files.items())
            ).encode()
        )
        for name, output in self.outputs.items():
            parts[f"outputs.{name}"] = _digest(output.model_dump_json().encode())
        scripts = [self._home / word for word in self.settings.command[:2]]
        parts["program"] = "".join(_digest_of(path) for path in scripts if os.path.isfile(path))
        return parts


def _template(content: str, names: Sequence[str], where: str) -> Template:
    try:
        return Template(content, names)
    except InputError as error:
        raise InputError(f"{where}, {error}") from None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _digest_of(path: Path) -> str:
    if path.is_dir():
        return _digest("".join(_digest_of(child) for child in sorted(path.iterdir())).encode())
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except OSError:  # a program may be runnable and yet not readable
        return ""


def _last_words(folder: Path) -> str:
    for name in (STDERR, STDOUT):
        try:
            with (folder / name).open("rb") as file:
                file.seek(max(0, file.seek(0, 2) - 2000))
                lines = file.read().decode(errors="replace").strip().splitlines()
        except OSError:
            continue
        if lines:
            return f" ({name} ends: {lines[-1].strip()[-200:]!r})"
    return ""
