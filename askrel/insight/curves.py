"""pf along a threshold, and along an input."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from askrel.arrays import Array
from askrel.errors import InputError, shown, suggestion
from askrel.estimators import importance
from askrel.expressions.condition import Comparison
from askrel.inputs.marginal import finite_number
from askrel.insight import Curve
from askrel.insight.scene import Scene, name_of
from askrel.methods.base import FLOOR, FailureSample

MAX_LEVELS = 1000
_RUNGS = 24
_BIN = 0.25  # in normal scores


def conditional(scene: Scene, name: str) -> Curve:
    """The share of the failures in each slice of the input, over the slice's own probability."""
    inputs, sample = scene.inputs, scene.failure_sample
    if name not in (free := inputs.free()):
        raise InputError(
            f"{shown(name)} is no random input with a distribution of its own. "
            + suggestion(name, free)
        )
    z = inputs.dependence.scores(sample.u[sample.failed])
    column = list(inputs.varying).index(name)
    scores, weights = z[:, column], sample.weights[sample.failed]
    weights = weights * (scene.estimate.pf or 0) / weights.sum()
    least, most = np.quantile(scores, [0.002, 0.998], weights=weights, method="inverted_cdf")
    edges = _BIN * np.arange(np.floor(least / _BIN), np.floor(most / _BIN) + 2)
    chances = np.where(edges[1:] > 0, -np.diff(ndtr(-edges)), np.diff(ndtr(edges)))
    sums, squares = (np.histogram(scores, edges, weights=w)[0] for w in (weights, weights**2))
    bounds = _bounds(sums, squares / sample.worth, np.median(weights) / sample.worth) / chances
    # The mean score of each slice.
    centres = -np.diff(np.exp(-(edges**2) / 2)) / np.sqrt(2 * np.pi) / chances
    own = inputs.given_scores(z[0] * inputs.is_design)[name]
    return Curve(name, own.from_normal(centres), *bounds.clip(0, 1))


def _bounds(sums: Array, squares: Array, weight: Any) -> Array:
    """Sums of weights, with 95 % bounds that allow for unseen points (Fay and Feuer 1997)."""
    from scipy.special import gammaincinv

    def end(total: Array, square: Array, chance: float) -> Array:
        return np.nan_to_num(square / total * gammaincinv(total**2 / square, chance))

    return np.array(
        [sums, end(sums, squares, 0.025), end(sums + weight, squares + weight**2, 0.975)]
    )


def exceedance(scene: Scene, output: str | None, levels: Sequence[float] | None) -> Curve:
    if scene.inputs.design:
        raise InputError("a design study has no exceedance curve: fix its design, and study that")
    comparison, margins = scene.comparison(output), None
    if comparison.quantity.flag:
        raise InputError(f"{comparison.text} is pass/fail, so it has no other levels")
    if levels is not None:
        if not 0 < np.size(levels) <= MAX_LEVELS or np.ndim(levels) != 1:
            raise InputError(f"levels must be a list of 1 to {MAX_LEVELS} numbers")
        margins = comparison.sign * np.array([finite_number("a level", level) for level in levels])
    runs = scene._failure_sample
    if not np.isfinite(scene.results.outputs).any():
        raise InputError("there is no finite result yet")
    if moments := scene.estimate.more.get("details", {}).get("moments"):
        # The mean value method's own curve. Runs at one point support no band.
        own = [*moments.values()][scene.question.failure.comparisons.index(comparison)]
        mean, deviation = comparison.sign * own["mean"], own["std"]
        margins = mean + deviation * ndtri(_ladder(scene)) if margins is None else margins
        bounds = np.array([ndtr((margins - mean) / deviation), 0 * margins, 0 * margins + 1])
    elif runs is not None and runs.outputs is not None:
        margins, bounds = _of_runs(scene, runs, comparison, margins)
    elif runs is not None and runs.plane is not None and scene.has_sample:
        margins, bounds = _of_plane(scene, runs.plane, comparison, margins)
    else:
        margins, bounds = _of_surrogate(scene, comparison, margins)
    order = np.argsort(comparison.sign * margins) if levels is None else slice(None)
    return Curve(
        name_of(comparison), comparison.sign * margins[order], *bounds.clip(0, 1)[:, order]
    )


