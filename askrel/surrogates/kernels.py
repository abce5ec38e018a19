"""Covariance functions (Rasmussen and Williams 2006, section 4.2).

Each correlation takes squared distances and overwrites them: on a processor, allocation and
memory traffic cost more than the arithmetic.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor


def _gaussian(r2: Tensor) -> Tensor:
    return r2.mul_(-0.5).clamp_(min=-60).exp_()  # the clamp avoids slow subnormal numbers


def _gaussian_slope(r2: Tensor) -> Tensor:
    return _gaussian(r2).mul_(-0.5)


def _matern52(r2: Tensor) -> Tensor:
    t = r2.mul_(5).sqrt_().clamp_(max=70)
    return torch.addcmul(t, t, t, value=1 / 3).add_(1).mul_(t.neg_().exp_())


def _matern52_slope(r2: Tensor) -> Tensor:
    return _matern32(r2.mul_(5 / 3)).mul_(-5 / 6)


def _matern32(r2: Tensor) -> Tensor:
    t = r2.mul_(3).sqrt_().clamp_(max=70)
    return (t + 1).mul_(t.neg_().exp_())


def _matern32_slope(r2: Tensor) -> Tensor:
    return r2.mul_(3).sqrt_().clamp_(max=70).neg_().exp_().mul_(-1.5)


def _matern12(r2: Tensor) -> Tensor:
    # The tip is rounded off: at zero distance, rounding would otherwise decide the value.
    return r2.add_(1e-8).sqrt_().clamp_(max=70).neg_().exp_()


def _matern12_slope(r2: Tensor) -> Tensor:
    r = r2.add_(1e-8).sqrt_().clamp_(max=70)
    return (-r).exp_().div_(r).mul_(-0.5)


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


def squared_distances(a: Tensor, b: Tensor, products: Tensor) -> Tensor:
    """From `products` = a @ b.T, which the trend needs too."""
    r2 = torch.add(b.square().sum(1), products, alpha=-2)
    return r2.add_(a.square().sum(1, keepdim=True)).clamp_(min=0)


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
        products = s @ t.T
        return self.assemble(squared_distances(s, t, products), products)

    def diagonal(self, s: Tensor) -> Tensor:
        products = s.square().sum(1)
        return self.assemble(torch.zeros_like(products), products)

    def assemble(self, r2: Tensor, products: Tensor) -> Tensor:
        result = CORRELATIONS[self.correlation].value(r2).add_(1 + self.linear)
        return result.addcmul_(torch.addcmul(self.linear, self.quadratic, products), products)


def gaussian_sum(points: Tensor, centres: Tensor, weights: Tensor) -> Tensor:
    """sum(weights * exp(-|point - centre|^2 / 2)): one product and one exponential a block."""
    half = -centres.square().sum(1, keepdim=True) / 2
    right = torch.cat([centres, half, torch.ones_like(half)], 1).T.contiguous()
    sums = []
    for block in points.split(block_rows(centres)):
        half = -block.square().sum(1, keepdim=True) / 2
        exponents = torch.cat([block, torch.ones_like(half), half], 1) @ right
        sums.append(exponents.clamp_(min=-60).exp_() @ weights)
    return torch.cat(sums)


def block_rows(centres: Tensor) -> int:
    """How many points to take at once: on a processor, a block should stay in its cache."""
    return max(256, (1 << 16 if centres.device.type == "cpu" else 1 << 24) // len(centres))
