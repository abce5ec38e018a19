"""A solver that is a program, run in a folder of its own with the user's files."""

import filecmp
import hashlib
import json
import os
import shutil
import sys
from abc import abstractmethod
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from askrel.errors import InputError, listed, suggestion
from askrel.parsing import text
from askrel.results import Failed, Trial, flat
from askrel.solvers import base, logs, symptoms
from askrel.solvers.base import LOG_RULES, Context, Outputs, Solver, Value, digest
from askrel.solvers.logs import Line
from askrel.solvers.outputs import STDERR, STDOUT
from askrel.solvers.runs import Runs
from askrel.solvers.templates import Template

MAX_TEMPLATE = 1 << 29
INPUTS = "askrel_inputs.json"


class Settings(base.Settings):
    templates: list[str] = []
    files: list[str] = []
    error_if: str | None = Field(None, max_length=10_000)
    require: str | None = Field(None, max_length=10_000)

    @field_validator(*LOG_RULES)
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        return logs.checked(pattern)


class Reading(NamedTuple):
    values: Outputs  # NaN for an output, or an entry, that could not be read
    problems: dict[str, str]  # why not, by output


class Deck(NamedTuple):
    template: Template
    encoding: str
    source: Path


class Program(Solver):
    settings: Settings

    def __init__(
        self, key: str, words: list[str], results: Collection[str], context: Context
    ) -> None:
        """`words` is the command, under `key` in the table; it writes the files `results`."""
        self._key, self._words, self._results, self._context = key, words, results, context
        self._runs, self._home = Runs(), context.home.resolve()
        self._files = dict(self._source("files", entry) for entry in self.settings.files)
        self._decks: dict[str, Deck] = {}
        for entry in self.settings.templates:
            name, source = self._source("templates", entry)
            if name in self._decks or name in self._files:
                raise InputError(f"solver.templates: two files would both be called {name}")
            data = text.read_bytes(source, MAX_TEMPLATE)
            encoding = text.encoding_of(data)
            template = self._template(data.decode(encoding), context.inputs, f"templates: {entry}")
            self._decks[name] = Deck(template, encoding, source)
        if any("\0" in word for word in words):
            raise InputError(f"solver.{key}: an argument holds a NUL character")
        self._local = {*self._decks, *self._files, *results}
        self._places = {"python": sys.executable, "study_dir": str(self._home)}
        names = [*context.inputs, *self._places]
        self._command = [self._template(self._located(i), names, key) for i in range(len(words))]
        decks = {name: text.decode(deck.source.read_bytes()) for name, deck in self._decks.items()}
        self.fingerprint = {
            "command": digest(json.dumps(words)),
            "templates": digest(json.dumps(decks, sort_keys=True)),
            "files": digest("".join(n + _digest_of(f) for n, f in sorted(self._files.items()))),
            "program": "".join(_digest_of(self._home / w) for w in words[:2] if self._is_beside(w)),
        }
        for rule in LOG_RULES:
            if pattern := getattr(self.settings, rule):
                self.fingerprint[rule] = digest(pattern)

    @abstractmethod
    def _read(self, folder: Path) -> Reading:
        """The outputs of a run that ended well, or an `InputError` that says why there are none."""

    def check(self) -> None:
        program = self._command[0].fill(self._places | dict.fromkeys(self._context.inputs, ""))
        if Path(program).as_posix() in self._local or shutil.which(program):
            return
        if Path(program).is_file():
            raise InputError(
                f"solver.{self._key}: {program} is not executable. Run chmod +x on it, or name its "
                'interpreter first, as in ["sh", "run.sh"] or ["{python}", "run.py"]'
            )
        raise InputError(
            f"solver.{self._key}: {program} was not found on the PATH or beside the study file. "
            "Install it, or give its full path"
        )

    def run(self, trial: Trial, folder: Path, study: str) -> Value:
        folder = folder.resolve()
        # What makes a run this run. How its files are read is no part of it.
        reading = ("outputs", *LOG_RULES)
        parts = {k: v for k, v in self.fingerprint.items() if not k.startswith(reading)}
        filling = self._places | flat(trial.x)
        job = {
            "ticket": digest(json.dumps([study, trial.id, trial.x, parts], sort_keys=True)),
            "command": [word.fill(filling) for word in self._command],
            "timeout": self.settings.timeout,
            "stdout": STDOUT,
            "stderr": STDERR,
            "outputs": sorted(self._results),
        }
        error = self._runs.run(folder, job, lambda draft: self._prepare(trial, draft))
        values: Outputs = {}
        line = None
        try:
            # What a run leaves when it ends badly may be from an early increment: none is read.
            objection, line = self._judge(folder)
            if not (error := error or objection):
                values, problems = self._read(folder)
                error = "; ".join(
                    f"{name}: {problems[name]}" if name in problems else f"{name} is NaN"
                    for name in (*self._context.needed, *self._context.condition_inputs)
                    if name in values and np.isnan(values[name]).any()
                )
        except InputError as problem:
            error = error or str(problem)
        if not error:
            return values
        words = f" ({line})" if line else self._last_words(folder)
        known = not all(np.isnan(value).all() for value in values.values())
        return Failed(f"{error}{words}; see {_place(folder)}", values if known else {})

    def logs(self, folder: Path) -> list[str]:
        written: list[str] = []
        with suppress(OSError):  # the user may have deleted the folder
            written = sorted(filter(logs.is_log, os.listdir(folder)))
        names = dict.fromkeys([STDERR, STDOUT, *written, *sorted(self._results)])
        return [n for n in names if os.path.isfile(folder / n) and not self._is_input(folder, n)]

    def rejection(self, folder: Path) -> str | None:
        try:
            return self._judge(folder)[0]
        except InputError as problem:
            return str(problem)

    def divergence_warning(self, folder: Path) -> str | None:
        if self.settings.error_if:
            return None
        found = symptoms.divergence(logs.endings(folder, self.logs(folder)))
        if found is None:
            return None
        return (
            f"the run in {_place(folder)} was taken as a result, but its {found[0]}. If it "
            "diverged, its outputs are wrong, and so is any estimate from them. To make such a "
            f"run an error, put in [solver]: error_if = '{found[1]}'"
        )

    def _judge(self, folder: Path) -> tuple[str | None, Line | None]:
        """The objection to a run, and the line that it rests on."""
        error_if, require = self.settings.error_if, self.settings.require
        names = self.logs(folder) if error_if or require else []
        if error_if and (line := logs.search(folder, names, error_if)):
            return "the log matches error_if", line
        if require and not logs.search(folder, names, require):
            return f"nothing in the log matches require = {require!r}", None
        return None, None

    def _last_words(self, folder: Path) -> str:
        endings = logs.endings(folder, self.logs(folder))
        if line := symptoms.cause(endings):
            return f" ({line})"
        for name, content in endings.items():
            if logs.is_log(name) and (last := content.strip().rpartition("\n")[2].strip()):
                return f" ({name} ends: {last[-200:]!r})"
        return ""

    def _is_input(self, folder: Path, name: str) -> bool:
        """Whether askrel put this file there, and the run has not written over it."""
        for top, source in self._files.items():
            if Path(name).is_relative_to(top):
                with suppress(OSError):
                    return filecmp.cmp(source / Path(name).relative_to(top), folder / name, False)
        return name in self._decks

    def stop(self) -> None:
        self._runs.stop()

    def leave(self) -> None:
        self._runs.leave()

    def packed(self) -> tuple[dict[str, Any], dict[str, Path]]:
        files = self._files | {name: deck.source for name, deck in self._decks.items()}
        words = []
        for word in getattr(self.settings, self._key):
            inside = word.removeprefix("{study_dir}/")
            if self._is_beside(inside) and not os.path.isabs(inside):
                name, files[name] = self._source(self._key, inside)
                word = word.removesuffix(inside) + name
            words.append(word)
        table = {self._key: words, "templates": [*self._decks], "files": [*self._files]}
        return self.settings.model_dump(exclude_unset=True) | table, files

    def _prepare(self, trial: Trial, folder: Path) -> None:
        # A script that reads an input outside solver_inputs must fail, or pf would be wrong.
        withheld = set(self._context.withheld)
        x = {name: own for name, own in trial.x.items() if withheld.isdisjoint(flat({name: own}))}
        (folder / INPUTS).write_text(json.dumps(x, indent=1))
        for name in (*self._files, *self._decks):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self._files.items():
            (shutil.copytree if source.is_dir() else shutil.copy)(source, folder / name)
        for name, deck in self._decks.items():
            (folder / name).write_bytes(deck.template.fill(flat(trial.x)).encode(deck.encoding))
            shutil.copymode(deck.source, folder / name)

    def _source(self, key: str, entry: str) -> tuple[str, Path]:
        """A file's name in a run's folder, and where it comes from."""
        path = PureWindowsPath(entry)  # knows both kinds of slash
        source = self._home / path.as_posix()
        if not path.name or not os.path.exists(source):
            nearby = [file.name for file in self._home.iterdir()]
            raise InputError(f"solver.{key}: there is no {source}. {suggestion(entry, nearby)}")
        return path.name if path.anchor or ".." in path.parts else path.as_posix(), source

    def _is_beside(self, word: str) -> bool:
        return Path(word).as_posix() not in self._local and os.path.isfile(self._home / word)

    def _located(self, position: int) -> str:
        """A word of the command; if it names a file, so that a run can find it."""
        word = self._words[position]
        if self._is_beside(word):
            return str(self._home / word)
        is_own_program = position == 0 and Path(word).as_posix() in self._local
        return os.path.join(".", word) if is_own_program else word

    def _template(self, content: str, names: Collection[str], key: str) -> Template:
        try:
            template = Template(content, names, self._context.vectors)
        except InputError as error:
            raise InputError(f"solver.{key}, {error}") from None
        if placed := [name for name in self._context.withheld if name in template.names]:
            raise InputError(
                f"solver.{key} has a placeholder for {listed(placed)}, which study.solver_inputs "
                "leaves out. The study would ignore its effect on the outputs, and give a wrong "
                "pf. Add it to solver_inputs, or take the placeholder out"
            )
        return template


def _digest_of(path: Path) -> str:
    if path.is_dir():
        children = (child for child in sorted(path.iterdir()) if child.name != "__pycache__")
        return digest("".join(map(_digest_of, children)))
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except OSError:  # a program may be runnable and yet not readable
        return ""


def _place(folder: Path) -> str:
    return f"{folder.parent.name}/{folder.name}"
