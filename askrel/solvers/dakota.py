"""A Dakota analysis driver, unchanged: `driver params.in results.out`."""

import json
import math
from pathlib import Path
from typing import Any

from pydantic import Field

from askrel.errors import InputError, listed, shown
from askrel.parsing import text
from askrel.parsing.validation import validated
from askrel.results import Trial, flat
from askrel.solvers import program
from askrel.solvers.base import Context, Outputs, digest
from askrel.solvers.outputs import content_of

PARAMETERS, RESULTS = "params.in", "results.out"
_APREPRO = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}


class Settings(program.Settings):
    driver: list[str] = Field(min_length=1)
    aprepro: bool = False
    outputs: list[str] = []


class DakotaSolver(program.Program):
    settings: Settings

    def __init__(self, table: dict[str, Any], context: Context) -> None:
        self.settings = settings = validated(Settings, table, "solver")
        self._outputs = settings.outputs or list(context.needed)
        context.check_outputs(self._outputs)
        # A response may have an input's name, and a driver may write only what it is asked for.
        asks_all = not settings.outputs and context.solver_inputs is None and context.compared
        self._asked = context.compared if asks_all else self._outputs
        for name in (*context.passed, *self._outputs):
            if name.split() != [name]:
                raise InputError(
                    f"solver.driver: Dakota's files cannot hold the name {shown(name)}"
                )
        words = [*settings.driver, PARAMETERS, RESULTS]
        super().__init__("driver", words, (PARAMETERS, RESULTS), context)
        # A driver may go by position, so the order of both lists is part of what it computes.
        self.fingerprint["driver"] = self.fingerprint.pop("command") + digest(
            json.dumps(context.passed)
        )
        for position, name in enumerate(settings.outputs):
            self.fingerprint[f"outputs.{name}"] = str(position)

    def _prepare(self, trial: Trial, folder: Path) -> None:
        super()._prepare(trial, folder)
        names, x = self._context.passed, flat(trial.x)
        varying = [(i, n) for i, n in enumerate(names, 1) if n not in self._context.constants]
        sections: dict[str, list[tuple[object, str]]] = {
            "variables": [(f"{x[name]:.15e}", name) for name in names],
            "functions": [(1, f"ASV_{i}:{name}") for i, name in enumerate(self._asked, 1)],
            "derivative_variables": [(i, f"DVV_{k}:{n}") for k, (i, n) in enumerate(varying, 1)],
            "analysis_components": [],
            "eval_id": [],
            "metadata": [],
        }
        aprepro, lines = self.settings.aprepro, []
        for title, entries in sections.items():
            count = trial.id if title == "eval_id" else len(entries)
            for value, tag in [(count, _APREPRO[title] if aprepro else title), *entries]:
                lines.append(
                    f"{'{':>21} {tag:<15} = {value:>22} }}" if aprepro else f"{value:>43} {tag}"
                )
        (folder / PARAMETERS).write_text("\n".join(lines) + "\n", encoding="utf-8")

    def _is_input(self, folder: Path, name: str) -> bool:
        return name == PARAMETERS or super()._is_input(folder, name)

    def _read(self, folder: Path) -> program.Reading:
        entries = self._entries(folder)
        words = {label: word for word, label in entries if label in self._outputs}
        in_order = len(entries) == len(self._outputs) and (
            len(entries) == 1 or self.settings.outputs
        )
        if len(words) < len(self._outputs) and in_order:
            words = {name: word for name, (word, _) in zip(self._outputs, entries, strict=True)}
        advice = "list the driver's responses, in its order, in solver.outputs"
        if not words:
            for word in (word for word, _ in entries if word.startswith("*")):
                raise InputError(_no_number(word))
            raise InputError(
                f"{RESULTS} has {len(entries)} value(s), not labelled {listed(self._outputs)}: "
                + advice
            )
        # A response under an input's name stands for that input in the condition.
        named = self._context.condition_inputs
        told = {label: word for word, label in entries if label and label in named}
        values: Outputs = {}
        words, problems = told | words, {}
        for name in dict.fromkeys([*self._outputs, *told]):
            number = text.parse_number(words.get(name, ""))
            values[name] = math.nan if number is None else number
            if name not in words:
                problems[name] = (
                    f"{RESULTS} has {len(entries)} value(s), none with that label. "
                    f"If it never has, {advice}"
                )
            elif not words[name]:
                problems[name] = f"its label in {RESULTS} has no value"
            elif number is None:
                problems[name] = _no_number(words[name])
        return program.Reading(values, problems)

    def _entries(self, folder: Path) -> list[tuple[str, str | None]]:
        """Each value as it is written, which may be not at all, and its label."""
        content = content_of(folder, RESULTS).partition("[")[0]  # gradients follow in brackets
        if content.lstrip().lower().startswith("fail"):
            raise InputError(f"the driver wrote {shown(content.split()[0])}")
        entries: list[tuple[str, str | None]] = []
        for words in map(str.split, content.splitlines()):
            # A script found no number for this output, and wrote a word, or nothing, for it.
            is_gap = 0 < len(words) <= 2 and words[-1] in self._outputs
            for word in words:
                if word not in self._outputs and (
                    word.startswith("*") or text.parse_number(word) is not None
                ):
                    entries.append((word, None))
                elif entries and entries[-1][1] is None:
                    entries[-1] = entries[-1][0], word
                elif is_gap:
                    entries.append(("", word) if word == words[-1] else (word, None))
                else:
                    raise InputError(_no_number(word))
        gaps = [label for word, label in entries if not word]
        if gaps and any(label is None for _, label in entries):  # the labels may be out of step
            raise InputError(_no_number(gaps[0]))
        return entries


def _no_number(word: str | None) -> str:
    return f"{shown(word)} in {RESULTS} is not a number"
