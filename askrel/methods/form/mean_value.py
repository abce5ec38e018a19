"""The mean value method: the margin's mean over its deviation (Swiler and Eldred 2011)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from askrel.inputs import moments
from askrel.inputs.marginal import SCORE_LIMIT
from askrel.methods.base import Estimate, Question
from askrel.methods.form import planes
from askrel.methods.form.limit import Limit
from askrel.methods.form.model import Model
from askrel.methods.form.planes import Plane
from askrel.methods.shared.replay import Replay, Steps

_CAVEAT = (
    "This takes the output to be normal, and nearly linear in the inputs. A small pf can be wrong "
    "by orders of magnitude: check it with auto."
)
_REACH = 0.1  # of the second differences, in deviations


def script(question: Question, replay: Replay) -> Steps[Estimate]:
    replay.progress = lambda _: planes.unfound("The runs at the mean point are not all in.")
    inputs, options, model = question.inputs, question.options, Model(question, replay)
    mean, deviation, correlation = moments.of_inputs(inputs)
    if not np.isfinite([mean, deviation]).all():
        return planes.unfound("An input has no finite mean or deviation. Use form or auto.")
    u, root = moments.mean_point(inputs), deviation[:, None] * np.linalg.cholesky(correlation)
    found, details = [], {}
    for comparison in question.failure.comparisons:
        limit = Limit(model, comparison, u).at(0.0)
        slope = np.linalg.solve(inputs.jacobian(u).T, (yield from limit.slope(u))) @ root
        (centre,) = yield from limit.values(u[None])
        if options["order"] == 2:  # half the trace of Hessian times covariance
            points = moments.to_u(inputs, mean + _REACH * np.vstack([root.T, -root.T]))
            values = yield from limit.values(np.nan_to_num(points), "curvature")
            centre += (values - centre).sum() / (2 * _REACH**2)
        spread, sign = math.hypot(*slope), comparison.sign
        if not (np.isfinite(centre) and 0 < spread < np.inf):
            return planes.unfound(f"At the mean point, {comparison.text} has no value or no slope.")
        threshold = comparison.threshold
        if question.target is not None:
            threshold = sign * (centre + spread * ndtri(question.target))
        beta = (centre - sign * threshold) / spread
        if beta > SCORE_LIMIT and len(question.failure.comparisons) == 1:
            return planes.unfound(
                f"From the mean point, failure seems {beta:.3g} deviations away: too far for a "
                "slope to tell. Use auto."
            )
        found.append([Plane(-slope / spread, beta, -beta * slope / spread)])
        details[comparison.text] = {"mean": sign * centre, "std": spread}
    rows = [planes.level(z, (centre - sign * z) / spread) for z in options["levels"]]
    rows += [
        planes.level(sign * (centre + spread * z), -z) for z in ndtri(options["probabilities"])
    ]
    more: dict[str, Any] = {"details": {"moments": details} | ({"levels": rows} if rows else {})}
    if question.target is not None:
        more["quantile"] = threshold
    estimate = planes.estimate(question, found, "The runs at the mean point are in.")
    # Its planes lie among standardised inputs and not in u, so they give no failure sample.
    return replace(
        estimate,
        warnings=(_CAVEAT, *model.warnings),
        more={**estimate.more, **more},
        failure_sample=None,
    )
