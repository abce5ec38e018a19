"""Sampling that follows the margin can lose a failure mode, and no interval shows that."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from askrel.estimators import mixture
from askrel.estimators.mixture import Mixture
from askrel.methods.base import Estimate, Question
from askrel.methods.replay import Replay, Steps
from askrel.methods.sampling import tally


def checked(question: Question, replay: Replay, estimate: Estimate) -> Steps[Estimate]:
    """Sample widely, whatever the margin, and weigh the failures that lie far from those known."""
    if not estimate.converged:
        return estimate
    waiting = "The interval is within the tolerance; the check for lost modes is not complete."
    replay.progress = lambda _: replace(estimate, converged=False, finished=False, reason=waiting)
    assert estimate.picture and estimate.pf and estimate.interval
    picture, rng = estimate.picture(), question.rng("strays", 0)
    u, weights = Mixture.blind(question.inputs.dimension).draw(max(len(picture.u) // 20, 500), rng)
    failed = tally.events(question, (yield u, "probe"))[0]
    known = rng.permutation(np.unique(picture.u[picture.failed], axis=0))[:2000]
    among = cdist(known[:200], known, "cosine")
    usual = np.quantile(among, 0.05, axis=1).max()  # from a known failure to its neighbours
    strays = weights[failed][cdist(u[failed], known, "cosine").min(1) > usual + 0.3]
    if mixture.effective_size(strays) < 3 or strays.sum() < question.tolerance / 3 * estimate.pf:
        return estimate
    reason = (
        f"The sampling has lost a failure region of probability about {strays.sum():.2g}, which pf "
        "leaves out. Use auto."
    )
    interval = estimate.interval[0], min(estimate.interval[1] + 2 * strays.sum(), 1)
    return replace(estimate, converged=False, reason=reason, interval=interval)
