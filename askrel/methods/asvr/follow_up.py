"""A failed probe that the model does not account for. It lies too far out to teach it much.

The slope there gives a plane, as in one step of FORM. If the model misses enough of what lies
beyond that plane, runs around its design point show which of the two is right.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc, ndtr

from askrel.arrays import Array
from askrel.estimators.region import Region
from askrel.methods.base import FailureSample
from askrel.methods.shared.candidates import Candidate
from askrel.methods.shared.runs import Runs

LOST = "Runs fail in a region that the model does not fit, so pf may be well off. Use auto."

_STEP = 0.5  # of the differences; wide, since the output may be rough
_SAMPLE = 2000  # points beyond the plane, on which the model's share of failures is counted
_TEST_RUNS, _TRAINING_RUNS = 15, 60  # beyond the plane: to compare, and for the model to learn
_SIGNIFICANCE = 0.01  # of the binomial test that more of them fail than the model expects


class FollowUp:
    def __init__(
        self,
        runs: Runs,
        margins: Array,
        sample: FailureSample,
        least: float,
        rng: np.random.Generator,
    ) -> None:
        """`least` is the probability of a region that would matter."""
        self._runs, self._rng = runs, rng
        self._wanted: list[Candidate] = []
        self.missing = 0.0  # the probability that the model was shown to leave out
        start, is_slope = self._start(sample), runs.purposes == "slope"
        if start is None:
            return
        if runs.tried("slope") < (dimension := runs.u.shape[1]):
            self._wanted = [(runs.u[start] + step, "slope") for step in _STEP * np.eye(dimension)]
            return
        steps, rises = runs.u[is_slope] - runs.u[start], margins[is_slope] - margins[start]
        slope = np.linalg.lstsq(steps, rises)[0]
        if steepness := np.linalg.norm(slope):
            beta = (margins[start] - slope @ runs.u[start]) / steepness
            self._compare(-slope / steepness, float(beta), sample, least)

    @property
    def is_open(self) -> bool:
        return bool(self._wanted)

    def candidates(self) -> Iterator[Candidate]:
        return iter(self._wanted)

    def _start(self, sample: FailureSample) -> int | None:
        """The probe's row. Only one is followed, since that costs a run for each input."""
        runs = self._runs
        rows = np.flatnonzero(runs.failed & (runs.purposes == "probe"))
        if len(rows) and len(begun := runs.u[runs.purposes == "slope"]):
            return int(rows[np.linalg.norm(runs.u[rows] - begun[0], axis=1).argmin()])
        if len(rows) and sample.failed.any():
            # A model may fit a probe with a bump of no probability, so its value tells nothing.
            known = Region.of(
                sample.u[sample.failed],
                sample.weights[sample.failed],
                self._rng,
            )
            rows = rows[~known.holds(runs.u[rows])]
        return int(rows[0]) if len(rows) else None

    def _compare(self, normal: Array, beta: float, sample: FailureSample, least: float) -> None:
        assert sample.margin is not None
        beyond = self._rng.standard_normal((_SAMPLE, len(normal)))
        depths = max(beta, 0) + self._rng.exponential(size=len(beyond)) / max(beta, 1)
        beyond += np.outer(depths - beyond @ normal, normal)
        expected, probability = np.mean(sample.margin(beyond) <= 0), ndtr(-beta)
        failed, tried = self._runs.failed[self._runs.purposes == "lead"], self._runs.tried("lead")
        due = _TEST_RUNS if probability * (1 - expected) > least else 0
        if len(failed) and bdtrc(failed.sum() - 1, len(failed), expected) < _SIGNIFICANCE:
            missing = float(probability * (failed.mean() - expected))
            if missing > least:
                self.missing, due = missing, _TRAINING_RUNS
        if tried < due:
            self._wanted = [(u, "lead") for u in beyond[:due]]
