"""Reading a solver's outputs from the files that it leaves."""

import re
from collections import deque
from pathlib import Path, PureWindowsPath
from typing import Literal

from pydantic import Field, field_validator

from askrel.errors import InputError, shown
from askrel.parsing import text
from askrel.parsing.validation import Table

STDOUT, STDERR = "stdout.log", "stderr.log"
MAX_BYTES = 1 << 29
# What a pattern for plain decimals leaves behind of 1.5D-03 or 1.5-103.
_EXPONENT = re.compile(r"[eEdDqQ][-+]?[0-9]+|[-+][0-9]{3}(?![0-9.])")


class Output(Table):
    """One entry of `[solver.outputs]`."""

    file: str = Field(STDOUT, min_length=1)
    pattern: str | None = Field(None, max_length=10_000)
    match: Literal["first", "last"] = "last"

    @field_validator("file")
    @classmethod
    def _in_the_run_folder(cls, file: str) -> str:
        path = PureWindowsPath(file)  # knows both kinds of slash
        if path.anchor or ".." in path.parts:
            raise InputError("must lie in the run's own folder, or runs would read each other's")
        return path.as_posix()

    @field_validator("pattern")
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        try:
            groups = re.compile(pattern).groups
        except (re.error, RecursionError, OverflowError) as error:
            raise InputError(f"is not a regular expression: {error}") from None
        if groups > 1:
            raise InputError("needs one group, around the number; write the others as (?:...)")
        return pattern

    def read(self, folder: Path) -> float:
        """The value, or an `InputError` that says why there is none."""
        where, content = _title(self.file), content_of(folder, self.file)
        found = self._find(content)
        if found is None:
            raise InputError(f"nothing in {where} matches the pattern {self.pattern!r}")
        value = text.parse_number(found)
        if value is None:
            cause = " (the solver's number overflowed its field)" if "**" in found else ""
            raise InputError(f"{shown(found.strip())} in {where} is not a number{cause}")
        return value

    def _find(self, content: str) -> str | None:
        matches = re.finditer(self.pattern or r"^.*\S.*$", content, re.MULTILINE)
        if self.match == "last":
            matches = iter(deque(matches, maxlen=1))
        for match in matches:
            group = match.re.groups
            found = match[group] or ""
            rest = _EXPONENT.match(content, match.end(group))
            if rest and text.parse_number(found + rest[0]) is not None:
                return found + rest[0]
            return found
        return None


def content_of(folder: Path, file: str) -> str:
    if not (folder / file).is_file():
        raise InputError(f"the solver wrote no file {file}")
    content = text.decode(text.read_bytes(folder / file, MAX_BYTES))
    if not content.strip():
        raise InputError(f"{_title(file)} is empty")
    return content


def _title(file: str) -> str:
    return "the standard output" if file == STDOUT else file
