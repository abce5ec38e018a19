"""Searching the logs of a run, whatever their size, encoding and line ends."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TextIO

from askrel.errors import InputError
from askrel.parsing import text

TAIL = 1 << 20  # bytes; a solver says at the end why it gave up
_BLOCK = 1 << 22  # characters in memory at once
_OVERLAP = 1 << 14  # so that a match over several lines survives the cut between blocks
_HEAD = 1 << 16  # bytes that show the encoding
_QUOTED = 240  # characters; a reason stands on one line of the terminal or the report
_MORE_LINES = 2  # of a message that goes on, indented
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


class Line(NamedTuple):
    file: str
    text: str

    def __str__(self) -> str:
        return f"{self.file} has {self.text!r}"


def compiled(pattern: str) -> re.Pattern[str]:
    """A user's pattern, or what is wrong with it."""
    if "\b" in pattern:
        raise InputError("holds a backspace: write the pattern in 'single quotes'")
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(
            f"is not a regular expression: {error}. "
            "Put a backslash before any of * + ? ( ) [ ] that stands for itself"
        ) from None


def checked(pattern: str) -> str:
    """A user's pattern for a log, unless it is of no use."""
    if compiled(pattern).search(""):
        raise InputError("matches empty text, and so says nothing of a run. Is there a stray |?")
    return pattern


def is_log(name: str) -> bool:
    return name.lower().rpartition(".")[2] == "log"


def search(folder: Path, names: Sequence[str], pattern: str) -> Line | None:
    """The first line that matches, in the whole of each log."""
    sought = compiled(pattern)
    for name in names:
        try:
            for block in _blocks(folder / name):
                if match := sought.search(block):
                    return quote(name, match)
        except OSError as error:  # unread, it might hide a divergence
            raise InputError(f"{name} cannot be read: {error.strerror}") from None
    return None


def endings(folder: Path, names: Sequence[str]) -> dict[str, str]:
    """The last `TAIL` bytes of each log that can be read."""
    found = {}
    for name in names:
        with suppress(OSError), _opened(folder / name, TAIL) as file:
            found[name] = _plain(file.read(TAIL))
    return found


def quote(name: str, match: re.Match[str]) -> Line:
    """The line of a match, with any indented lines that carry its message on."""
    content, at = match.string, match.end() - len(match[0].lstrip())
    start = max(content.rfind("\n", 0, at) + 1, at - _QUOTED // 2)
    first, *others = content[start : at + 10 * _QUOTED].split("\n")
    for line in others[:_MORE_LINES]:
        if not line.strip() or _indent(line) <= _indent(first):
            break
        first += line
    return Line(name, " ".join(first.split())[:_QUOTED])


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _blocks(path: Path) -> Iterator[str]:
    with _opened(path) as file:
        carried = ""
        while new := file.read(_BLOCK):
            block = carried + _plain(new + file.readline(_BLOCK))
            yield block
            carried = block[-_OVERLAP:]
            carried = carried.partition("\n")[2] if "\n" in carried else carried


@contextmanager
def _opened(path: Path, last: int | None = None) -> Iterator[TextIO]:
    with path.open("rb") as file:
        encoding = text.encoding_of(file.read(_HEAD), whole=False)
        start = 0 if last is None else max(0, file.seek(0, io.SEEK_END) - last)
        file.seek(start + -start % 4)  # not inside a character of UTF-16 or UTF-32
        with io.TextIOWrapper(file, encoding, errors="replace") as decoded:
            yield decoded


def _plain(content: str) -> str:
    return _COLOURS.sub("", content.removeprefix("\ufeff"))
