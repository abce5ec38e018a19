"""When to stop, and what to tell the user."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from askrel.methods.base import FLOOR, Estimate, blank, half_width, width_in_words
from askrel.methods.kriging.noise import Noise
from askrel.methods.kriging.survey import Spread
from askrel.methods.shared import advice
from askrel.methods.shared.faults import UNTRACED, UNTRIED, Allowance, Faults
from askrel.methods.shared.probes import NOT_EXPLORING, UNEXPLORED

DESIGNING = blank("The initial design is not complete.")
_ROUGHLY = 0.25  # the width to which pf is worth knowing, when errors hide more than the tolerance


@dataclass(frozen=True)
class Findings:
    spread: Spread
    tolerance: float
    designing: bool
    results: int
    failures: int
    audits_due: int
    descents_due: int
    last: Sequence[float] | None  # pf and width at the analysis before
    explored: Callable[[], bool] | None  # costly, so only called when it decides
    flat: bool  # no output has varied
    output_warnings: tuple[str, ...]
    overconfidence: float
    error_probability: float
    errors_fail: bool
    faults: Faults
    far: Allowance
    cure: str  # for the solver's errors
    noise: Noise

    @property
    def is_blocked(self) -> bool:
        """Solver errors or noise keep the interval wide, and the rest is known well enough."""
        hidden, tolerance = self.spread.hidden_width, self.tolerance
        enough = max(_ROUGHLY, tolerance) if hidden > tolerance else tolerance / 3
        by_errors = hidden > 0 and self.spread.own_width <= enough
        return self.spread.width > tolerance and (by_errors or self.noise.is_final)

    @property
    def interval(self) -> tuple[float, float]:
        low, high = self.spread.low, max(self.spread.high, FLOOR)
        if self.designing:
            return 0.0, 1.0
        if self.flat:  # nothing is known but a count: the rule of three
            return max(0.0, low - 3 / self.results), min(1.0, high + 3 / self.results)
        return (low if self.failures else 0.0), high


def judge(f: Findings, modes: Mapping[str, float]) -> Estimate:
    low, high = f.interval
    width = half_width(high - low, f.spread.pf)
    reason = _to_do(f, width)
    finished = reason is None
    converged = finished and width <= f.tolerance and f.spread.high > FLOOR
    if converged:
        reason = width_in_words(width, f.tolerance)
    return Estimate(
        pf=f.spread.pf,
        interval=(low, high),
        reason=reason or _dead_end(f),
        converged=converged,
        finished=finished,
        warnings=_warnings(f, finished),
        modes=modes,
        error_probability=f.error_probability,
    )


def unfinished(hopeful: Estimate, f: Findings) -> Estimate:
    """A verdict on the prospects, with the interval as it really is."""
    return replace(hopeful, pf=f.spread.pf, interval=f.interval)


def _to_do(f: Findings, width: float) -> str | None:
    """Why the study must go on, if it must."""
    spread = f.spread
    if f.designing:
        return DESIGNING.reason
    nothing = spread.high <= FLOOR
    unproved = spread.low > FLOOR and not f.failures  # one failed run would lift the lower end
    if width > f.tolerance and not nothing and (unproved or not f.is_blocked):
        if not f.failures:
            return "No run has failed yet."
        return width_in_words(width, f.tolerance)
    if f.faults.doubtful.any():
        return UNTRIED
    if spread.pf <= FLOOR and f.descents_due > 0:
        return "No likely failure is known yet, and the search for one is not complete."
    if f.explored and not f.explored():
        return UNEXPLORED
    if f.far.doubted is not None:
        return UNTRACED
    if nothing or width > f.tolerance:
        return None
    steady = f.last is not None and (
        f.last[1] <= 1.2 * f.tolerance and abs(f.last[0] / spread.pf - 1) <= max(f.tolerance, 0.08)
    )
    if not steady or f.audits_due > 0:
        return "The interval is within the tolerance, but further runs have yet to confirm it."
    return None


def _dead_end(f: Findings) -> str:
    """Why a study ends without converging."""
    bound = f"pf is below {f.interval[1]:.2g}"
    if f.noise.is_final and f.noise.culprit:
        return advice.noise_warning(*f.noise.culprit)
    if f.spread.high > FLOOR:
        return advice.dead_end(f.error_probability, f.cure)
    if f.failures:
        return f"Runs failed only where the inputs are too unlikely to count: {bound}."
    if f.flat:
        return (
            f"No run failed, and the outputs never varied: all that is known is that {bound}. "
            "Check that the solver reads its inputs."
        )
    return (
        f"No run failed, even far out in the tails: {bound}. "
        "If failure should be possible, check the failure condition and the units."
    )


def general_warnings(
    overconfidence: float, found: Faults, far: Allowance, explores: bool
) -> tuple[str, ...]:
    warnings = advice.fault_warnings(found, far) + (() if explores else (NOT_EXPLORING,))
    if overconfidence <= 1.5:
        return warnings
    return (
        f"The surrogate was overconfident: its recent forecasts erred {overconfidence:.1f} "
        "times as much as it expected, and the interval was widened to match.",
        *warnings,
    )


def _warnings(f: Findings, finished: bool) -> tuple[str, ...]:
    """What would end the study is said as soon as it is known."""
    warnings = list(general_warnings(f.overconfidence, f.faults, f.far, f.explored is not None))
    if f.error_probability > f.far.likely:
        warnings.append(advice.region_warning(f.error_probability, f.errors_fail))
    if f.spread.hidden_width > f.tolerance and f.far.doubted is None and not finished:
        warnings.append(advice.dead_end(f.error_probability, f.cure))
    if f.noise.culprit and not (finished and f.noise.is_final):
        warnings.append(advice.noise_warning(*f.noise.culprit))
    return (*warnings, *f.output_warnings)
