"""Changes to a study that has trials already: to its description, its solver, and its errors."""

import math
from collections.abc import Iterable

from askrel.errors import InputError, listed
from askrel.store.ledger import Ledger, Writer
from askrel.study.description import Description


def accepted(old: Description, new: Description, ledger: Ledger) -> Description:
    """`new`, with its inputs in the stored order, unless the results would lose their meaning."""
    if not ledger.points:
        return new

    def refuse(reason: str) -> InputError:
        return InputError(
            f"{reason}, so the {len(ledger.points)} trials in {ledger.database.name} would lose "
            "their meaning. Undo the edit, or start a new study (move the store away)"
        )

    before, after = old.inputs, new.inputs
    if changed := sorted(set(before.names) ^ set(after.names)):
        raise refuse(f"inputs: {listed(changed)} added or removed")
    for name in before.names:
        if before.constants.get(name) != after.constants.get(name):
            was, now = before.marginals[name], after.marginals[name]
            raise refuse(f"inputs.{name}: was {was!r} and is now {now!r}")
    for name in new.failure.outputs:
        if name not in old.failure.outputs and any(
            not a.error and math.isnan(a.outputs.get(name, math.nan))
            for a in ledger.answers.values()
        ):
            raise refuse(f"failure: the output {name} is not among the stored results")
    if before.names == after.names:
        return new
    inputs = {name: new.tables["inputs"][name] for name in before.names}
    return Description.from_tables(new.tables | {"inputs": inputs})


def forget_errors(ledger: Ledger, writer: Writer, ids: Iterable[int] | None) -> None:
    """Those among these trials, or among all."""
    for id in ledger.answers.errors if ids is None else ids:
        if id in ledger.answers.errors and id not in ledger.events["forgotten"]:
            writer.add_event(id, "forgotten")


class SolverEdit:
    """What the ledger knows of the solver, inside the transaction of an edit."""

    def __init__(self, ledger: Ledger, writer: Writer) -> None:
        self._ledger, self._writer = ledger, writer
        self.fingerprint: dict[str, str] | None = ledger.meta.get("solver")  # as last stored
        self.results = ledger.results  # which that solver computed

    def store(self, fingerprint: dict[str, str]) -> None:
        if fingerprint != self.fingerprint:
            self._writer.set("solver", fingerprint)

    def forget_errors(self) -> None:
        forget_errors(self._ledger, self._writer, None)
