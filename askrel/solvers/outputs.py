"""Reading a solver's outputs from the files that it leaves."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from askrel.errors import InputError, shown, suggestion
from askrel.parsing import text
from askrel.parsing.validation import Table
from askrel.results.trial import MAX_ENTRIES
from askrel.solvers import keys, logs
from askrel.solvers.base import digest
from askrel.solvers.matches import Block, Match, block_of

STDOUT, STDERR = "stdout.log", "stderr.log"
MAX_BYTES = 1 << 29
_REDUCTIONS: dict[str, Callable[[Iterable[float]], float]] = {
    "max": max,
    "min": min,
    "maxabs": lambda values: max(map(abs, values)),
}
_MATCHES = ("last", "first", "all", *_REDUCTIONS)
_LINE = r"^.*\S.*$"
# A comma with no space after it may be a decimal one, so it parts nothing.
_ITEM = r"[^\s\[\],;]+(?:,[^\s\[\],;]+)*"
_GAP = re.compile(r"(?i)[-+]?nan|null|\*+")


class Found(NamedTuple):
    value: float | list[float]
    problem: str | None = None  # why an entry is NaN


class Output(Table):
    """One entry of `[solver.outputs]`."""

    file: str = Field(STDOUT, min_length=1)
    pattern: str | None = Field(None, max_length=10_000)
    match: str | int = "last"
    after: str | None = Field(None, min_length=1, max_length=10_000)
    until: str | None = Field(None, min_length=1, max_length=10_000)
    key: str | None = Field(None, min_length=1, max_length=1000)

    @field_validator("file")
    @classmethod
    def _in_the_run_folder(cls, file: str) -> str:
        path = PureWindowsPath(file)  # knows both kinds of slash
        if path.anchor or ".." in path.parts:
            raise InputError("must lie in the run's own folder, or runs would read each other's")
        return path.as_posix()

    @field_validator("pattern")
    @classmethod
    def _has_one_group(cls, pattern: str) -> str:
        try:
            groups = re.compile(pattern).groups
        except (re.error, RecursionError, OverflowError) as error:
            raise InputError(f"is not a regular expression: {error}") from None
        if groups > 1:
            raise InputError("needs one group, around the number; write the others as (?:...)")
        return pattern

    @field_validator("after")
    @classmethod
    def _marks_a_place(cls, pattern: str) -> str:
        if logs.compiled(pattern).search(""):
            raise InputError("matches empty text, and so marks no place. Is there a stray |?")
        return pattern

    @field_validator("until")
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        return logs.compiled(pattern).pattern

    @field_validator("match", mode="before")
    @classmethod
    def _is_known(cls, given: Any) -> Any:
        if isinstance(given, str) and re.fullmatch("[0-9]{1,9}", given):
            given = int(given)
        if type(given) in (int, float) and 1 <= given <= MAX_BYTES and given == int(given):
            return int(given)
        if given not in _MATCHES:
            raise InputError(
                f"should be a word or a whole number from 1, not {shown(given)}. "
                + suggestion(given, _MATCHES)
            )
        return given

    @model_validator(mode="after")
    def _reads_one_way(self) -> Self:
        for other in ("pattern", "after", "until"):
            if self.key and getattr(self, other) is not None:
                raise InputError(f"{other}: it is for text, and key is for JSON. Give one of them")
        return self

    @property
    def fingerprint(self) -> str:
        """Stores hold it, so a key that is not in use must leave it as it is."""
        unused = {name for name in ("after", "until", "key") if getattr(self, name) is None}
        return digest(self.model_dump_json(exclude=unused | ({"match"} if self._whole else set())))

    @property
    def takes_every_match(self) -> bool:
        return self.match == "all" or self.match in _REDUCTIONS

    @property
    def _whole(self) -> bool:
        return bool(self.key) and "match" not in self.model_fields_set

    def read(self, content: str, name: str) -> Found:
        """The value in its file's `content`, or an `InputError` that says why there is none."""
        if self.key:
            is_log = self.file == STDOUT or self.file.lower().endswith((".jsonl", ".log"))
            return self._under_key(keys.document(content, self._where, is_log), self.key)
        block = self.block(content)
        if self.match == "all":
            return self._array(block, self._some(block))
        if self.takes_every_match:
            values = (self._known(block, match) for match in self._some(block))
            return Found(_REDUCTIONS[str(self.match)](values))
        match = self.chosen(block)
        if not self.pattern and text.parse_number(match.text) is None:
            return self._several(block, match, name)
        return Found(self._number(block, match))

    def block(self, content: str) -> Block:
        return block_of(content, self.after, self.until, self._where)

    def matches(self, block: Block) -> Iterator[Match]:
        if not self.pattern:
            return block.matches(_ITEM if self.takes_every_match else _LINE)
        return block.matches(self.pattern) if self._is_simple else block.rows(self.pattern)

    def chosen(self, block: Block) -> Match:
        """The one match that is read."""
        if self._is_simple and self.match == "last":
            return block.last(self.pattern or _LINE) or next(self._some(block))
        wanted = 1 if self.match == "first" else self.match
        for count, match in enumerate(self._some(block), 1):
            if count == wanted:
                return match
        if self.match != "last":
            raise InputError(f"match = {wanted}, but {self._part(block)} has only {count}")
        return match

    @property
    def _is_simple(self) -> bool:
        """It reads a line of a file, and not a row of a table."""
        return self.match in ("first", "last") and not (self.after or self.until)

    @property
    def _where(self) -> str:
        return title(self.file)

    def _part(self, block: Block) -> str:
        if not (self.after or self.until):
            return self._where
        first, last = block.line_number(block.start), block.line_number(block.end)
        return f"{self._where} from line {first} to {last}"

    def _some(self, block: Block) -> Iterator[Match]:
        matches = self.matches(block)
        if (first := next(matches, None)) is None:
            if not self.pattern:
                raise InputError(f"{self._part(block)} is empty")
            raise InputError(f"nothing in {self._part(block)} matches the pattern {self.pattern!r}")
        yield first
        yield from matches

    def _number(self, block: Block, match: Match) -> float:
        value = text.parse_number(match.text)
        if value is None:
            raise InputError(self._no_number(block, match))
        return value

    def _known(self, block: Block, match: Match) -> float:
        """The greatest of a table is unknown if one of its rows is."""
        if math.isnan(value := _entry(match.text)):
            raise InputError(self._no_number(block, match))
        return value

    def _no_number(self, block: Block, match: Match) -> str:
        cause = " (the solver's number overflowed its field)" if "**" in match.text else ""
        line = "" if self._is_simple else f", line {block.line_number(match.at)},"
        return f"{shown(match.text.strip())} in {self._where}{line} is not a number{cause}"

    def _array(self, block: Block, matches: Iterator[Match]) -> Found:
        rows = self._limited(list(islice(matches, MAX_ENTRIES + 1)))
        values = [_entry(row.text) for row in rows]
        for index, row in enumerate(rows):
            if math.isnan(values[index]):
                return Found(values, f"entry {index}: {self._no_number(block, row)}")
        return Found(values)

    def _limited(self, entries: list[Any]) -> list[Any]:
        if len(entries) > MAX_ENTRIES:
            raise InputError(
                f"{self._where} has more than {MAX_ENTRIES} entries, the limit of an array. "
                'Read a part of it, or set match = "max"'
            )
        return entries

    def _several(self, block: Block, match: Match, name: str) -> Found:
        """A line that is no one number: a JSON object or array, or numbers in a row."""
        line = match.text.strip()
        if line[0] + line[-1] == "{}":
            return self._under_key(keys.document(line, self._where, False), name)
        is_list = line[0] + line[-1] == "[]"
        # In brackets, a comma is no decimal one.
        items = line[1:-1].replace(",", " ").split() if is_list else re.split(r"[,;]?\s+", line)
        is_read = all(_GAP.fullmatch(item) or not math.isnan(_entry(item)) for item in items)
        if not is_read or len(items) < (1 if is_list else 2):
            raise InputError(self._no_number(block, match))
        return self._array(block, (Match(match.at, item) for item in items))

    def _under_key(self, document: Any, key: str) -> Found:
        item, what = keys.under(document, key, self._where), f"{key} in {self._where}"
        is_whole = self._whole or not self.key
        if not isinstance(item, list) and is_whole:
            return Found(keys.number(item, what))
        entries = item if isinstance(item, list) else [item]
        values = [
            _entry(own) if isinstance(own, str) else keys.number(own, f"entry {i} of {what}")
            for i, own in enumerate(entries)
        ]
        if not values:
            raise InputError(f"{what} is an empty array")
        gaps = (i for i, value in enumerate(values) if math.isnan(value))
        problem = next((f"entry {i} of {what} is not a number" for i in gaps), None)
        if is_whole or self.match == "all":
            return Found(self._limited(values), problem)
        if self.takes_every_match:
            if problem:
                raise InputError(problem)
            return Found(_REDUCTIONS[str(self.match)](values))
        wanted = {"first": 1, "last": len(values)}.get(str(self.match)) or int(self.match)
        if wanted > len(values):
            raise InputError(f"match = {wanted}, but {what} has only {len(values)}")
        return Found(values[wanted - 1])


def _entry(word: str) -> float:
    """Not yes or no: "No." heads many a column."""
    value = text.parse_number(word)
    return math.nan if value is None or word.strip(" .").lower() in ("yes", "no") else value


def content_of(folder: Path, file: str) -> str:
    if not (folder / file).is_file():
        raise InputError(f"the solver wrote no file {file}")
    content = text.decode(text.read_bytes(folder / file, MAX_BYTES))
    if not content.strip():
        raise InputError(f"{title(file)} is empty")
    return content


def title(file: str) -> str:
    return "the standard output" if file == STDOUT else file
