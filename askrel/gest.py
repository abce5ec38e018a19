"""A study as a gest-api generator, for libEnsemble, Xopt, Optimas and their kin."""

from typing import Any

from gest_api import Generator
from gest_api.vocs import VOCS

from askrel.errors import InputError, listed
from askrel.results import Trial, flat, output
from askrel.study import Study, core_of

__all__ = ["StudyGenerator"]


class StudyGenerator(Generator):  # type: ignore[misc]
    """The VOCS names the study's inputs and outputs; the study's distributions choose the points.

    A vector input stands in the VOCS by its own name, with lists for values; or entry by entry, as
    "fy[0]". Stop the framework when `generator.study.done`, and read `generator.study.result()`.
    """

    returns_id = True

    def __init__(self, vocs: VOCS, study: Study) -> None:
        self.vocs, self.study = vocs, study
        self._spare: list[Trial] = []
        super().__init__(vocs)

    def _validate_vocs(self, vocs: VOCS) -> None:
        description = core_of(self.study).description
        inputs, needed = description.inputs, description.failure.outputs
        self._by_entry = [name for name in inputs.vectors if f"{name}[0]" in vocs.variables]
        variables = {
            entry
            for name in vocs.variables
            for entry in ([inputs.names[k] for k in inputs.columns.get(name, ())] or [name])
        }
        if odd := variables - inputs.constants.keys() ^ inputs.varying.keys():
            raise InputError(
                f"the VOCS's variables and the study's differ in {listed(sorted(odd))}"
            )
        if missing := [name for name in needed if name not in vocs.output_names]:
            raise InputError(f"the VOCS has no output {listed(missing)}, which the study needs")
        for name, constant in vocs.constants.items():
            given = flat({name: output(name, constant.value)}) if name in inputs.vectors else {}
            given = given or {name: constant.value}
            if any(inputs.constants[n] != v for n, v in given.items() if n in inputs.constants):
                raise InputError(f"the VOCS and the study differ on the constant {name}")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Exactly `num_points`, or a `ValueError`; without it, a batch that is empty when done."""
        while len(self._spare) < (num_points or num_points is None):
            trials = self.study.ask(num_points and num_points - len(self._spare))
            if not trials and num_points is not None:
                raise InputError(
                    f"the study has only {len(self._spare)} more points to give: "
                    "it is done, or the rest of its budget is pending"
                )
            if not trials:
                break
            self._spare += trials
        given = self._spare[:num_points]
        del self._spare[:num_points]
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [constants | self._variables(trial) | {"_id": trial.id} for trial in given]

    def _variables(self, trial: Trial) -> dict[str, Any]:
        whole = {name: value for name, value in trial.x.items() if name not in self._by_entry}
        return whole | flat({name: trial.x[name] for name in self._by_entry})

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """All or none. A point with no `_id`, or -1, is added as a run that the user had."""
        core = core_of(self.study)
        inputs, failure = core.description.inputs, core.description.failure
        names = [*inputs.names, *inputs.vectors]
        needed = [*failure.outputs, *(n for n in failure.inputs if n in self.vocs.output_names)]
        told, added = [], []
        for point in results:
            value = {name: point[name] for name in needed if name in point}
            if point.get("_id") in (None, -1):
                added.append(({name: point[name] for name in names if name in point}, value))
            else:
                told.append((point["_id"], value))
        core.record(told, added)
