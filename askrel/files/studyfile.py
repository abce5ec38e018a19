"""The study file, and the store and run folders that lie beside it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from filelock import FileLock, Timeout

from askrel.errors import InputError, StoreError, listed, suggestion
from askrel.files import lenient
from askrel.parsing import text
from askrel.solvers.base import LOG_RULES, Context, Solver
from askrel.study import Study
from askrel.study.description import TABLES, Description

MAX_BYTES = 1 << 24
_TABLES = (*TABLES, "solver")


class StudyFile:
    """`NAME.toml`, with `NAME.askrel` and `NAME.runs`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        content = text.decode(text.read_bytes(path, MAX_BYTES))
        self.store, self.runs = path.with_suffix(".askrel"), path.with_suffix(".runs")
        with self.blamed():
            if path == self.store:
                raise InputError("this is a store; give the study file (.toml) beside it")
            tables = lenient.parse(content)
            for key in tables.keys() - {*_TABLES}:
                raise InputError(f"{key[:60]}: unknown table. {suggestion(key, _TABLES)}")
            self._solver = tables.pop("solver", None)
            self.description = Description.from_tables(tables)

    def folder(self, name: str, attempt: int = 1) -> Path:
        """Of one run."""
        return self.runs / (name if attempt == 1 else f"{name}-{attempt}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this file in any message about its content."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    @property
    def has_solver(self) -> bool:
        return self._solver is not None

    @property
    def context(self) -> Context:
        inputs, needed = self.description.inputs, self.description.failure.outputs
        return Context(self.path.parent, inputs.names, needed, tuple(inputs.constants))

    @cached_property
    def solver(self) -> Solver:
        from askrel.solvers import kinds  # `askrel tell` starts sooner without

        with self.blamed():
            if self._solver is None:
                raise InputError(
                    'there is no [solver] table: add one, with command = ["my_solver"]; or drive '
                    "the study with askrel ask and askrel tell"
                )
            return kinds.build(self._solver, self.context)

    def open(self) -> Study:
        """The stored study, created or edited to match this file."""
        with self.blamed():
            if not self.store.exists():
                try:
                    return Study._create(self.description, self.store)
                except StoreError:
                    if not self.store.exists():  # or another command has just created it
                        raise
            study = Study.open(self.store)
            study._edit(self.description)
            return study

    def open_for_solver(self, same_results: bool, warn: Callable[[str], None]) -> Study:
        """As `open`, for results from this file's solver. Either every edit is taken, or none."""
        with self.peek() as copy:
            self.bind_solver(copy, same_results)
        study = self.open()
        if warning := self.bind_solver(study, same_results):
            warn(f"warning: {warning}")
        return study

    def peek(self) -> Study:
        """What `open` would give, as a copy in memory: nothing is written."""
        with self.blamed():
            if not self.store.exists():
                return Study._create(self.description, None)
            with Study.open(self.store) as stored:
                study = stored._frozen()
            study._edit(self.description)
            return study

    def bind_solver(self, study: Study, same_results: bool) -> str | None:
        """Record the solver, unless an edit to it may change the results. Returns a warning."""
        ledger, new = study._ledger, self.solver.fingerprint
        with ledger.writing() as writer:
            old = ledger.meta.get("solver", new)
            # A new output changes nothing; any other new key is another kind of solver.
            changed = [
                key
                for key, digest in new.items()
                if old.get(key, digest if key.startswith("outputs.") else None) != digest
            ]
            results = len(ledger.answers) - ledger.errors
            serious = [key for key in changed if key != "program"]
            if serious and results and not same_results:
                raise InputError(f"{self.path}: {self._refusal(study, serious, results)}")
            # Without a rule the results still hold, but those from now on have not passed it.
            dropped = [rule for rule in LOG_RULES if rule in old and rule not in new]
            now = {key: digest for key, digest in (old | new).items() if key not in dropped}
            if "solver" not in ledger.meta or now != old:
                writer.set("solver", now)
        if changed or dropped or same_results:
            study.forget_errors()
        if changed and results and not same_results:
            return (
                f"the solver's program changed since the {results} stored results were computed. "
                f"They are kept; if they no longer hold, move {self.store} away and start again"
            )
        return None

    def _refusal(self, study: Study, keys: list[str], results: int) -> str:
        """`--same-results` accepts every edit at once, so a new rule is named beside any other."""
        since = f"since the {results} results in {self.store} were computed"
        edits = [
            f"solver.{key} changed {since}, so they may no longer hold. Undo the edit; or move "
            "the store away to start again; or, if the edit leaves the results the same, add "
            "--same-results"
            for key in keys
            if key not in LOG_RULES
        ]
        rules = [
            f"solver.{key} is new or changed {since}, so some may be from runs that diverged."
            for key in keys
            if key in LOG_RULES
        ]
        if rules:
            rules[0] += (
                f"{self._judged_again(study)} Move the store away to start again; or, if none of "
                "them diverged, run with --same-results"
            )
        return ". Also, ".join(edits[:1] + rules[:1])

    def _judged_again(self, study: Study) -> str:
        """What the rules for the log make of the results whose folders are left."""
        ledger = study._ledger
        folders = {
            str(id): self.folder(f"{id:06}", ledger.events["retried"][id] + 1)
            for id, answer in sorted(ledger.answers.items())
            if answer.error is None
        }
        left = [id for id, folder in folders.items() if self.solver.logs(folder)]
        rejected = [id for id in left if self.solver.objection(folders[id])]
        verdict = f"{len(rejected)} would now be errors: trial {listed(rejected)}"
        found = f" Of the {len(left)} whose logs are in {self.runs}, "
        return f"{found}{verdict if rejected else 'all pass'}." if left else ""


@contextmanager
def driven(store: Path) -> Iterator[None]:
    """Keep out a second driver, which would hand out the same pending trials. A kill frees it."""
    lock = FileLock(f"{store}-lock", timeout=1, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise StoreError(f"another askrel is running or serving {store}: stop it first") from None
    except OSError as error:
        raise StoreError(f"{store} cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()
