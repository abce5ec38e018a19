"""Putting a trial's values into input decks and arguments."""

import re
from collections.abc import Collection, Mapping
from itertools import count

from askrel.errors import InputError

# CalculiX reads 20 characters of a number and silently drops the rest, exponent and all.
_WIDTH = 20
_FORMAT = r"(?:.?[<>^])?[-+ ]?#?0?[0-9]{0,3}(?:\.[0-9]{1,3})?[eEfFgGd]?"


def default_format(value: float) -> str:
    """Exact if that fits in 20 characters, and always with a point, as fixed formats need."""
    text, digits = repr(value), 14
    if "." not in text:
        text = text.replace("e", ".0e")
    while len(text) > _WIDTH:
        text, digits = f"{value:.{digits}e}", digits - 1
    return text


class Template:
    """Text in which `{name}` and `{name:format}` are replaced. Other braces are left alone."""

    def __init__(self, text: str, names: Collection[str], vectors: Collection[str] = ()) -> None:
        """`names` are flat, and so have the entries of the `vectors`."""
        self._text = text
        _check_entries(text, names, vectors)
        choices = "|".join(map(re.escape, names))
        self._placeholder = re.compile(rf"\{{({choices})(?::([^{{}}\n]{{0,40}}))?\}}")
        self.names = set()
        for match in self._placeholder.finditer(text):
            self.names.add(match[1])
            try:
                if not re.fullmatch(_FORMAT, match[2] or ""):
                    raise ValueError
                _formatted(1.0, match[2])
            except ValueError:
                line = text.count("\n", 0, match.start()) + 1
                raise InputError(
                    f"line {line}: {match[0]} has no valid number format; "
                    f"write, for instance, {{{match[1]}:.6e}}"
                ) from None

    def fill(self, values: Mapping[str, float | str]) -> str:
        return self._placeholder.sub(lambda m: _formatted(values[m[1]], m[2]), self._text)


def _check_entries(text: str, names: Collection[str], vectors: Collection[str]) -> None:
    """Left in a deck, a vector's placeholder would be taken for the solver's own braces."""
    if not vectors:
        return
    choices, known = "|".join(map(re.escape, vectors)), set(names)
    placeholder = rf"\{{(({choices})(?: *[\[(][^{{}}\n]{{0,40}}?[\])])?)(?::[^{{}}\n]{{0,40}})?\}}"
    for match in re.finditer(placeholder, text):
        if match[1] not in known:
            name, line = match[2], text.count("\n", 0, match.start()) + 1
            size = next(index for index in count() if f"{name}[{index}]" not in known)
            fault = "is a whole vector" if match[1] == name else f"is no entry of {name}"
            raise InputError(
                f"line {line}: {match[0]} {fault}. A placeholder takes one entry, "
                f"from {{{name}[0]}} to {{{name}[{size - 1}]}}"
            )


def _formatted(value: float | str, form: str | None) -> str:
    if isinstance(value, str):
        return value
    if not form:
        return default_format(value)
    return format(round(value) if form.endswith("d") else value, form)
