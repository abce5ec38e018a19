"""Sampling that follows the margin can lose a failure mode, and no interval shows that."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from askrel.arrays import Array
from askrel.estimators.mixture import Mixture
from askrel.methods.base import Estimate, Question
from askrel.methods.replay import Replay, Steps
from askrel.methods.sampling import tally

_COMMON = 0.05  # a pf at which any mode that matters is met by chance


def checked(question: Question, replay: Replay, estimate: Estimate) -> Steps[Estimate]:
    """Sample widely, whatever the margin, and weigh the failures that lie far from those known."""
    if not estimate.converged or (estimate.pf or 0) > _COMMON:
        return estimate
    waiting = "The interval is within the tolerance; the check for lost modes is not complete."
    replay.progress = lambda _: replace(estimate, converged=False, finished=False, reason=waiting)
    assert estimate.picture and estimate.pf and estimate.interval
    picture, rng = estimate.picture(), question.rng("strays", 0)
    u, weights = Mixture.blind(question.inputs.dimension).draw(max(len(picture.u) // 20, 1000), rng)
    failed = tally.events(question, (yield u, "probe"))[0]
    mass = picture.weights * picture.failed
    known = picture.u[rng.choice(len(mass), 2000, p=mass / mass.sum())]

    def remoteness(points: Array) -> Array:
        """By direction, from the nearest fiftieth of the known probability."""
        return np.quantile(cdist(points, known, "cosine"), 0.02, axis=1)

    strays = weights[failed][
        remoteness(u[failed]) > np.quantile(remoteness(known[:200]), 0.9) + 0.3
    ]
    if strays.sum() < question.tolerance / 4 * estimate.pf:
        return estimate
    reason = (
        f"The sampling has lost a failure region of probability about {strays.sum():.2g}, which pf "
        "leaves out. Use auto."
    )
    interval = estimate.interval[0], min(estimate.interval[1] + 2 * strays.sum(), 1)
    return replace(estimate, converged=False, reason=reason, interval=interval)
