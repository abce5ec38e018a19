"""Checking users' tables against a model, with messages in our own words."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from askrel.errors import InputError, shown, suggestion


class Table(BaseModel):
    """A table of settings: no unknown keys, and no guessing at types."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


T = TypeVar("T", bound=Table)


def validated(model: type[T], data: Any, where: str = "") -> T:
    """`data` as a `model`. A message starts with the key at fault, under the table `where`."""
    prefix = f"{where}." if where else ""
    if not isinstance(data, Mapping):
        raise InputError(f"{where or 'the settings'} must be a table, not {shown(data)}")
    for key in data:
        if key not in model.model_fields:
            name = key if isinstance(key, str) and len(key) < 60 else shown(key)
            raise InputError(f"{prefix}{name}: unknown key. {suggestion(key, model.model_fields)}")
    plain = {key: _plain(value, model.model_fields[key].annotation) for key, value in data.items()}
    try:
        return model.model_validate(plain)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part)[:60] for part in first["loc"])
        if first["type"] == "missing":
            problem = "this key is missing"
        elif first["type"] == "value_error":
            problem = str(first["ctx"]["error"])
        else:
            problem = (
                f"{first['msg'].replace('Input should', 'should')}, not {shown(first['input'])}"
            )
        raise InputError(f"{prefix}{key}: {problem}" if key else f"{prefix}{problem}") from None


def _plain(value: Any, wanted: object) -> Any:
    """Accept numpy's numbers and arrays, and 1e3 for a count."""
    if isinstance(value, np.generic):
        value = value.item()
    if get_origin(wanted) is list and isinstance(value, tuple | range | np.ndarray):
        return np.asarray(value).tolist()
    if wanted in (int, int | None) and isinstance(value, float) and value.is_integer():
        return int(value)
    return value
