"""Finding a pattern's matches in the part of a file between `after` and `until`."""

import heapq
import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from askrel.errors import InputError
from askrel.parsing import text

# What a pattern for plain decimals leaves behind of 1.5D-03 or 1.5-103.
_EXPONENT = re.compile(r"[eEdDqQ][-+]?[0-9]+|[-+][0-9]{3}(?![0-9.])")
_NO_NUMBER = r"\*{3,}|[-+]?\b(?i:nan|inf(?:inity)?)\b"
# The same, several times as fast to search for, since it starts with a set of characters.
_SUSPECT = re.compile(r"[*nNiI](?:(?<=\*)\*\*|(?<=\b[nN])(?i:an)\b|(?<=\b[iI])(?i:nf(?:inity)?)\b)")
_SPOILT = re.compile(rf" *(?:{_NO_NUMBER})")
_FIGURE = re.compile(rf"{_NO_NUMBER}|[-+]?\.?[0-9][0-9.]*(?:[eEdDqQ][-+]?[0-9]+|[-+][0-9]{{3}}\b)?")
_RUN_TOGETHER = re.compile(r"[0-9]\*{3}")
_INK = re.compile(r"\S")


class Match(NamedTuple):
    at: int
    text: str


class Block(NamedTuple):
    content: str  # of the whole file
    start: int
    end: int

    def line_number(self, at: int) -> int:
        return self.content.count("\n", 0, at) + 1

    def line_span(self, at: int) -> tuple[int, int]:
        end = self.content.find("\n", at)
        return self.content.rfind("\n", 0, at) + 1, len(self.content) if end < 0 else end

    def line(self, at: int) -> str:
        return self.content[slice(*self.line_span(at))]

    def matches(self, pattern: str) -> Iterator[Match]:
        return map(self._captured, self._found(pattern))

    def last(self, pattern: str) -> Match | None:
        return next(map(self._captured, deque(self._found(pattern), maxlen=1)), None)

    def rows(self, pattern: str) -> Iterator[Match]:
        """The matches, and in its place each row that ***** or NaN keeps from matching."""
        return heapq.merge(map(self._row, self._found(pattern)), self._spoilt(pattern))

    def _found(self, pattern: str) -> Iterator[re.Match[str]]:
        return compiled(pattern).finditer(self.content, self.start, self.end)

    def _captured(self, match: re.Match[str]) -> Match:
        group = match.re.groups
        found, at = match[group] or "", max(match.start(group), match.start())
        rest = _EXPONENT.match(self.content, match.end(group))
        if rest and text.parse_number(found + rest[0]) is not None:
            found += rest[0]
        return Match(at, found)

    def _row(self, match: re.Match[str]) -> Match:
        # Stars fill their field and join the one before, so the pattern has lost count of columns.
        if stars := _RUN_TOGETHER.search(self.content, match.start(), match.end(match.re.groups)):
            return Match(stars.start(), "*****")
        return self._captured(match)

    def _spoilt(self, pattern: str) -> Iterator[Match]:
        """Rows that look like the first match's, and would match if they had their numbers."""
        suspects = _SUSPECT.finditer(self.content, self.start, self.end)
        spans, model, done = self._found(pattern), None, 0
        ahead = next(spans, None)
        if ahead is None:
            return
        first = self._captured(ahead)
        for suspect in (suspect for suspect in suspects if suspect.start() >= done):
            start, done = self.line_span(suspect.start())
            while ahead and ahead.end() <= start:
                ahead = next(spans, None)
            # A pattern may take in the line ends before its own row.
            if ahead and ahead.end() - len(ahead[0].lstrip()) < done:
                continue
            line, model = self.content[start:done], model or _layout(self.line(first.at))
            mended = (_SPOILT.sub(gap + first.text.strip(), line) for gap in (" ", ""))
            if _layout(line) == model and any(map(compiled(pattern).search, mended)):
                yield Match(suspect.start(), line)


def compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.MULTILINE)


def block_of(content: str, after: str | None, until: str | None, where: str) -> Block:
    """From the last match of `after` to the next of `until`. Neither may be absent."""
    block = Block(content, 0, len(content))
    if after is not None:
        last = deque(compiled(after).finditer(content), maxlen=1)
        if not last:
            raise InputError(f"nothing in {where} matches after = {after!r}")
        block = block._replace(start=last[0].end())
    if until is None:
        return block
    # A blank line may end a table, though another stands between it and its heading.
    below = block.line_span(block.start - 1)[1] if block.start else 0
    ink = _INK.search(content, below)
    for match in compiled(until).finditer(content, block.start):
        if match[0].strip() or not ink or match.start() > ink.start():
            return block._replace(end=match.start())
    since = f" after line {block.line_number(block.start - 1)}" if block.start else ""
    raise InputError(
        f"nothing in {where}{since} matches until = {until!r}, so the table may be cut short. "
        "If it ends the file, leave until out"
    )


def words(line: str) -> tuple[str, ...]:
    """What a line says apart from its numbers."""
    return tuple(re.findall(r"[^\W\d_]+", _FIGURE.sub(" ", line)))


def _layout(line: str) -> tuple[int, int]:
    return len(_FIGURE.findall(line)), len(words(line))
