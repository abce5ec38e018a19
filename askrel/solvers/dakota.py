"""A Dakota analysis driver, unchanged: `driver params.in results.out`."""

import json
from pathlib import Path
from typing import Any

from pydantic import Field

from askrel import text
from askrel.errors import InputError, listed, shown
from askrel.results import Trial
from askrel.solvers import program
from askrel.solvers.base import Context, digest
from askrel.solvers.outputs import content_of
from askrel.validation import validated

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
        for name in (*context.inputs, *self._outputs):
            if name.split() != [name]:
                raise InputError(
                    f"solver.driver: Dakota's files cannot hold the name {shown(name)}"
                )
        words = [*settings.driver, PARAMETERS, RESULTS]
        super().__init__("driver", words, (PARAMETERS, RESULTS), context)
        # A driver may go by position, so the order of both lists is part of what it computes.
        self.fingerprint["driver"] = self.fingerprint.pop("command") + digest(
            json.dumps(context.inputs)
        )
        for position, name in enumerate(settings.outputs):
            self.fingerprint[f"outputs.{name}"] = str(position)

    def _prepare(self, trial: Trial, folder: Path) -> None:
        super()._prepare(trial, folder)
        names = self._context.inputs
        varying = [(i, n) for i, n in enumerate(names, 1) if n not in self._context.constants]
        sections: dict[str, list[tuple[object, str]]] = {
            "variables": [(f"{trial.x[name]:.15e}", name) for name in names],
            "functions": [(1, f"ASV_{i}:{name}") for i, name in enumerate(self._outputs, 1)],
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

    def _read(self, folder: Path) -> dict[str, float]:
        words = (
            content_of(folder, RESULTS).partition("[")[0].split()
        )  # gradients follow in brackets
        if words and words[0].lower().startswith("fail"):
            raise InputError(f"the driver wrote {shown(words[0])}")
        values: list[float] = []
        labels: dict[str, float] = {}
        labelled = True
        for word in words:
            number = None if word in self._outputs else text.parse_number(word)
            if number is not None:
                values.append(number)
            elif labelled or word.startswith("*"):
                raise InputError(f"{shown(word)} in {RESULTS} is not a number")
            else:
                labels[word] = values[-1]
            labelled = number is None
        if labels.keys() >= set(self._outputs):
            return {name: labels[name] for name in self._outputs}
        if len(values) != len(self._outputs) or (len(values) > 1 and not self.settings.outputs):
            raise InputError(
                f"{RESULTS} has {len(values)} value(s), not labelled {listed(self._outputs)}: "
                "list the driver's responses, in its order, in solver.outputs"
            )
        return dict(zip(self._outputs, values, strict=True))
