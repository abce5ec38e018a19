"""Covariance functions (Rasmussen and Williams 2006, section 4.2).

Each correlation takes squared distances and overwrites them: on a processor, allocation and
memory traffic cost more than the arithmetic. There, torch's exp2 and rsqrt are also two to three
times as fast as its exp and sqrt.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from askrel.arrays import TINY

_LOG2 = math.log2(math.e)
_FAR = 70.0  # an exponent beyond this would bring slow subnormal numbers

_ROUNDED_TIP = 1e-8  # added to the roughest correlation's squared distances

# Blocks of a kernel matrix.
_CPU_ENTRIES, _GPU_ENTRIES = 1 << 16, 1 << 24
_ROW_MULTIPLE = 192  # a power of two would clash in the cache
_BLOCKS_LIFTED = 64  # at a time

# The Gaussian in factors.
_FACTORED_BLOCKS = 8  # it is used for more points than fill so many
_FACTORED_NORMS = 600  # the sum of squared norms, beyond which a factor could overflow


def decay(t: Tensor) -> Tensor:
    """exp(-t), in place."""
    return t.mul_(-_LOG2).exp2_()


def _root(r2: Tensor, factor: float) -> Tensor:
    """Scales `r2` in place, and returns its square root."""
    return r2.mul_(factor).clamp_(TINY, _FAR**2).rsqrt().mul_(r2)


def _gaussian(r2: Tensor) -> Tensor:
    return r2.mul_(-_LOG2 / 2).clamp_(-_FAR * _LOG2, 0).exp2_()


def _gaussian_slope(r2: Tensor) -> Tensor:
    return _gaussian(r2).mul_(-0.5)


def _matern52(r2: Tensor) -> Tensor:
    t = _root(r2, 5)
    torch.add(t, r2, alpha=1 / 3, out=r2)
    return torch.addcmul(decay(t), r2, t, out=r2)


def _matern52_slope(r2: Tensor) -> Tensor:
    return _matern32(r2, 5).mul_(-5 / 6)


def _matern32(r2: Tensor, factor: float = 3) -> Tensor:
    t = _root(r2, factor)
    return torch.add(t, 1, out=r2).mul_(decay(t))


def _matern32_slope(r2: Tensor) -> Tensor:
    return decay(_root(r2, 3)).mul_(-1.5)


def _matern12(r2: Tensor) -> Tensor:
    # The tip is rounded off: at zero distance, rounding would otherwise decide the value.
    return decay(_root(r2.add_(_ROUNDED_TIP), 1))


def _matern12_slope(r2: Tensor) -> Tensor:
    return _matern12(r2).mul_(r2.rsqrt_()).mul_(-0.5)


@dataclass(frozen=True)
class Correlation:
    value: Callable[[Tensor], Tensor]
    slope: Callable[[Tensor], Tensor]  # the derivative with respect to the squared distance


# From the smoothest to the roughest.
CORRELATIONS = {
    "gaussian": Correlation(_gaussian, _gaussian_slope),
    "matern52": Correlation(_matern52, _matern52_slope),
    "matern32": Correlation(_matern32, _matern32_slope),
    "matern12": Correlation(_matern12, _matern12_slope),
}


SMOOTH = ("gaussian", "matern52")


def squared_norms(s: Tensor) -> Tensor:
    """(n, 1). A product is much faster than a sum along short rows."""
    return s.square() @ s.new_ones(s.shape[1], 1)


def lifted(s: Tensor) -> Tensor:
    """lifted(s) @ lowered(t) holds the squared distances, in one matrix product."""
    norms = squared_norms(s)
    return torch.cat([s, norms, torch.ones_like(norms)], 1)


def lowered(t: Tensor) -> Tensor:
    norms = squared_norms(t)
    return torch.cat([-2 * t, torch.ones_like(norms), norms], 1).T.contiguous()


def block_rows(centres: Tensor) -> int:
    """How many points to take at once: on a processor, a block should stay in its cache."""
    entries = _CPU_ENTRIES if centres.device.type == "cpu" else _GPU_ENTRIES
    return _ROW_MULTIPLE * max(1, entries // (_ROW_MULTIPLE * len(centres)))


def weighted_sum(correlation: str, points: Tensor, centres: Tensor, weights: Tensor) -> Tensor:
    """sum(weights * correlation(|point - centre|)) at each point, for `lowered` centres."""
    value, rows = CORRELATIONS[correlation].value, block_rows(weights)
    is_many = len(points) > _FACTORED_BLOCKS * rows
    if correlation == "gaussian" and is_many and points.device.type == "cpu":
        norms = squared_norms(points)[:, 0]
        if norms.max() + centres[-1].max() < _FACTORED_NORMS:
            return _factored(points, norms, centres, weights)
    if correlation == "gaussian":  # the product can give the exponent itself
        centres, value = centres * (-_LOG2 / 2), lambda t: t.clamp_(min=-_FAR * _LOG2).exp2_()
    sums, size = points.new_empty(len(points)), _BLOCKS_LIFTED * rows
    for part, own in zip(points.split(size), sums.split(size), strict=True):
        for block, out in zip(lifted(part).split(rows), own.split(rows), strict=True):
            torch.mv(value(block @ centres), weights, out=out)
    return sums


def _factored(points: Tensor, norms: Tensor, centres: Tensor, weights: Tensor) -> Tensor:
    """exp(-|s - t|^2 / 2) = exp(-|s|^2 / 2) exp(s.t) exp(-|t|^2 / 2), with one matrix."""
    right, weights = centres[:-2] * (-_LOG2 / 2), weights * decay(centres[-1] / 2)
    rows, sums = block_rows(weights), torch.empty_like(norms)
    for block, out in zip(points.split(rows), sums.split(rows), strict=True):
        torch.mv((block @ right).exp2_(), weights, out=out)
    return sums.mul_(decay(norms / 2))


@dataclass(frozen=True)
class Kernel:
    """correlation(|s - t|) + 1 + linear (1 + s.t) + quadratic (s.t)^2, for scaled points s, t.

    The polynomial terms are a trend whose coefficients have a normal prior and are integrated
    out, so it needs no least number of points, and fades when the data have no use for it.
    """

    correlation: str
    scales: Tensor  # (d,) inverse length scales
    ridges: Tensor  # (d, rank) oblique directions of further variation
    linear: Tensor
    quadratic: Tensor

    def scaled(self, points: Tensor) -> Tensor:
        if self.ridges.shape[1] == 0:
            return points * self.scales
        return torch.cat([points * self.scales, points @ self.ridges], 1)

    def matrix(self, s: Tensor, t: Tensor) -> Tensor:
        return self.assemble(lifted(s) @ lowered(t), s @ t.T)

    def diagonal(self, norms: Tensor) -> Tensor:
        """From the points' squared norms."""
        return torch.addcmul(
            2 + self.linear, torch.addcmul(self.linear, self.quadratic, norms), norms
        )

    def assemble(self, r2: Tensor, products: Tensor) -> Tensor:
        result = CORRELATIONS[self.correlation].value(r2).add_(1 + self.linear)
        return result.addcmul_((products * self.quadratic).add_(self.linear), products)
