"""The warning that a run which was taken as a result may have diverged."""

from pathlib import Path

from askrel.cli.display import say
from askrel.solvers.base import Solver


class DivergenceWarner:
    """It is given once: the cure is the same for every run."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._warned = solver, False

    def taken(self, folder: Path) -> None:
        """The run in this folder counts as a result."""
        if not self._warned and (warning := self._solver.divergence_warning(folder)):
            self._warned = True
            say(f"warning: {warning}")
