"""The one description of a study that Python, study files, stores and the wire all share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from pydantic import Field, field_validator

from askrel.errors import InputError, shown, suggestion
from askrel.failure import Condition
from askrel.inputs import Inputs
from askrel.methods import METHODS
from askrel.methods.base import Question
from askrel.validation import Table, validated


class Settings(Table):
    """The `[study]` table."""

    method: str = "auto"
    seed: int = Field(1, ge=0, lt=2**64)
    tolerance: float = Field(0.1, ge=0.005, lt=1)
    max_calls: int = Field(1000, ge=1, le=10**12)
    failure: str = "g <= 0"
    errors: Literal["unknown", "fail"] = "unknown"
    device: Literal["auto", "cpu", "cuda"] = "auto"
    options: dict[str, Any] = {}

    @field_validator("method")
    @classmethod
    def _known_method(cls, given: str) -> str:
        name = given.strip().lower()
        if name not in METHODS:
            raise InputError(f"unknown method {shown(given)}. {suggestion(name, METHODS)}")
        return name

    @field_validator("failure")
    @classmethod
    def _parses(cls, text: str) -> str:
        Condition(text)
        return text


class _Correlation(Table):
    between: list[str] = Field(min_length=2, max_length=2)
    pearson: float | None = None
    spearman: float | None = None


class _Tables(Table):
    study: dict[str, Any] = {}
    inputs: dict[str, Any]
    correlation: list[Any] = []


@dataclass(frozen=True)
class Description:
    inputs: Inputs
    settings: Settings

    @staticmethod
    def of(inputs: Inputs | Mapping[str, Any], settings: Any, where: str = "") -> "Description":
        checked = validated(Settings, settings, where)
        within = f"{where}.options".lstrip(".")
        options = validated(METHODS[checked.method].options, checked.options, within)
        checked = checked.model_copy(update={"options": options.model_dump(exclude_unset=True)})
        return Description(inputs if isinstance(inputs, Inputs) else Inputs(inputs), checked)

    @staticmethod
    def from_tables(data: Any) -> "Description":
        """From the `study`, `inputs` and `correlation` tables of a study file."""
        tables = validated(_Tables, data)
        pairs: dict[str, dict[tuple[str, ...], float]] = {"pearson": {}, "spearman": {}}
        for entry in tables.correlation:
            given = validated(_Correlation, entry, "correlation").model_dump(exclude_none=True)
            pair = tuple(given.pop("between"))
            where = f"the correlation between {shown(pair[0])} and {shown(pair[1])}"
            if len(given) != 1:
                raise InputError(f"{where} needs either pearson or spearman")
            ((kind, value),) = given.items()
            if pairs[kind].setdefault(pair, value) != value:
                raise InputError(f"{where} is given twice")
        inputs = Inputs(tables.inputs, pairs["pearson"], spearman=pairs["spearman"])
        return Description.of(inputs, tables.study, "study")

    @cached_property
    def tables(self) -> dict[str, Any]:
        return {"study": self.settings.model_dump(), **self.inputs._describe()}

    @cached_property
    def failure(self) -> Condition:
        return Condition(self.settings.failure)

    def question(self) -> Question:
        s = self.settings
        options = METHODS[s.method].options(**s.options).model_dump()
        return Question(
            self.inputs, self.failure, s.seed, s.tolerance, s.errors == "fail", s.device, options
        )
