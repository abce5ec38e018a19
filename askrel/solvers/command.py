"""The command solver: templates in, and outputs read back by pattern."""

import math
from pathlib import Path
from typing import Any

from pydantic import Field

from askrel.errors import InputError
from askrel.parsing.validation import validated
from askrel.solvers import program
from askrel.solvers.base import Context, digest
from askrel.solvers.outputs import Output


class Settings(program.Settings):
    command: list[str] = Field(min_length=1)
    outputs: dict[str, Any] = {}


class CommandSolver(program.Program):
    def __init__(self, table: dict[str, Any], context: Context) -> None:
        self.settings = settings = validated(Settings, table, "solver")
        self._outputs = {
            name: validated(Output, entry, f"solver.outputs.{name}")
            for name, entry in (settings.outputs or {context.needed[0]: {}}).items()
        }
        context.check_outputs([*self._outputs])
        files = {output.file for output in self._outputs.values()}
        super().__init__("command", settings.command, files, context)
        for name, output in self._outputs.items():
            self.fingerprint[f"outputs.{name}"] = digest(output.model_dump_json())

    def unplaced(self) -> list[str]:
        """With no placeholder at all, the solver must be reading the inputs' own file."""
        templates = [*self._command, *(deck.template for deck in self._decks.values())]
        placed = {name for template in templates for name in template.names} - set(self._places)
        missing = [name for name in self._context.inputs if name not in placed]
        return missing if placed or self._decks else []

    def _read(self, folder: Path) -> program.Reading:
        values, problems = {}, {}
        for name, output in self._outputs.items():
            try:
                values[name] = output.read(folder)
            except InputError as problem:
                values[name], problems[name] = math.nan, str(problem)
        return program.Reading(values, problems)
