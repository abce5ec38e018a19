"""The policies that seek what a surrogate cannot doubt: solver errors, and unseen modes."""

import copy
from collections.abc import Callable, Iterable, Iterator

from askrel.arrays import Array
from askrel.methods.shared.faults import UNTRACED, UNTRIED, Allowance, Faults
from askrel.methods.shared.policy import Batch, Policy
from askrel.methods.shared.probes import UNEXPLORED, Probes

# Probes go on to this share of what may be left, or a slightly smaller pf would reopen the search.
_OVERSHOOT = 0.8


class Retry(Policy):
    """A second run beside a solver error, to tell a mishap from a region."""

    purpose = "retry"

    def __init__(self, faults: Faults) -> None:
        self._faults = faults

    def objection(self) -> str | None:
        return UNTRIED if self._faults.doubtful.any() else None

    def points(self, batch: Batch) -> Iterable[Array]:
        return self._faults.second_tries(batch.pending.u, batch.rng)


class Probe(Policy):
    """A far run that rules out unseen modes. It has one turn in `period`, until pf is settled."""

    purpose = "probe"
    period, phase = 2, 1

    def __init__(self, search: Callable[[], Probes] | None, is_ready: bool) -> None:
        """`search` is costly. Probes wait for a rough pf, which tells them how far out to go."""
        self._search, self._is_ready = search, is_ready
        self._probes: Probes | None = None

    def objection(self) -> str | None:
        return UNEXPLORED if self._search and self._search().unexplored > 1 else None

    def has_work(self, batch: Batch) -> bool:
        if self._probes is None and self._search and self._is_ready:
            self._probes = copy.copy(self._search())  # taking probes uses them up
            self._probes.visit(self._under_way(batch))
        return self._probes is not None and self._probes.unexplored > _OVERSHOOT

    def is_due(self, batch: Batch) -> bool:
        has_turn = batch.is_settled or batch.turn % self.period == self.phase
        return has_turn and self.has_work(batch)

    def points(self, batch: Batch) -> Iterator[Array]:
        while self._probes and self.has_work(batch):
            yield self._probes.take()

    def _under_way(self, batch: Batch) -> Array:
        return batch.pending.u


class Trace(Policy):
    """A run further in from a far error, to bound its region: one at a time, as in a bisection.

    Unless the region likely matters, it waits for the probes, which may bound it on their way.
    """

    purpose = "trace"

    def __init__(self, faults: Faults, far: Allowance, probe: Probe) -> None:
        self._faults, self._far, self._probe = faults, far, probe

    def objection(self) -> str | None:
        return None if self._far.doubted is None else UNTRACED

    def is_due(self, batch: Batch) -> bool:
        if self._far.doubted is None or batch.count(self.purpose):
            return False
        return self._far.is_urgent or (batch.is_settled and not self._probe.has_work(batch))

    def points(self, batch: Batch) -> Iterator[Array]:
        if self._far.doubted is not None:
            yield self._faults.trace(self._far.doubted, batch.rng)
