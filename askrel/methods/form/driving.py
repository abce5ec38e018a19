"""Letting a routine with callbacks, such as scipy's, wait for solver runs."""

from collections.abc import Callable
from contextlib import suppress

from askrel.methods.shared.replay import Steps, T


class _Missing(Exception):
    pass


def now(steps: Steps[T]) -> T:
    """Inside a `driven` routine: the outcome of steps that remember their work."""
    try:
        request = next(steps)
    except StopIteration as done:
        return done.value
    raise _Missing(steps, request)


def driven(routine: Callable[[], T]) -> Steps[T]:
    """Whenever it needs a new run, it is abandoned, and started again once that run is in."""
    while True:
        try:
            return routine()
        except _Missing as missing:
            steps, request = missing.args
        with suppress(StopIteration):
            while True:
                request = steps.send((yield request))
