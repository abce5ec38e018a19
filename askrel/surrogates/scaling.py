"""Turning a solver's raw output into values that a smooth model can take."""

import numpy as np

from askrel.arrays import Array

_REFERENCE = 30  # the first values fix the scale, so that hyperparameters keep their meaning
_FENCE = 5.0  # interquartile ranges, beyond which a value does not set the scale
_ABSURD = 1e9  # times the scale: a stand-in for infinity, such as 1e30

# Finding that an output is rounded.
_GRID_VALUES, _FEWEST_GRID_VALUES = 12, 8  # those nearest the threshold; a few may fit by chance
_ON_GRID = 1e-6  # allows for floating-point error, in a count of steps or its logarithm
_MOST_STEPS = 1e9  # from zero, beyond which float64 could hardly show that much


def standardise(values: Array, threshold: float) -> tuple[Array, float, float] | None:
    """Finite values of order one, with the shift and scale used; None if they do not vary.

    An infinite value takes the place of the most extreme finite one on its side.
    """
    finite = values[np.isfinite(values)]
    if len(finite) < 2 or finite.min() == finite.max():
        return None
    first = finite[:_REFERENCE] if np.ptp(finite[:_REFERENCE]) else finite
    low, high = np.quantile(first, [0.25, 0.75])
    usual = first[np.abs(first - (low + high) / 2) <= (_FENCE * (high - low) or np.inf)]
    shift = float(np.clip(threshold, usual.min(), usual.max()))
    gaps = np.abs(first - shift)
    scale = float(np.quantile(gaps[gaps > 0], 0.5, method="lower"))
    with np.errstate(over="ignore"):
        scaled, level = (values - shift) / scale, (threshold - shift) / scale
    usable = scaled[np.abs(scaled) < _ABSURD]
    level = float(np.clip(level, -_ABSURD, _ABSURD))
    low, high = min(usable.min(), level - 1), max(usable.max(), level + 1)
    return scaled.clip(low, high), shift, scale


def grid(values: Array, threshold: float) -> float:
    """The power of ten to which the values next to the threshold are rounded, or else 0."""
    values = values[np.isfinite(values)]
    nearest = values[np.argsort(np.abs(values - threshold), kind="stable")[:_GRID_VALUES]]
    gaps = np.diff(np.unique(nearest))
    if len(nearest) < _FEWEST_GRID_VALUES or not len(gaps):
        return 0.0
    largest = 10.0 ** np.floor(np.log10(gaps.min()) + _ON_GRID)
    for step in (largest, largest / 10):
        with np.errstate(all="ignore"):
            steps = nearest / step
            if np.abs(steps).max() < _MOST_STEPS and np.abs(steps - steps.round()).max() < _ON_GRID:
                return float(step)
    return 0.0


def unrounded(values: Array, threshold: float, holds: Array, step: float) -> float:
    """Where a smooth model must cross, for the comparison to hold as it does on these values.

    With outputs rounded to a `step` of 0.1, "g <= 0" holds up to 0.05. And where the values
    next to the threshold repeat, the crossing lies midway between them.
    """
    kept = np.isfinite(values)
    values, holds = values[kept], holds[kept]
    if holds.all() or not holds.any():
        return threshold
    below, above = sorted((values[holds], values[~holds]), key=np.max)
    low, high = below.max(), above.min()
    if step:
        middle = step * (np.floor(threshold / step + _ON_GRID) + 0.5)
        return float(middle if middle < high else middle - step)
    repeated = min((values == low).sum(), (values == high).sum()) > 1
    return float((low + high) / 2) if repeated or (values == threshold).sum() > 1 else threshold
