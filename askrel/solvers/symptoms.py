"""The words in which solvers, of whatever make, say that something went wrong."""

import re
from collections.abc import Iterator, Mapping

from askrel.solvers import logs
from askrel.solvers.logs import Line

# Only words of giving up. A healthy nonlinear run also prints "no convergence" for an iteration,
# "divergence" before it cuts a step back, and "singular matrix" before it tries another way.
_DIVERGED = re.compile(
    r"\*ERROR\b|\b(?i:"
    r"(?:fail(?:ed|s|ure)|unable) to converge|(?:did|does|could|can) ?n[o']t converge"
    r"|not converged|convergence (?:fail(?:ed|ure)|(?:was )?not (?:achieved|reached))|diverged"
    r"|(?:analy[sz]e|analysis|solution|simulation(?:\(s\))?) (?:has )?(?:failed|aborted)"
    r"|analysis has not been completed|time ?step (?:is )?too small|too many (?:cutbacks|attempts)"
    r")\b"
)
_LABELLED = re.compile(
    r"\b(?:ERROR|FATAL)\b|^[\w.]+(?:Error|Exception)\b"
    r"|\b(?i:(?:error|exception|fatal) ?[:#!]|error (?:in|on|at|while)\b|segmentation fault)",
    re.MULTILINE,
)
_TROUBLE = re.compile(
    r"\b(?i:fail(?:ed|ure)|abort(?:ed|ing)|singular|cannot|could not|unable to|invalid|denied"
    r"|not found|no such|out of memory)\b"
)
# "no error:", "0 diverged"; and figures, as in "diverged = false" or "relative error: 1e-9".
_DENIED = re.compile(r"(?i)(?:\b(?:no|not|never|without)|(?<!\S)0) +(?:[a-z]+ +)?\Z")
_FIGURE = re.compile(r"(?im)[a-z ]*(?:[:=]|(?<=:)) *(?:0|false|no|none|[0-9]*\.[-+0-9ed]+) *$")
_CONTEXT = 40  # characters on either side in which those are looked for


def cause(endings: Mapping[str, str]) -> Line | None:
    """The line that best says why a run failed.

    The first complaint of the gravest kind: those after it are mostly its consequences.
    """
    for words in (_LABELLED, _DIVERGED, _TROUBLE):
        for name, content in endings.items():
            for match in _meant(words, content):
                return logs.quote(name, match)
    return None


def divergence(endings: Mapping[str, str]) -> tuple[Line, str] | None:
    """A log's last word of having given up, and a pattern that matches it."""
    for name, content in endings.items():
        if matches := list(_meant(_DIVERGED, content)):
            # A literal string in TOML cannot hold an apostrophe.
            pattern = re.escape(matches[-1][0]).replace("\\ ", " ").replace("'", ".")
            return logs.quote(name, matches[-1]), pattern
    return None


def _meant(words: re.Pattern[str], content: str) -> Iterator[re.Match[str]]:
    for match in words.finditer(content):
        start, end = match.span()
        denied = _DENIED.search(content, max(0, start - _CONTEXT), start)
        if not denied and not _FIGURE.match(content, end, end + _CONTEXT):
            yield match
