"""Finding the table in a text file: its delimiter, its header, and the columns that matter."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from askrel.errors import InputError, listed, shown, suggestion

_DELIMITERS = (",", ";", "\t", "|", " ")
_TITLE_ROWS = 200
_REMARK = re.compile(r"#(?![A-Z/0]+[!?]?$|#+$|\d+$)")  # but not #N/A, #### or #12
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_UNIT = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))$")


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]  # by the study's own names


@dataclass(frozen=True)
class Grid:
    delimiter: str
    rows: list[Row]
    ignored: list[str]  # the other columns


def read(content: str, needed: Sequence[str], optional: Sequence[str]) -> Grid:
    """The rows under the header, which is the first that has most of these columns."""
    names = [*needed, *optional]
    best: tuple[tuple[int, int, int], str, int, list[str]] | None = None
    for delimiter in _DELIMITERS:
        for line, cells in islice(_rows(content, delimiter, strict=False), _TITLE_ROWS):
            found = _columns(cells, names).keys()
            merit = len(found & {*needed}), len(found), len(cells) * (not found)
            if best is None or merit > best[0]:
                best = merit, delimiter, line, cells
    if best is None:
        raise InputError("the file is empty")
    _, delimiter, header_line, header = best
    columns = _columns(header, names)
    for name in needed:
        if name not in columns:
            hint = suggestion(name, [cell[:40] for cell in header])
            raise InputError(f"row {header_line}: the header has no column {name}. {hint}")
    for name, positions in columns.items():
        if len(positions) > 1:
            twins = listed(shown(header[position]) for position in positions)
            raise InputError(f"row {header_line}: the columns {twins} could each be {name}")
    rows = []
    for line, cells in _rows(content, delimiter, strict=True):
        if line <= header_line or cells == header or _REMARK.match(cells[0]):
            continue
        if any(cells[len(header) :]) or (delimiter == " " and len(cells) != len(header)):
            cause = " (decimal commas need semicolons between the cells)" * (delimiter == ",")
            raise InputError(
                f"row {line} has {len(cells)} cells, and the header {len(header)}{cause}"
            )
        cells += [""] * len(header)
        rows.append(Row(line, {name: cells[at] for name, (at,) in columns.items()}))
    used = {at for (at,) in columns.values()}
    return Grid(
        delimiter, rows, [cell for at, cell in enumerate(header) if cell and at not in used]
    )


def _rows(content: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, each with the line on which it starts."""
    lines: Iterator[str] = io.StringIO(content.replace("\0", ""))
    if delimiter == " ":
        lines = (" ".join(line.split()).removeprefix("# ") + "\n" for line in lines)
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    swallowed = re.compile(rf"\n *[-+.0-9eE]* *{re.escape(delimiter)} *[-+.]?[0-9]")
    try:
        for cells in reader:
            # An open quote would swallow the rows after it without a word.
            if strict and any(map(swallowed.search, cells)):
                raise csv.Error("a quotation mark is never closed")
            if any(cells := [_clean(cell) for cell in cells]):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"row {start}: {error}") from None


def _clean(cell: str) -> str:
    """Without padding, invisible marks, or a spreadsheet's ways of marking text."""
    if not cell.isascii():
        cell = "".join(c for c in cell if unicodedata.category(c) != "Cf").translate(_FULL_WIDTH)
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    return cell[1:].removesuffix("'").strip() if cell.startswith("'") else cell


def _columns(header: list[str], names: Collection[str]) -> dict[str, list[int]]:
    """Where each name stands: as written; or else in any case; or else with a unit after it."""

    def folded(name: str) -> str:
        return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).casefold().lstrip("# "))

    found: dict[str, list[int]] = {}
    free = dict(enumerate(header))
    for form in (str, _bare, folded, lambda name: folded(_bare(name))):
        meanings: dict[str, list[str]] = {}
        for name in names:
            if name not in found:
                meanings.setdefault(form(name), []).append(name)
        for at, cell in list(free.items()):
            if len(meaning := meanings.get(form(cell[:400]), [])) == 1:
                found.setdefault(meaning[0], []).append(at)
                del free[at]
    return found


def _bare(name: str) -> str:
    return _UNIT.sub("", name)
