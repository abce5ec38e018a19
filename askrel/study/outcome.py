"""From a method's estimate to what the user is told."""

import math
from statistics import NormalDist

from askrel.methods.base import Estimate
from askrel.results import Result, plain_data
from askrel.study.records import Records


def result(estimate: Estimate, records: Records, room: int) -> Result:
    """`room` is what the budget still allows."""
    reason, warnings = estimate.reason, list(estimate.warnings)
    if room <= 0 and not records.pending and not estimate.finished:
        reason = (
            f"The budget of {room + records.calls} calls is used up. {reason} "
            "Raise max_calls and resume: every result is kept."
        )
    if records.disputed:
        warnings.append(
            f"{records.disputed} trial(s) were answered twice, differently; the first answer "
            "stands. The solver may not be repeatable."
        )
    pf, interval, more = estimate.pf, estimate.interval, plain_data(estimate.more)
    if more.get("quantile_interval"):
        more["quantile_interval"] = tuple(more["quantile_interval"])
    return Result(
        pf=None if pf is None else float(pf),
        beta=more.pop("beta") if "beta" in more else None if pf is None else _beta(pf),
        interval=interval and (float(interval[0]), float(interval[1])),
        calls=records.calls,
        converged=bool(estimate.converged),
        reason=reason,
        warnings=warnings,
        modes=plain_data(estimate.modes),
        errors=records.errors,
        error_probability=float(estimate.error_probability),
        **more,
    )


def _beta(pf: float) -> float:
    return -NormalDist().inv_cdf(pf) if 0 < pf < 1 else math.copysign(math.inf, 0.5 - pf)


def step(estimate: Estimate) -> list[float | None] | None:
    """For the history: the cost, the quantile or pf, and then its interval."""
    more = estimate.more
    value, interval = estimate.pf, estimate.interval
    if "cost" in more or "quantile" in more:
        value, interval = more.get("cost", more.get("quantile")), more.get("quantile_interval")
    return None if value is None else plain_data([value, *(interval or (None, None))])
