"""For `askrel check`: the lines that an output was read from, and doubts about them."""

import re
import time
from collections.abc import Iterator
from itertools import pairwise

from askrel.solvers.base import Source
from askrel.solvers.matches import Block, Match, compiled, words
from askrel.solvers.outputs import Output, title

_SHOWN = 3  # matches, before the last
_QUOTED = 100  # characters of a line
_SLOW = 2.0  # seconds; and as many again for each 10 MB
_ATOM = r"(?:\\.|\[[^\]]*\]|[^\\()\[|*+?])"
# Such as (?:\S+\s*)+, which can cut a word up in exponentially many ways.
_NESTED = re.compile(rf"\((?:\?:)?(?:{_ATOM}[*?])*{_ATOM}[+*](?:{_ATOM}[*?])*\)[+*](?!\+)")
_ADVICE = "Set after and until around the one that you mean"


def slow_patterns(output: Output) -> Iterator[str]:
    for key in ("pattern", "after", "until"):
        if nested := _NESTED.search(getattr(output, key) or ""):
            yield (
                f"{key}: {nested[0]} repeats a repetition, which may take hours on a line that "
                r"nearly matches. Give each round a part that it must match, as in (?:\S+ +)+"
            )


def source_of(output: Output, content: str) -> Source:
    where = title(output.file)
    if output.key:
        return Source([f"from the key {output.key} of {where}"], [])
    started, block = time.monotonic(), output.block(content)
    found = list(output.matches(block))
    seconds = time.monotonic() - started
    if not found:
        return Source([], [])
    read = None if output.takes_every_match else output.chosen(block)
    if read and not output.pattern:
        lines, warnings = [f"from {where}:", _quoted(block, read.at)], _wrapped(block, found, read)
    else:
        lines, warnings = _listing(block, found, read, where), _mixed(output, block, found, read)
    if output.after:
        marks = [match.end() - 1 for match in compiled(output.after).finditer(content)]
        which = f"the last of {len(marks)} matches" if len(marks) > 1 else "its one match"
        lines = [f"after {which}:", _quoted(block, marks[-1]), *lines]
        warnings += _unclear_start(block, marks, found)
    if seconds > _SLOW * (1 + len(content) / 1e7):
        warnings.append(
            f"finding it took {seconds:.0f} s, as it will after every run. Start the pattern "
            "with ^ or a word, not with .* or \\s*; or set after"
        )
    return Source(lines, warnings)


def _listing(block: Block, found: list[Match], read: Match | None, where: str) -> list[str]:
    count, position = len(found), found.index(read) if read else 0
    lines, previous = [f"{count} {'match' if count == 1 else 'matches'} in {where}:"], -1
    for index in sorted({*range(min(count, _SHOWN)), position, count - 1}):
        lines += ["  ..."] * (index > previous + 1)
        mark = "  <- read" * (found[index] == read and count > 1)
        line, previous = _quoted(block, found[index].at) + mark, index
        lines += [line] * (line != lines[-1])
    return lines


def _quoted(block: Block, at: int) -> str:
    return f"  line {block.line_number(at)}: {_excerpt(block, at)}"


def _excerpt(block: Block, at: int) -> str:
    start, end = block.line_span(at)
    start = max(start, at - _QUOTED)
    line = " ".join(block.content[start : min(end, start + 10 * _QUOTED)].split())
    return line if len(line) <= _QUOTED else f"{line[:_QUOTED]}..."


def _both(block: Block, first: int, second: int) -> str:
    places = (f"line {block.line_number(at)} ({_excerpt(block, at)!r})" for at in (first, second))
    return " and ".join(places)


def _mixed(output: Output, block: Block, found: list[Match], read: Match | None) -> list[str]:
    """Matches in one table, or in the same table of each increment, are as expected."""
    rows = list(_rows(block, found))
    said = {words(block.line(at)): at for at in reversed(rows)}
    if read and len(said) > 1 and output.match in ("first", "last"):
        differ = _both(block, *sorted(said.values())[:2])
        return [f"its pattern matches lines that say different things: {differ}. Narrow it"]
    starts = rows[:1] + [at for before, at in pairwise(rows) if _parted(block, before, at)]
    if () in said:  # rows of bare numbers are known only by their heading
        headings = [at for start in starts if (at := _heading(block, start)) is not None]
        kinds = {words(block.line(at)): at for at in reversed(headings)}
        if len(kinds) > 1:
            differ = _both(block, *sorted(kinds.values())[:2])
            return [f"its pattern matches in different tables, under {differ}. {_ADVICE}"]
    if output.match == "all" and 1 < len(starts) < len(rows):
        return [
            f"it joins {len(starts)} tables, of which the first two start at "
            f"{_both(block, *starts[:2])}. {_ADVICE}"
        ]
    return []


def _rows(block: Block, found: list[Match]) -> Iterator[int]:
    """The first match on each line."""
    end = -1
    for match in found:
        if match.at > end:
            end = block.line_span(match.at)[1]
            yield match.at


def _parted(block: Block, first: int, second: int) -> bool:
    """Whether a line between two rows says something that they do not."""
    between = block.content[first:second].split("\n")[1:-1]
    own = len(words(block.line(second))) if between else 0
    return any(len(words(line)) not in (0, own) for line in between)


def _heading(block: Block, at: int) -> int | None:
    """The nearest line above with words on it; rows that the pattern passes over have none."""
    while (at := block.line_span(at)[0] - 1) >= 0:
        if words(block.line(at)):
            return at
    return None


def _unclear_start(block: Block, marks: list[int], found: list[Match]) -> list[str]:
    own, warnings = words(block.line(marks[-1])), []
    for other in (at for at in marks if words(block.line(at)) != own):
        warnings.append(
            f"after matches different headings: {_both(block, other, marks[-1])}. The last is "
            "used. If you mean another, make after longer"
        )
        break
    if found[0].at < block.line_span(marks[-1])[1] < found[-1].at:
        warnings.append(
            "its first match is on the line of after. If that is only a heading, end after with .*"
        )
    return warnings


def _wrapped(block: Block, found: list[Match], read: Match) -> list[str]:
    above = found[position - 1] if (position := found.index(read)) else None
    if above and not words(above.text) and len(above.text.split()) > 1:
        return ['the line above has numbers too. If one array runs over both, set match = "all"']
    return []
