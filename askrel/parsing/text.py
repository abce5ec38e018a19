"""Text as people's editors and solvers really write it."""

import codecs
import os
import re
from pathlib import Path
from typing import BinaryIO

from askrel.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Fortran writes 1.5D-03, and drops the letter from a three-digit exponent: 1.5-103.
_NUMBER = re.compile(
    r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[edq]([-+]?[0-9]+)|([-+][0-9]{3}))?"
)
_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            return read_stream(file, str(path), most)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def read_stream(file: BinaryIO, name: str, most: int) -> bytes:
    if os.fstat(file.fileno()).st_size > most or len(data := file.read(most + 1)) > most:
        raise InputError(f"{name} is larger than the limit of {most >> 20} MiB")
    return data


def encoding_of(data: bytes, whole: bool = True) -> str:
    """A codec that reads `data` and writes it back unchanged, byte-order mark included.

    Data that is not `whole` may end in the middle of a character.
    """
    guesses = [name for mark, name in _MARKS if data.startswith(mark)]
    head = data[:2000]
    if head.count(0) > len(head) / 4:
        guesses.append("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    for name in (*guesses, "utf-8", "cp1252"):
        try:
            codecs.getincrementaldecoder(name)().decode(data, final=whole)
        except UnicodeError:
            continue
        return name
    return "latin-1"


def decode(data: bytes) -> str:
    """Without a byte-order mark, and with plain line ends."""
    text = data.decode(encoding_of(data)).removeprefix("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_number(text: str) -> float | None:
    """A number in C's or Fortran's form, an infinity, NaN, or true or false; otherwise None."""
    word = text.strip().lower().replace("\N{MINUS SIGN}", "-")
    if match := _NUMBER.fullmatch(word):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if word.lstrip("+-") in ("inf", "infinity", "nan") and word[1] not in "+-":
        return float(word)
    return _WORDS.get(word.strip("."))