def _ladder(scene: Scene) -> Array:
    """From one half to two decades beyond the study's own pf."""
    return np.geomspace(0.5, np.clip((scene.estimate.pf or 1e-6) / 100, 1e-11, 1e-4), _RUNGS)


def _of_runs(
    scene: Scene, runs: FailureSample, comparison: Comparison, levels: Array | None
) -> tuple[Array, Array]:
    """Here and below, levels and values are times the comparison's sign: failure lies below."""
    assert runs.outputs is not None
    values = comparison.sign * scene.question.failure.values(comparison.quantity, runs.outputs)
    known = ~np.isnan(values)
    values = values[known]
    order = np.argsort(values, kind="stable")
    values, weights = values[order], runs.weights[known][order]
    if levels is None:
        levels = np.r_[
            importance.quantiles(values, weights, _ladder(scene)),
            comparison.sign * comparison.threshold,
        ]
        levels = np.unique(levels[np.isfinite(levels)])
    counts = np.searchsorted(values, levels, "right")
    sums, squares = (np.r_[0, np.cumsum(w)][counts] for w in (weights, weights**2))
    beside = np.array([weights[max(count - 20, 0) : count + 20].max() for count in counts])
    bounds = _bounds(sums, squares / runs.worth, beside / runs.worth)
    bounds[2] += runs.weights[~known].sum()
    return levels, bounds


def _of_plane(
    scene: Scene, plane: tuple[Array, Array], comparison: Comparison, levels: Array | None
) -> tuple[Array, Array]:
    """FORM's plane, moved along alpha as fast as the runs changed. Kriging gives the band."""
    results, own = scene.results, comparison.sign * comparison.threshold
    margins = scene.question.failure.margins(results.outputs)[0]
    known, beta = np.isfinite(margins), -ndtri(scene.estimate.pf)
    distances = (plane[0] - results.u[known]) @ plane[1]
    steepness = distances @ margins[known] / (distances @ distances)
    if levels is None:
        levels = np.r_[own + steepness * (beta + ndtri(_ladder(scene))), own]
    bounds = np.outer([0.0, 0.0, 1.0], np.ones(len(levels)))
    with suppress(InputError):
        bounds = _of_surrogate(scene, comparison, levels)[1]
    bounds[0] = ndtr((levels - own) / steepness - beta)
    return levels, np.array([bounds[0], bounds.min(0), bounds.max(0)])


def _of_surrogate(
    scene: Scene, comparison: Comparison, levels: Array | None
) -> tuple[Array, Array]:
    """Each level gets the study's own treatment: sample paths on an adapted sample."""
    from askrel.estimators import subset
    from askrel.methods.kriging.assessment import Assessment
    from askrel.methods.shared import faults

    response, sign, question = scene.response(comparison), comparison.sign, scene.question
    shape = len(scene.results.u), scene.inputs.dimension
    if levels is None:
        ladder, rng = _ladder(scene), question.rng("ladder", 0)
        descent = subset.of_cheap(
            lambda u: sign * response(u), shape[1], 2000, 0.1, rng, ladder[-1], -np.inf
        )
        _, rows, weights = descent.sample()
        levels = np.unique(
            np.r_[importance.quantiles(rows[:, 0], weights, ladder), sign * comparison.threshold]
        )
    bounds = np.empty((3, len(levels)))
    state: dict[str, Any] = {}
    no_faults = faults.sort(question, scene.results)
    for turn, rung in enumerate(np.argsort(-levels)):
        state = state | {"located": 0 if turn % 4 == 0 else np.inf}
        system = response.system(sign, sign * levels[rung])
        assessment = Assessment(question, system, no_faults, shape, state, False)
        state, interval = assessment.state, assessment.interval
        bounds[:, rung] = interval.pf, interval.low, max(interval.high, FLOOR)
    # No run vouches for a level beyond all those seen.
    seen = sign * question.failure.values(comparison.quantity, scene.results.outputs)
    bounds[1, levels < np.nanmin(seen)] = 0
    order = np.argsort(levels)
    bounds[0, order] = np.maximum.accumulate(bounds[0, order])
    bounds[2] = bounds[[0, 2]].max(0)
    return levels, bounds
