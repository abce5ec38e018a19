"""The exceptions that askrel raises on purpose, and help for wording them."""

import difflib
from collections.abc import Iterable


class AskrelError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(AskrelError, ValueError):
    """A study's description, or a value given to it, is not valid. Nothing was changed."""


class StoreError(AskrelError):
    """A store or a snapshot cannot be read or written. Nothing was changed."""


class SolverError(AskrelError):
    """The solver cannot be started, or none of its first runs gave a result."""


class RemoteError(AskrelError):
    """A server refused a request, or could not be reached. `code` is the protocol's."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return self.message


def shown(value: object) -> str:
    """A short form of a user's value, safe to put in a message whatever its size or depth."""
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    if isinstance(value, int) and value.bit_length() > 64:
        return "a huge integer"
    if value is None or isinstance(value, int | float):
        return str(value)
    return f"a {type(value).__name__}"


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The sentence that follows "unknown name": the nearest choice, or else the list."""
    by_lower = {choice.lower(): choice for choice in choices}
    if isinstance(word, str):
        for match in difflib.get_close_matches(word[:100].lower(), by_lower, n=1):
            return f"Did you mean {by_lower[match]!r}?"
    return f"Choose from: {listed(by_lower.values())}." if by_lower else "There are none."


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
